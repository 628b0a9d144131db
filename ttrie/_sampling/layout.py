"""Choosing which neighbouring cores to merge into tables before a pass.

A longer block means fewer products per sample, but a larger table to build and to keep in cache.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

from ttrie._arrays import Array, namespace
from ttrie._cores.ranks import Rank, Shape

Layout: TypeAlias = tuple[int, ...]
"""The bonds at which blocks begin and end, from 0 to d. There are at least two blocks."""

# Rough nanoseconds for cost and gradient on the tuned path; only their ratios matter.
_PER_VECTOR_ENTRY = 0.2
_PER_MATRIX_ENTRY = 0.1
_PER_LOOKUP = 1.5
_PER_TABLE_ENTRY = 4.0
_PER_TABLE_PRODUCT = 0.2
_CACHED_ENTRIES = 2**16
_LARGEST_MERGED_TABLE = 2**23


@lru_cache(maxsize=256)
def best_layout(shape: Shape, rank: Rank, samples: int) -> Layout:
    """Return the layout of least modelled cost, by dynamic programming over the bonds."""
    order = len(shape)
    best: list[tuple[float, Layout]] = [(0.0, (0,))]
    for stop in range(1, order + 1):
        options = []
        for start in range(stop - 1, 0 if stop == order else -1, -1):
            if stop - start > 1 and math.prod(shape[start:stop]) > _LARGEST_MERGED_TABLE:
                break
            cost, cuts = best[start]
            options.append((cost + _block_cost(shape, rank, samples, start, stop), (*cuts, stop)))
        best.append(min(options))
    return best[order][1]


@lru_cache(maxsize=256)
def layout_cost(layout: Layout, shape: Shape, rank: Rank, samples: int) -> float:
    """Return the modelled nanoseconds of one pass."""
    return sum(_block_cost(shape, rank, samples, *block) for block in pairwise(layout))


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


def _block_cost(shape: Shape, rank: Rank, samples: int, start: int, stop: int) -> float:
    rows = math.prod(shape[start:stop])
    at_end = start == 0 or stop == len(shape)
    width = _padded(max(rank[start], rank[stop]))
    entries = width if at_end else _padded(rank[start]) * _padded(rank[stop])
    if stop - start > 1 and rows * entries > _LARGEST_MERGED_TABLE:
        return math.inf
    per_sample = entries * _PER_VECTOR_ENTRY if at_end else entries * _PER_MATRIX_ENTRY + 2
    misses = max(0.0, 1 - _CACHED_ENTRIES / (rows * entries))
    cost = samples * (_PER_LOOKUP + per_sample * (1 + 4 * misses))
    inner = max(rank[start + 1 : stop], default=0)
    products = rows * rank[start] * rank[stop] * inner
    return cost + rows * entries * _PER_TABLE_ENTRY + products * _PER_TABLE_PRODUCT


def _padded(rank: int) -> int:
    return 4 if rank <= 4 else -(-rank // 8) * 8


SLAB_BITS = 12


def is_reversed(sizes: Sequence[int]) -> bool:
    """Whether tries start from the last table: the larger of two, else the smaller end."""
    return sizes[0] < sizes[1] if len(sizes) == 2 else sizes[0] > sizes[-1]


def slab_count(sizes: Sequence[int], samples: int) -> int:
    slabs = ((sizes[-1] - 1) >> SLAB_BITS) + 1
    return slabs if len(sizes) == 2 and samples >= 2 * slabs * sizes[0] else 1


def batch_size(sizes: Sequence[int], samples: int) -> int:
    if len(sizes) == 2:
        return 4096
    if len(sizes) == 3:
        wanted = 256 * max(1, samples // (sizes[0] * sizes[1]))
    else:
        wanted = 32 * sorted(sizes[1:-1])[-2]
    return min(4096, max(256, 1 << (wanted - 1).bit_length()))
