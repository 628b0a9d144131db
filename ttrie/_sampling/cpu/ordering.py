"""The order in which the loops visit the samples.

Samples that share a row of one inner table are neighbours, so that its matrix stays in registers.
Before that, they are grouped by *slabs* of rows of the two end tables, which then stay in cache.
"""

import math
from collections.abc import Sequence

import numpy as np

from ttrie._sampling.cpu.simd import compiled

# Slabs have at least 2^bits rows. Two tables have no tile to keep, so their runs may be short.
_SLAB_BITS, _MATRIX_SLAB_BITS = 8, 11
_SHORTEST_RUN, _SHORTEST_MATRIX_RUN = 64, 2
_MOST_GROUPS = 4096  # sorting into more would itself miss the cache


class Ordering:
    """A stable counting sort of the samples by their rows."""

    def __init__(self, rows: Sequence[np.ndarray], sizes: Sequence[int]) -> None:
        # With no inner table, the larger end takes its part, and streams through the cache.
        pivot = max(range(1, len(rows) - 1) or range(2), key=sizes.__getitem__)
        self._keys, groups = rows[pivot], sizes[pivot]
        if len(rows) == 2:
            bits, most = _MATRIX_SLAB_BITS, self._keys.size // _SHORTEST_MATRIX_RUN
        else:
            bits, most = _SLAB_BITS, min(_MOST_GROUPS, self._keys.size // _SHORTEST_RUN)
        shifts = {end: bits for end in (len(rows) - 1, 0) if end != pivot}

        def slabs(end: int) -> int:
            return ((sizes[end] - 1) >> shifts[end]) + 1

        while math.prod(map(slabs, shifts)) > max(1, most // groups):
            shifts[max(shifts, key=slabs)] += 1
        for end, shift in shifts.items():
            if slabs(end) > 1:
                offsets = rows[end] >> shift
                offsets *= groups
                offsets += self._keys
                self._keys, groups = offsets, groups * slabs(end)
        counts = np.zeros(groups, np.int64)
        _count(self._keys, counts)
        self._starts = np.cumsum(counts) - counts

    def apply(self, source: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write `source` to `out` in the new order, and return that."""
        _deal(self._keys, self._starts.copy(), source, out)
        return out


@compiled
def _count(keys: np.ndarray, counts: np.ndarray) -> None:
    for sample in range(keys.size):
        counts[np.uint64(keys[sample])] += 1


@compiled
def _deal(keys: np.ndarray, places: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    for sample in range(keys.size):
        key = np.uint64(keys[sample])
        out[np.uint64(places[key])] = source[sample]
        places[key] += 1
