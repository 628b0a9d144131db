"""Choosing entries to hold out, in the pattern of the real holes.

The grid is cut into blocks that are longer than the usual hole. A block is held out by laying the
holes of another place over it. Where holes are scattered, a block is one entry.
"""

import math
from collections.abc import Iterator

import numpy as np

from ttrie_solvers._models.entries import Entries

_PROBES = 20_000
# Holes run along a mode if being known correlates this much with the next cell's being known.
_CLEAR_CORRELATION = 0.2
# A run has ended where that correlation has fallen to this share, and a block is this many runs.
_ENDED, _RUNS_PER_BLOCK = 0.3, 4
_FEWEST_BLOCKS = 40
# Where holes are rare, a block looks at this many other places for one.
_ATTEMPTS = 6


class HolePattern:
    """How the holes among some entries lie. Cells outside `where` are no holes."""

    def __init__(
        self, entries: Entries, where: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        self._entries, self._where, self._rng = entries, where, rng
        # A random linear hash names the cells of a grid of any size.
        self._multipliers = rng.integers(2**63, size=len(entries.shape), dtype=np.int64) * 2 + 1
        self._keys = np.unique(entries.indices @ self._multipliers)
        log_cells = sum(map(math.log, entries.shape))
        log_cells += 0.0 if where is None else math.log(where.mean())
        self._density = math.exp(math.log(len(self._keys)) - log_cells)
        probes = entries.indices[rng.integers(len(entries), size=min(_PROBES, 4 * len(entries)))]
        self.block = [self._side(probes, mode) for mode in range(len(entries.shape))]
        while max(self.block) > 1 and self._blocks(self.block).max() < _FEWEST_BLOCKS:
            longest = int(np.argmax(self.block))
            self.block[longest] = (self.block[longest] + 1) // 2

    @property
    def is_of_slices(self) -> bool:
        """Whether holes run along all modes but one."""
        sides = [side for side, size in zip(self.block, self._entries.shape) if size > 1]
        return max(self.block) > 1 and sides.count(1) <= 1

    def folds(self, share: float) -> Iterator[np.ndarray]:
        """Yield, without end, the hole that each entry is held out in, or -1 if it is not."""
        blocks, wanted = self._blocks(self.block), share * len(self._entries)
        while True:
            covered = self._covered(blocks)
            order = self._rng.permutation(blocks.max() + 1)[blocks]
            counts = np.bincount(order, covered)
            fold = ((np.cumsum(counts) - counts) // wanted)[order]
            for number in range(max(1, round(counts.sum() / wanted))):
                yield np.where(covered & (fold == number), blocks, -1)

    def _covered(self, blocks: np.ndarray) -> np.ndarray:
        """Mark the entries that a hole from elsewhere falls on."""
        if max(self.block) == 1:
            return np.ones(len(blocks), bool)
        covered, shape = np.zeros(len(blocks), bool), self._entries.shape
        for _ in range(_ATTEMPTS):
            bare = np.bincount(blocks, covered)[blocks] == 0
            shifts = self._rng.integers(shape, size=(blocks.max() + 1, len(shape)))
            elsewhere = (self._entries.indices[bare] + shifts[blocks[bare]]) % shape
            covered[bare] = self._exist(elsewhere) & ~self._are_known(elsewhere)
        return covered

    def _blocks(self, sides: list[int]) -> np.ndarray:
        keys = (self._entries.indices // sides) @ self._multipliers
        return np.unique(keys, return_inverse=True)[1]

    def _side(self, probes: np.ndarray, mode: int) -> int:
        size = self._entries.shape[mode]
        if size == 1 or self._density > 1 - 1e-9:
            return 1
        first, lag = self._correlation(probes, mode, 1), 2
        if first < _CLEAR_CORRELATION:
            return 1
        while (
            _RUNS_PER_BLOCK * lag < size and self._correlation(probes, mode, lag) > _ENDED * first
        ):
            lag *= 2
        return min(size, _RUNS_PER_BLOCK * lag)

    def _correlation(self, probes: np.ndarray, mode: int, lag: int) -> float:
        """Return (P(known | known `lag` cells before) − P(known)) / P(hole), less its error."""
        moved = probes.copy()
        moved[:, mode] = (moved[:, mode] + lag) % self._entries.shape[mode]
        known = self._are_known(moved[self._exist(moved)])
        holes = max(1, min(len(known), len(self._keys))) * (1 - self._density)
        if not known.size:
            return 0.0
        return (known.mean() - self._density) / (1 - self._density) - math.sqrt(
            self._density / holes
        )

    def _are_known(self, indices: np.ndarray) -> np.ndarray:
        keys = indices @ self._multipliers
        return self._keys[np.searchsorted(self._keys, keys) % len(self._keys)] == keys

    def _exist(self, indices: np.ndarray) -> np.ndarray:
        if self._where is None:
            return np.ones(len(indices), bool)
        return self._where[tuple((indices % self._where.shape).T)]
