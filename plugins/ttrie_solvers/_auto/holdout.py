"""Setting samples aside in the pattern of the real holes, and scoring fits on them."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

from ttrie.plugin import Array, Cores, Objective

_HELD_SHARE = 0.1
# A pattern counts once it explains this share of the holes beyond chance.
_CLEAR_PATTERN = 0.3
_MIN_CELLS = 8


class Pattern(NamedTuple):
    """Holes come as whole cells of this shape, for this share of them; the rest are scattered."""

    cell: tuple[int, ...]
    share: float


def hole_pattern(objective: Objective) -> Pattern:
    """Grow a cell, one mode at a time, while more such cells are empty than chance explains."""
    shape = objective.shape
    found = Pattern((1,) * len(shape), 1.0)
    if math.prod(shape) > 1e30:  # all but every entry is a hole, in any pattern
        return found
    occupied = objective.occupied()
    while True:
        cells = _cell_count(shape, found.cell)
        options = []
        for mode, size in enumerate(shape):
            side = 1 if found.cell[mode] == 1 else size
            # Stretches of 4, 16, ... slices, and at last the whole mode.
            while side < size:
                side = min(4 * side, size)
                cell = (*found.cell[:mode], side, *found.cell[mode + 1 :])
                coarse = _cell_count(shape, cell)
                count = objective.occupied(cell) if coarse >= _MIN_CELLS else 0
                if count < _MIN_CELLS or occupied >= cells:
                    break
                merged = cells / coarse
                # Thin samples leave nearly every cell empty, and then each has one to itself.
                by_chance = occupied * _occupancy(occupied / cells, merged)
                excess = (by_chance - count) * merged / max(by_chance * merged - occupied, merged)
                if excess >= _CLEAR_PATTERN:
                    options.append((merged * excess**4, cell, min(excess, 1.0), count))
        if not options:
            return found
        _, cell, excess, occupied = max(options)
        found = Pattern(cell, found.share * excess)


def _cell_count(shape: Sequence[int], cell: Sequence[int]) -> float:
    return math.prod(float(-(-size // side)) for size, side in zip(shape, cell))


def _occupancy(density: float, merged: float) -> float:
    """Return occupied large cells per occupied small one, with `merged` small to a large."""
    if density * merged < 1e-9:
        return 1.0
    return -math.expm1(merged * math.log1p(-density)) / (density * merged)


class Holdout:
    """Training samples, and the held-out ones with the share of the holes that they stand for."""

    def __init__(
        self, train: Objective, held: list[tuple[Objective, float]], cell: Sequence[int]
    ) -> None:
        self.train, self._held, self._cell = train, held, cell
        self.size = sum(part.size for part, _ in held)

    @classmethod
    def split(cls, objective: Objective, pattern: Pattern, seed: int, fold: int = 0) -> "Holdout":
        whole_slices = sum(side < size for side, size in zip(pattern.cell, objective.shape)) <= 1
        kinds: list[tuple[tuple[int, ...] | None, float]] = [(pattern.cell, pattern.share)]
        # A held-out slice says nothing about the rank, so entries are then held out as well.
        if pattern.share < 0.9 or (whole_slices and max(pattern.cell) > 1):
            kinds.append((None, max(1 - pattern.share, 1e-6)))
        train, held = objective, []
        for cell, share in kinds:
            low, high = fold * _HELD_SHARE, (fold + 1) * _HELD_SHARE
            part = train.part(low, high, seed=seed, cell=cell)
            if part.size and part.size < train.size:
                held.append((part, share))
                train = train.part(high, low + 1, seed=seed, cell=cell)
        return cls(train, held, pattern.cell)

    def permuted(self, modes: Sequence[int]) -> "Holdout":
        held = [(part.permuted(modes), share) for part, share in self._held]
        return Holdout(
            self.train.permuted(modes), held, [self._cell[m] for m in modes] or self._cell
        )

    def error(self, cores: Cores) -> float:
        """Return the relative error that the real holes can expect."""
        misfit = sum(2 * part.cost(cores) * share for part, share in self._held)
        power = sum(part.mean_square * share for part, share in self._held)
        return math.sqrt(misfit / (power or 1.0))

    def score(self, cores: Cores, robust: bool) -> float:
        """Return what choices are made by: the typical misfit, averaged over the kinds of hole."""
        score = geometric_mean([_typical_misfit(part, cores, robust) for part, _ in self._held])
        return score if math.isfinite(score) else math.inf

    def cells(self) -> float:
        """Count the independent holes that were made."""
        return max(1.0, self._held[0][0].occupied(self._cell))

    def evenness(self, cores: Cores) -> float:
        """Return 1 if all held-out samples share the error, and less as a few carry most of it."""
        held = self._held[0][0]
        return min(1.0, _bulk_misfit(held, cores) ** 2 / (2 * held.cost(cores) or math.inf))

    def comparison(self, cores: Cores) -> tuple[Array, Array]:
        return self._held[0][0].comparison(cores)


def _typical_misfit(held: Objective, cores: Cores, robust: bool) -> float:
    if robust:
        return geometric_mean(held.misfit_quantiles(cores, (0.3, 0.5, 0.7)))
    # One sample that no fit can predict would blind the root mean square to all progress.
    bulk = _bulk_misfit(held, cores)
    return math.sqrt(bulk * math.sqrt(2 * held.cost(cores))) or bulk


def _bulk_misfit(held: Objective, cores: Cores) -> float:
    return geometric_mean(held.misfit_quantiles(cores, (0.6, 0.8, 0.9)))
