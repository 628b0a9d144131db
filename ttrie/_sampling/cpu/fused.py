"""Short cuts for the passes that iterations repeat most, on the shortest trains.

Most problems merge into two tables, or into three with a single tile in the middle. Products
then read the end tables in place, which halves the instructions of the loops in `loops.py`.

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
    panels: Lines,
    numbers: Numbers,
) -> float:
    """Take each run of samples with one middle row through short loops that hold one tile each."""
    lanes, zero, tail, total = lane_count(tables), zero_line(tables), blocks[2, START], 0.0
    prefixes, terms = panels, panels[numbers.size :]
    end = np.uint64(first)
    while (start := end) < np.uint64(stop):
        row, limit = rows[1, start], min(np.uint64(stop), start + np.uint64(numbers.size))
        place = blocks[1, START] + row * lanes
        tile = load_tile(tables, place)
        while end < limit and rows[1, end] == row:
            store(prefixes, end - start, add_product(zero, tables, rows[0, end], tile))
            end += np.uint64(1)

        tile = tile if slopes is None else load_tile(slopes, place)
        for sample in range(start, end):
            left, right, at = rows[0, sample], tail + rows[2, sample], sample - start
            prefix, last = load(prefixes, at), load(tables, right)
            if slopes is None:
                numbers[at] = sum_lanes(add_times(zero, prefix, last)) - values[sample]
            else:
                term = add_times(zero, add_product(zero, tables, left, tile), last)
                store(terms, at, add_times(term, prefix, load(slopes, right)))

        tile = load_transposed(tables, place)
        for sample in range(start, end):
            left, right, at = rows[0, sample], tail + rows[2, sample], sample - start
            suffix, number = add_product(zero, tables, right, tile), numbers[at]
            if slopes is not None:
                number = sum_lanes(add_times(load(terms, at), suffix, load(slopes, left)))
            numbers[at] = factor = number * weights[sample] if weights.size else number
            total += factor * number
            if sums is not None:
                store(sums, left, add_scaled(load(sums, left), factor, suffix))

        if sums is not None:
            tile = load_tile(sums, place)
            for sample in range(start, end):
                left, right, at = rows[0, sample], tail + rows[2, sample], sample - start
                last = add_scaled(zero, numbers[at], load(tables, right))
                tile = add_outer(tile, tables, left, last)
                store(sums, right, add_scaled(load(sums, right), numbers[at], load(prefixes, at)))
            store_tile(sums, place, tile)
    return total
