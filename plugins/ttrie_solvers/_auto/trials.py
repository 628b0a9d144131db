"""Fitting one set of choices to the training samples, and judging it on the held-out ones."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ttrie.plugin import (
    Cores,
    Objective,
    Problem,
    Solver,
    capped_rank,
    constant_train,
    epsilon,
    follow,
    rank_of,
    rounded,
    steepest_widening,
    unknowns,
    widened,
)
from ttrie_solvers._auto.holdout import Holdout
from ttrie_solvers._models import huber
from ttrie_solvers._models.train.splines import Splines, affordable_rank
from ttrie_solvers._models.train.variational import Variational

_MOST_ITERATIONS = 30
# A trial goes on while its score makes progress within this many iterations.
_PATIENCE = 3
# Progress is this share of the score. Once three digits are right, only larger steps pay.
_PROGRESS, _CLOSE_FIT, _CLOSE_PROGRESS = 0.01, 1e-3, 0.12
# A residual below this share of the score shows a fit that learns its samples by heart.
_OVERFITTED = 0.2
# Ranks rise by this factor, with new directions of this size relative to the misfit.
_GROWTH, _KICK = 1.5, 0.1
_HIGHEST_RANK = 128
_MOST_UNKNOWNS = 20  # per sample; a smooth prior leaves far fewer of them free
# Truncations to try, as multiples of the held-out misfit, and the loss of score that they may cost.
_PRUNING = (3.0, 1.0, 0.3, 0.1, 0.03)
_HARMLESS = 1.001


@dataclass(frozen=True)
class Fit:
    """Cores in the order `modes`, the choices behind them, and their held-out score."""

    cores: Cores
    modes: tuple[int, ...]
    smooth: tuple[int, ...] = ()
    strength: float = 1.0
    robust: bool = False
    method: str = "variational"
    score: float = math.inf

    def solver(self, settled: float = 0.0) -> Solver:
        if self.method == "splines":
            return Splines(self.strength, settled)
        positions = tuple(map(self.modes.index, self.smooth))
        return Variational(positions, self.strength, self.robust, settled)


def raised_by_one(
    objective: Objective, cores: Cores, ceiling: Sequence[int], rng: np.random.Generator
) -> Cores:
    """Add the direction of steepest descent at each bond that is below its ceiling."""
    for bond in range(1, len(cores)):
        higher = tuple(size + (k == bond) for k, size in enumerate(rank_of(cores)))
        if higher[bond] <= ceiling[bond] and capped_rank(objective.shape, higher) == higher:
            passes = objective.cost_gradient, objective.curvature
            cores = steepest_widening(cores, bond, *passes, rng) or cores
    return cores


class Trials:
    """Makes and scores fits on one split. The problem's rank, if any, is their ceiling."""

    def __init__(self, problem: Problem, holdout: Holdout) -> None:
        self._problem = problem
        self._rng = np.random.default_rng(problem.seed)
        self._given, self._baseline = holdout, 0.0
        self._reordered: dict[tuple[int, ...], Holdout] = {}
        self._rounding = epsilon(holdout.train.reference) ** 0.55
        self.exact = max(problem.tol, self._rounding)
        """A score this low leaves nothing to search for."""

    def holdout(self, modes: tuple[int, ...] = ()) -> Holdout:
        """Return the split with its modes in this order, by default the given one."""
        if modes not in self._reordered:
            self._reordered[modes] = self._given.permuted(modes)
        return self._reordered[modes]

    def out_of_time(self) -> bool:
        return time.monotonic() >= self._problem.deadline

    def scored(self, fit: Fit) -> Fit:
        return replace(fit, score=self.holdout(fit.modes).score(fit.cores, fit.robust))

    def explains_little(self, fit: Fit, share: float = 0.5) -> bool:
        """Say whether a fit has over this share of the held-out misfit that the mean has."""
        self._baseline = self._baseline or self.constant(fit).score
        return fit.score > share * self._baseline

    def progress(self, fit: Fit) -> float:
        """Return the least share of its score that is worth gaining."""
        return _PROGRESS if self.explains_little(fit, _CLOSE_FIT) else _CLOSE_PROGRESS

    def constant(self, fit: Fit) -> Fit:
        """Keep the choices of `fit`, but predict the mean everywhere."""
        train = self.holdout(fit.modes).train
        level = (huber.about_the_mean(train)[0] if fit.robust else train).mean
        cores = constant_train(train.shape, level, train.reference)
        return self.scored(replace(fit, cores=cores))

    def from_default_start(self, fit: Fit) -> Fit:
        """Start afresh at about the highest rank that the samples can find from nothing."""
        train = self.holdout(fit.modes).train
        ranks = [capped_rank(train.shape, ceiling) for ceiling in range(8, 1, -1)]
        rank = next((r for r in ranks if 2 * unknowns(train.shape, r) <= train.size), ranks[-1])
        problem = Problem(train, self._problem.rank or rank, seed=int(self._rng.integers(2**31)))
        return self.refined(replace(fit, cores=huber.start(problem, fit.robust)))

    def grown(self, fit: Fit, bonds: Collection[int] | None = None) -> Fit | None:
        """Raise some bonds, by default all, and fit again; return None if none can rise."""
        shape, rank = self.holdout(fit.modes).train.shape, rank_of(fit.cores)
        ceiling = self._problem.rank or (_HIGHEST_RANK,) * len(rank)
        if fit.method == "splines":
            ceiling = tuple(min(limit, affordable_rank(self._given.train)) for limit in ceiling)
        wanted = [
            min(math.ceil(_GROWTH * size + 0.1), limit) if bonds is None or bond in bonds else size
            for bond, (size, limit) in enumerate(zip(rank, ceiling))
        ]
        higher = capped_rank(shape, wanted)
        if higher == rank or unknowns(shape, higher) > _MOST_UNKNOWNS * self._given.train.size:
            return None
        kick = _KICK * min(fit.score, 1.0) / math.sqrt(len(shape))
        if fit.method == "splines":  # they revive directions themselves, and noise is not smooth
            kick = epsilon(fit.cores[0])
        return self.refined(replace(fit, cores=widened(fit.cores, higher, self._rng, kick)))

    def strengthened(self, fit: Fit, factor: float) -> Fit:
        return self.refined(replace(fit, strength=fit.strength * factor))

    def refined(self, fit: Fit) -> Fit:
        """Iterate while the score improves, and return the best iterate after the start."""
        problem = Problem(
            self.holdout(fit.modes).train,
            init=fit.cores,
            tol=self._problem.tol,
            max_iter=_MOST_ITERATIONS,
            deadline=self._problem.deadline,
        )
        fits, residuals = [], []
        for run in follow(fit.solver(), problem):
            fits.append(self.scored(replace(fit, cores=run.iterate.cores)))
            residuals.append(run.iterate.residual)
            if len(fits) > 1 and (fits[-1].score <= self.exact or self._is_spent(fits, residuals)):
                break
        return self._pruned(min(fits[1:] or fits, key=lambda each: each.score))

    def _is_spent(self, fits: Sequence[Fit], residuals: Sequence[float]) -> bool:
        scores, last = [fit.score for fit in fits[1:]], fits[-1]
        if min(scores) <= (1 - self.progress(last)) * min(scores[:-_PATIENCE], default=math.inf):
            return False
        # Structure may take a while to emerge, and shows on the training samples first.
        before = residuals[-1 - _PATIENCE]
        if self.explains_little(last):
            return residuals[-1] > 0.98 * before
        return not _OVERFITTED * last.score < residuals[-1] <= 0.85 * before

    def _pruned(self, fit: Fit) -> Fit:
        """Drop as many directions as the held-out samples do not miss."""
        exact = fit.score <= self._rounding
        allowed = 10 * self._rounding if exact else _HARMLESS * fit.score
        for multiple in _PRUNING:
            cores = rounded(fit.cores, tol=min(multiple * max(fit.score, self._rounding), 0.3))
            if rank_of(cores) == rank_of(fit.cores):
                break
            if (smaller := self.scored(replace(fit, cores=cores))).score <= allowed:
                # What was dropped from an exact fit is rounding error, so it stays exact.
                return replace(smaller, score=fit.score) if exact else smaller
        return fit
