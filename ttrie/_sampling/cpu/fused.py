"""One-stage loops for the passes that iterations repeat most, on the shortest trains.

Most problems merge into two tables, or into three with a single tile in the middle. A sample's
vectors then never leave the registers, which halves the instructions of the loops in `loops.py`.
Each function returns the weighted sum of squares over samples `first` to `stop`.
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
def gradient_of_two(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    sums: Lines,
) -> float:
    chunks, tail, total = blocks[0, CHUNKS_OUT], blocks[1, START], 0.0
    for sample in range(np.uint64(first), np.uint64(stop)):
        left, right = rows[0, sample] * chunks, tail + rows[1, sample] * chunks
        products = zero_line(tables)
        for chunk in range(chunks):
            products = add_times(products, load(tables, left + chunk), load(tables, right + chunk))
        residual = sum_lanes(products) - values[sample]
        factor = residual * weights[sample] if weights.size else residual
        total += factor * residual
        for chunk in range(chunks):
            a, b = left + chunk, right + chunk
            store(sums, a, add_scaled(load(sums, a), factor, load(tables, b)))
            store(sums, b, add_scaled(load(sums, b), factor, load(tables, a)))
    return total


@compiled
def curvature_of_two(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines,
) -> float:
    chunks, tail, total = blocks[0, CHUNKS_OUT], blocks[1, START], 0.0
    for sample in range(np.uint64(first), np.uint64(stop)):
        left, right = rows[0, sample] * chunks, tail + rows[1, sample] * chunks
        products = zero_line(tables)
        for chunk in range(chunks):
            a, b = left + chunk, right + chunk
            products = add_times(products, load(slopes, a), load(tables, b))
            products = add_times(products, load(tables, a), load(slopes, b))
        square = sum_lanes(products) ** 2
        total += square * weights[sample] if weights.size else square
    return total


@compiled
def gradient_of_three(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    sums: Lines,
) -> float:
    lanes, zero, tail, total = lane_count(tables), zero_line(tables), blocks[2, START], 0.0
    sample, one = np.uint64(first), np.uint64(1)
    while sample < np.uint64(stop):
        row = rows[1, sample]
        place = blocks[1, START] + row * lanes
        tile, gradient = load_tile(tables, place), load_tile(sums, place)
        mirror = load_transposed(tables, place)
        while sample < np.uint64(stop) and rows[1, sample] == row:
            left, right = rows[0, sample], tail + rows[2, sample]
            prefix = add_product(zero, tables, left, tile)
            suffix = add_product(zero, tables, right, mirror)
            last = load(tables, right)
            residual = sum_lanes(add_times(zero, prefix, last)) - values[sample]
            factor = residual * weights[sample] if weights.size else residual
            total += factor * residual
            gradient = add_outer(gradient, tables, left, add_scaled(zero, factor, last))
            store(sums, left, add_scaled(load(sums, left), factor, suffix))
            store(sums, right, add_scaled(load(sums, right), factor, prefix))
            sample += one
        store_tile(sums, place, gradient)
    return total


@compiled
def curvature_of_three(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines,
) -> float:
    lanes, zero, tail, total = lane_count(tables), zero_line(tables), blocks[2, START], 0.0
    sample, one = np.uint64(first), np.uint64(1)
    while sample < np.uint64(stop):
        row = rows[1, sample]
        place = blocks[1, START] + row * lanes
        tile, slope = load_tile(tables, place), load_tile(slopes, place)
        while sample < np.uint64(stop) and rows[1, sample] == row:
            left, right = rows[0, sample], tail + rows[2, sample]
            last = load(tables, right)
            products = add_times(zero, add_product(zero, tables, left, tile), load(slopes, right))
            products = add_times(products, add_product(zero, tables, left, slope), last)
            products = add_times(products, add_product(zero, slopes, left, tile), last)
            square = sum_lanes(products) ** 2
            total += square * weights[sample] if weights.size else square
            sample += one
    return total


@compiled
def gauss_newton_of_three(
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines,
    sums: Lines,
) -> float:
    lanes, zero, tail = lane_count(tables), zero_line(tables), blocks[2, START]
    sample, one, total = np.uint64(first), np.uint64(1), 0.0
    while sample < np.uint64(stop):
        row = rows[1, sample]
        place = blocks[1, START] + row * lanes
        tile, mirror = load_tile(tables, place), load_transposed(tables, place)
        slope, product = load_tile(slopes, place), load_tile(sums, place)
        while sample < np.uint64(stop) and rows[1, sample] == row:
            left, right = rows[0, sample], tail + rows[2, sample]
            prefix = add_product(zero, tables, left, tile)
            suffix = add_product(zero, tables, right, mirror)
            last = load(tables, right)
            terms = add_times(zero, add_product(zero, tables, left, slope), last)
            terms = add_times(terms, prefix, load(slopes, right))
            change = sum_lanes(add_times(terms, suffix, load(slopes, left)))
            factor = change * weights[sample] if weights.size else change
            total += factor * change
            product = add_outer(product, tables, left, add_scaled(zero, factor, last))
            store(sums, left, add_scaled(load(sums, left), factor, suffix))
            store(sums, right, add_scaled(load(sums, right), factor, prefix))
            sample += one
        store_tile(sums, place, product)
    return total
