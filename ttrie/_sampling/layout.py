"""Choosing which neighbouring cores to merge into tables before a pass.

A longer block means fewer products per sample, but a larger table to build and to keep in cache.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

from ttrie._arrays import Array, namespace
from ttrie._cores.ranks import Rank, Shape
from ttrie._native.registers import Registers
from ttrie._sampling.cpu.batching import (
    LONGEST_BATCH,
    NODES_PER_RUN,
    expected_levels,
    is_reversed,
    slab_bits,
)

Layout: TypeAlias = tuple[int, ...]
"""The bonds at which blocks begin and end, from 0 to d. There are at least two blocks."""

# Nanoseconds for cost and gradient on the tuned path; only their ratios matter. They were fitted
# by least squares to the layouts of 90 random problems, other than those of the benchmark.
_PER_SAMPLE, _PER_LAST_ENTRY, _PER_UNCACHED_ENTRY = 1.6, 0.27, 0.4
_PER_NODE, _PER_NODE_ENTRY, _PER_MATRIX_ENTRY = 2.6, 0.12, 0.1
_PER_RUN, _PER_RUN_ENTRY = 28.0, 0.2
_PER_END_ENTRY, _PER_INNER_ENTRY, _PER_UNCACHED_TABLE_ENTRY = 2.6, 4.6, 1.2
_PER_TABLE_PRODUCT = 0.25
_CACHED_ENTRIES = 2**16
_LARGEST_MERGED_TABLE = 2**23


@lru_cache(maxsize=1024)
def best_layout(shape: Shape, rank: Rank, samples: int, shared: bool = True) -> Layout:
    """Return the layout of least modelled cost.

    Only on the tuned path for NumPy are products `shared` by samples with the same first rows.
    """
    if len(shape) == 2:
        return (0, 1, 2)
    candidates = _candidates(shape, rank, samples)
    return min(candidates, key=lambda layout: layout_cost(layout, shape, rank, samples, shared))


@lru_cache(maxsize=1024)
def layout_cost(
    layout: Layout, shape: Shape, rank: Rank, samples: int, shared: bool = True
) -> float:
    """Return the modelled nanoseconds of one pass."""
    cost = sum(_table_cost(shape, rank, *block) for block in pairwise(layout))
    if cost == math.inf:
        return cost
    sizes, bonds = table_sizes(layout, shape), [rank[cut] for cut in layout[1:-1]]
    if is_reversed(sizes):
        sizes, bonds = sizes[::-1], bonds[::-1]
    for (a, b), (nodes, runs) in zip(pairwise(bonds), expected_levels(sizes, samples)):
        cost += _level_cost(a, b, nodes if shared else samples, runs)
    return cost + _meeting_cost(bonds[-1], min(sizes[-1], 2 ** slab_bits(sizes, samples))) * samples


def table_sizes(layout: Layout, shape: Shape) -> list[int]:
    """Return the number of rows in each block's table."""
    return [math.prod(shape[start:stop]) for start, stop in pairwise(layout)]


def table_rows(columns: Sequence[Array], sizes: Shape) -> Array:
    """Return each sample's row in the table of one block, as 32-bit integers."""
    xp = namespace(columns[0])
    rows = xp.astype(columns[0], xp.int32)
    for column, size in zip(columns[1:], sizes[1:]):
        rows *= size
        rows += column
    return rows


def _candidates(shape: Shape, rank: Rank, samples: int) -> Iterator[Layout]:
    """Yield the best layout if nothing were shared, and those that gain most from sharing."""
    yield (plain := _best_without_sharing(shape, rank, samples))
    order = len(shape)
    for cut in (*range(1, plain[1]), *range(plain[-2] + 1, order)):
        yield tuple(sorted((*plain, cut)))
    if math.prod(shape) <= _LARGEST_MERGED_TABLE**3:
        heads = [cut for cut in range(1, order) if _table_cost(shape, rank, 0, cut) < math.inf]
        tails = [cut for cut in range(1, order) if _table_cost(shape, rank, cut, order) < math.inf]
        yield from ((0, *sorted({a, b}), order) for a in heads for b in tails if a <= b)


def _best_without_sharing(shape: Shape, rank: Rank, samples: int) -> Layout:
    """Costs then add up over the blocks, so dynamic programming finds the least."""
    order = len(shape)
    best: list[tuple[float, Layout]] = [(0.0, (0,))]
    for stop in range(1, order + 1):
        options: list[tuple[float, Layout]] = []
        for start in range(stop - 1, 0 if stop == order else -1, -1):
            if (rows := math.prod(shape[start:stop])) > _LARGEST_MERGED_TABLE and options:
                break
            cost, cuts = best[start]
            cost += _table_cost(shape, rank, start, stop)
            if start and stop < order:
                runs = samples * min(1, max(1 / NODES_PER_RUN, rows / LONGEST_BATCH))
                cost += _level_cost(rank[start], rank[stop], samples, runs)
            else:
                cost += _meeting_cost(max(rank[start], rank[stop]), rows) * samples / 2
            options.append((cost, (*cuts, stop)))
        best.append(min(options))
    return best[order][1]


@lru_cache(maxsize=1024)
def _table_cost(shape: Shape, rank: Rank, start: int, stop: int) -> float:
    """Price building a table, copying it in and its gradient out, and pulling that back."""
    at_end = start == 0 or stop == len(shape)
    a, b = sorted((rank[start], rank[stop])) if at_end else (rank[start], rank[stop])
    entries = math.prod(shape[start:stop]) * a * _padded(b)
    if stop - start > 1 and entries > _LARGEST_MERGED_TABLE:
        return math.inf
    price = _PER_END_ENTRY if at_end else _PER_INNER_ENTRY
    cost = entries * (price + _PER_UNCACHED_TABLE_ENTRY * _uncached(entries))
    while stop - start > 1:  # in the order of `Block`
        product = math.prod(shape[start:stop]) * rank[start] * rank[stop]
        if rank[start] <= rank[stop]:
            stop = cut = stop - 1
        else:
            start = cut = start + 1
        cost += product * rank[cut] * _PER_TABLE_PRODUCT
    return cost


def _level_cost(rank: int, next_rank: int, nodes: float, runs: float) -> float:
    """Price the products with one inner table: two along its rows, and one along its columns."""
    a, b = _padded(rank), _padded(next_rank)
    matrix = (2 * rank * b + next_rank * a) / 3
    per_node = _PER_NODE + _PER_NODE_ENTRY * (a + b) + _PER_MATRIX_ENTRY * matrix
    return nodes * per_node + runs * (_PER_RUN + _PER_RUN_ENTRY * matrix)


def _meeting_cost(rank: int, rows: int) -> float:
    """Price one sample's visit to the last table."""
    width = _padded(rank)
    misses = max(width, 8) * _uncached(rows * width)
    return _PER_SAMPLE + _PER_LAST_ENTRY * width + _PER_UNCACHED_ENTRY * misses


def _uncached(entries: int) -> float:
    return max(0.0, 1 - _CACHED_ENTRIES / entries)


def _padded(rank: int) -> int:
    """Pad as for 4 lanes on any processor, so that layouts do not depend on the machine."""
    return Registers(lanes=4, sums=12).padded(rank)
