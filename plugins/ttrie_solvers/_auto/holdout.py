"""Setting entries aside, and scoring predictions of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from ttrie_solvers._auto.patterns import HolePattern
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field
from ttrie_solvers._models.likelihood import Warp


@dataclass(frozen=True, eq=False)
class Split:
    """Entries to fit, and held-out ones in the pattern of the real holes, each with its hole.

    A held-out slice says nothing about the rank, so `scattered` entries are then held out too.
    """

    train: Entries
    held: Entries
    holes: np.ndarray
    scattered: Entries | None
    block: Sequence[int]
    """The shape that held-out holes are cut to."""

    def warped(self, warp: Warp) -> "Split":
        scattered = self.scattered and warp.apply(self.scattered)
        return Split(
            warp.apply(self.train), warp.apply(self.held), self.holes, scattered, self.block
        )

    def misfits(self, field: Field) -> np.ndarray:
        return self.held.values - field.at(self.held)

    def error(self, misfits: np.ndarray) -> float:
        return math.sqrt(self.held.mean(misfits**2))

    def score(self, field: Field, robust: bool) -> float:
        """Return what a train's choices are made by: the typical misfit in each kind of hole."""
        kinds = [self.held] if self.scattered is None else [self.held, self.scattered]
        score = math.prod(_typical_misfit(held, field, robust) for held in kinds) ** (
            1 / len(kinds)
        )
        return score if math.isfinite(score) else math.inf

    def evenness(self, misfits: np.ndarray) -> float:
        """Return 1 if all entries share the error, and less as a few carry most of it."""
        return min(1.0, (_bulk(np.abs(misfits)) / (self.error(misfits) or math.inf)) ** 2)


def splits(entries: Entries, pattern: HolePattern, rng: np.random.Generator) -> Iterator[Split]:
    """Yield fold after fold."""
    for holes in pattern.folds(SETTINGS.held_share):
        held, lots = holes >= 0, rng.random(len(entries))
        if not SETTINGS.fewest_held <= held.sum() <= len(entries) / 2:
            share = max(SETTINGS.held_share, SETTINGS.fewest_held / len(entries))
            held, holes = lots <= np.quantile(lots, share), np.arange(len(entries))
        elif pattern.is_of_slices or held.mean() < SETTINGS.held_share / 4:
            extra = ~held & (lots < SETTINGS.held_share / 2)
            if extra.any():
                parts = entries.select(~held & ~extra), entries.select(held)
                yield Split(*parts, holes[held], entries.select(extra), pattern.block)
                continue
        yield Split(entries.select(~held), entries.select(held), holes[held], None, pattern.block)


def _typical_misfit(held: Entries, field: Field, robust: bool) -> float:
    sizes = np.abs(held.values - field.at(held)) * np.sqrt(held.weights / held.weights.mean())
    if robust:
        return _bulk(sizes, (0.3, 0.5, 0.7))
    # One sample that no fit can predict would blind the root mean square to all progress.
    return math.sqrt(_bulk(sizes) * math.sqrt(np.mean(sizes**2)))


def _bulk(sizes: np.ndarray, shares: tuple[float, ...] = (0.6, 0.8, 0.9)) -> float:
    return geometric_mean(np.quantile(sizes, shares) + 1e-100)
