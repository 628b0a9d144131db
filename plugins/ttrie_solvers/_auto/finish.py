"""From a fit to a subsample to the fit of all samples, in a few passes over them.

With m samples for p unknowns, the Hessian under the paper's metric tends to the identity as m / p
grows, so a gradient step of length 1 is nearly a Newton step. Least squares then errs by
σ² p / m in the mean square, where σ² is the variance of the noise. That is the *noise floor*.

A train that is widened by a few tiny directions turns them, under such steps and rounding, into
the leading singular vectors of the residual. Those that rise above what noise alone would give
are rank that the subsample could not show. Held-out samples have the last word on them, since
uneven noise and outliers rise above it too. Directions of the start that sink below it go.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ttrie.plugin import (
    MAX_RANK,
    Cores,
    Iterate,
    Problem,
    Run,
    Status,
    capped_rank,
    epsilon,
    follow,
    like,
    rank_of,
    rounded,
    unknowns,
    widened,
)
from ttrie_solvers._auto.energies import Rank, mean_square, supported_rank
from ttrie_solvers._auto.even_slices import EvenSlices
from ttrie_solvers._first_order import GradientDescent

# A descent ends when the squared gradient, about what is left to gain, is this share of the floor.
_SETTLED = 1e-3
# Directions tried at each bond: this many, or half its rank.
_NEW_DIRECTIONS = 4
# Their size relative to the residual, and the steps they get to turn towards its singular vectors.
_FIRST_SIZE = 0.01
_TURNING_STEPS = 6
# A direction that is found leaves echoes. Weaker ones than this share of it wait for the next turn.
_ECHO = 0.02
# In units of σ² / m. The best direction in pure noise gains up to 2 for each unknown that it adds.
_GAIN_PER_UNKNOWN = 2.25
# Nothing is regularised here, so the rank grows only while each unknown keeps this many samples.
_SAMPLES_PER_UNKNOWN = 10
_HELD_OUT = 0.1
# A start that leaves this share of the variance has found nothing that descent could build on.
_UNEXPLAINED = 0.9
# A fresh start gets this many directions beside the first: pruning costs less than growing.
_FRESH_DIRECTIONS = 11
# Relative truncations of it to try. Samples miss a true direction by all of its energy, and one
# that hides in the holes by less than this share.
_CUTS, _IN_VIEW = (0.6, 0.3, 0.1, 0.03, 0.01), 0.5
# A trial that needs more steps than this is judged as it stands.
_TRIAL_STEPS = 20
# A first or second step shorter than this shows that the Hessian is far from the identity.
_SHORT_STEP = 0.6

Steps: TypeAlias = Generator[Iterate, None, Run]


def finish(
    problem: Problem, cores: Cores, cell: Sequence[int] | None = None
) -> Generator[Iterate, None, Status]:
    """Fit all samples, from `cores` that fit some, and grow the rank up to `problem.rank`.

    The cores are NumPy's or the objective's own. New rank is judged on held-out cells of shape
    `cell`, as in `Objective.part`. All iterates but the last are provisional.
    """
    objective = problem.objective
    fitter = _Fitter(problem, EvenSlices.of(objective, rank_of(cores)))
    start = yield from fitter.worthy_start([like(core, objective.reference) for core in cores])
    run = yield from fitter.settle(start, prune=True)
    # Splitting the samples costs more than looking whether there is anything to judge.
    if (yield from fitter.widen(run, shown=run.iterate)):
        grown = yield from _grow(fitter, run.iterate, cell)
        if grown is not None:
            run = yield from fitter.settle(grown)
    yield replace(run.iterate, provisional=False)
    return run.status


def _grow(
    whole: "_Fitter", shown: Iterate, cell: Sequence[int] | None
) -> Generator[Iterate, None, Cores | None]:
    """Widen for as long as held-out samples gain from it; return None if they never do."""
    part = partial(whole.problem.objective.part, seed=whole.problem.seed, cell=cell)
    judge, grown = part(0.0, _HELD_OUT), None
    fitter = replace(whole, problem=replace(whole.problem, objective=part(_HELD_OUT, 1.0)))
    best = yield from fitter.settle(shown.cores, shown)
    error = judge.cost(best.iterate.cores)
    while wider := (yield from fitter.widen(best, shown)):
        trial = yield from fitter.settle(wider, shown)
        if not (trial_error := judge.cost(trial.iterate.cores)) < error:
            break
        best, error, shown, grown = trial, trial_error, trial.iterate, trial.iterate.cores
    return grown


@dataclass(frozen=True)
class _Fitter:
    """Descents on one set of samples, which yield a provisional iterate for each step."""

    problem: Problem
    geometry: EvenSlices

    def worthy_start(self, cores: Cores) -> Generator[Iterate, None, Cores]:
        """Return `cores`, or a fresh start if they explain next to nothing and it does better."""
        objective = self.problem.objective
        cost = objective.cost(cores)
        if 2 * cost <= _UNEXPLAINED * (objective.mean_square - objective.mean**2):
            return cores
        given = Iterate(cores, objective.residual(cost))
        room = self._room((1,) * (len(cores) + 1), _FRESH_DIRECTIONS)
        fresh = replace(self.problem, rank=room, init=None).start()
        trial = (yield from self.settle(fresh, given, prune=True)).iterate
        added = unknowns(objective.shape, rank_of(trial.cores))
        return (
            self._in_view(trial) if self._repays(given.residual, trial.residual, added) else cores
        )

    def _in_view(self, fit: Iterate) -> Cores:
        """Drop spare directions that have grown in the holes, where the samples do not see them."""
        objective, even = self.problem.objective, self.geometry.evened(fit.cores)
        tried = rank_of(even)
        for level in _CUTS:
            if rank_of(lower := rounded(even, tol=level)) in (tried, rank_of(even)):
                continue
            tried, cores = rank_of(lower), self.geometry.restored(lower)
            missed = 2 * objective.cost(cores) - objective.mean_square * fit.residual**2
            if missed < _IN_VIEW * (mean_square(even) - mean_square(lower)):
                return cores
        return fit.cores

    def settle(self, cores: Cores, shown: Iterate | None = None, *, prune: bool = False) -> Steps:
        """Descend to the noise floor or to `tol`; as a short trial if another fit is `shown`."""
        objective = self.problem.objective
        floor = objective.mean_square * unknowns(objective.shape, rank_of(cores)) / objective.size
        for run in self._descent(cores, _TRIAL_STEPS if shown else self.problem.max_iter):
            yield replace(shown or run.iterate, provisional=True)
            left, noise = (run.iterate.gradient_norm or 0.0) ** 2, floor * run.iterate.residual**2
            if prune and left <= noise and (fewer := self._pruned(run.iterate)):
                return (yield from self.settle(fewer, shown, prune=True))
            if run.status is Status.RUNNING and left <= _SETTLED * noise:
                return run._replace(status=Status.STATIONARY)
        return run

    def _pruned(self, fit: Iterate) -> Cores | None:
        """Return `fit` without the directions that noise alone would give, if it has any."""
        objective, even = self.problem.objective, self.geometry.evened(fit.cores)
        found = supported_rank(objective, even, fit, (1,) * (len(even) + 1), echo=0.0)
        if found == rank_of(even):
            return None
        return self.geometry.restored(rounded(even, capped_rank(objective.shape, found)))

    def widen(self, fit: Run, shown: Iterate) -> Generator[Iterate, None, Cores | None]:
        """Return `fit` with the new directions that stand out from the noise, if there are any."""
        objective, rank = self.problem.objective, rank_of(fit.iterate.cores)
        # Directions below the root of the precision are lost in the metric's factors.
        exact = max(self.problem.tol, 10 * math.sqrt(epsilon(fit.iterate.cores[0])))
        if fit.iterate.residual <= exact or (room := self._room(rank)) == rank:
            return None
        rng = np.random.default_rng([self.problem.seed, *rank])
        start = widened(fit.iterate.cores, room, rng, _FIRST_SIZE * fit.iterate.residual)
        for run in self._descent(start, _TURNING_STEPS):  # noqa: B007
            yield replace(shown, provisional=True)
        # Under wide gaps the residual shows one missing direction as many, so only one is believed.
        if any(record.step and record.step < _SHORT_STEP for record in run.history[1:3]):
            room = tuple(min(wide, narrow + 1) for wide, narrow in zip(room, rank))
        even = self.geometry.evened(run.iterate.cores)
        found = supported_rank(objective, even, run.iterate, rank, _ECHO)
        if (wider := capped_rank(objective.shape, list(map(min, found, room)))) == rank:
            return None
        cores = self.geometry.restored(rounded(even, wider))
        residual = objective.residual(objective.cost(cores))
        added = unknowns(objective.shape, wider) - unknowns(objective.shape, rank)
        return cores if self._repays(fit.iterate.residual, residual, added) else None

    def _repays(self, before: float, after: float, added: int) -> bool:
        """Say whether a residual fell by more than `added` unknowns would gain from noise."""
        return after**2 < before**2 * (1 - _GAIN_PER_UNKNOWN * added / self.problem.objective.size)

    def _descent(self, cores: Cores, steps: int) -> Iterator[Run]:
        start = replace(self.problem, init=cores, max_iter=steps, resumed=None)
        return follow(GradientDescent(self.geometry), start)

    def _room(self, rank: Rank, new: int = _NEW_DIRECTIONS) -> Rank:
        """Return the rank to try next, which is `rank` if the ceiling or the samples allow none."""
        shape, size = self.problem.objective.shape, self.problem.objective.size
        ceiling = capped_rank(shape, self.problem.rank or MAX_RANK)
        for more in range(max(new, max(rank) // 2), 0, -1):
            wanted = (r + min(more, max(new, r // 2)) for r in rank)
            room = capped_rank(shape, list(map(max, rank, map(min, wanted, ceiling))))
            if _SAMPLES_PER_UNKNOWN * unknowns(shape, room) <= size:
                return room
        return rank
