"""One-stage loops for the passes that iterations repeat most, on the shortest trains.

Most problems merge into two tables, or into three with a single tile in the middle. A sample's
vectors then never leave the registers, which halves the instructions of the loops in `loops.py`.

Each function takes a number per sample: the residual, or with `slopes` the change along them. It
returns their weighted sum of squares over samples `first` to `stop`, and with `sums` also adds Jᵀ
times them. Numba compiles each combination by itself, without the branches on `None`.
"""

import numpy as np

from ttrie._sampling.cpu.loops import CHUNKS_OUT, START, Lines, Numbers
from ttrie._sampling.cpu.simd import (
    add_outer,
    add_product,
    add_scaled,
    add_times,
    compiled,
    lane_count,
    load,
    load_tile,
    load_transposed,
    store,
    store_tile,
    sum_lanes,
    zero_line,
)


@compiled
def two_tables(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines | None,
    sums: Lines | None,
) -> float:
    chunks, tail, total = blocks[0, CHUNKS_OUT], blocks[1, START], 0.0
    for sample in range(np.uint64(first), np.uint64(stop)):
        left, right = rows[0, sample] * chunks, tail + rows[1, sample] * chunks
        terms = zero_line(tables)
        for chunk in range(chunks):
            a, b = left + chunk, right + chunk
            if slopes is None:
                terms = add_times(terms, load(tables, a), load(tables, b))
            else:
                terms = add_times(terms, load(slopes, a), load(tables, b))
                terms = add_times(terms, load(tables, a), load(slopes, b))
        number = sum_lanes(terms) - values[sample] if slopes is None else sum_lanes(terms)
        factor = number * weights[sample] if weights.size else number
        total += factor * number
        if sums is not None:
            for chunk in range(chunks):
                a, b = left + chunk, right + chunk
                store(sums, a, add_scaled(load(sums, a), factor, load(tables, b)))
                store(sums, b, add_scaled(load(sums, b), factor, load(tables, a)))
    return total


@compiled
def three_tables(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines | None,
    sums: Lines | None,
) -> float:
    lanes, zero, tail, total = lane_count(tables), zero_line(tables), blocks[2, START], 0.0
    sample, one = np.uint64(first), np.uint64(1)
    while sample < np.uint64(stop):
        row = rows[1, sample]
        place = blocks[1, START] + row * lanes
        tile, mirror = load_tile(tables, place), load_transposed(tables, place)
        slope = tile if slopes is None else load_tile(slopes, place)
        outers = tile if sums is None else load_tile(sums, place)
        while sample < np.uint64(stop) and rows[1, sample] == row:
            left, right = rows[0, sample], tail + rows[2, sample]
            prefix = add_product(zero, tables, left, tile)
            suffix = add_product(zero, tables, right, mirror)
            last = load(tables, right)
            if slopes is None:
                number = sum_lanes(add_times(zero, prefix, last)) - values[sample]
            else:
                terms = add_times(zero, add_product(zero, tables, left, slope), last)
                terms = add_times(terms, prefix, load(slopes, right))
                number = sum_lanes(add_times(terms, suffix, load(slopes, left)))
            factor = number * weights[sample] if weights.size else number
            total += factor * number
            if sums is not None:
                outers = add_outer(outers, tables, left, add_scaled(zero, factor, last))
                store(sums, left, add_scaled(load(sums, left), factor, suffix))
                store(sums, right, add_scaled(load(sums, right), factor, prefix))
            sample += one
        if sums is not None:
            store_tile(sums, place, outers)
    return total
