"""Kriging and factors as contenders, each iterated until its held-out error settles."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._models import factors
from ttrie_solvers._models.field import Field, Grid, Terms
from ttrie_solvers._models.kriging import Kriging
from ttrie_solvers._models.likelihood import Warp
from ttrie_solvers._models.mode_priors.kernel import Parameters

# Held-out entries on which the movement of the fills is watched.
_WATCHED = 5000


class _Warped:
    """A model of z, as `likelihood` defines it. `to_beat` is the best error of those before it."""

    def __init__(self, survey: Survey, warp: Warp, journal: Journal, to_beat: float) -> None:
        self._survey, self._warp, self._journal, self._to_beat = survey, warp, journal, to_beat

    def _misfits(self, split: Split, belief: Grid | Terms) -> np.ndarray:
        groups, count = split.held.groups(self._warp.mode)
        values = self._warp.values(belief.at(split.held), groups, np.zeros(count))
        return split.held.values - values


class _Solution(NamedTuple):
    """A posterior mean for a split, and how to reach it again."""

    split: Split
    parameters: list[Parameters]
    is_remeasured: bool
    mean: np.ndarray
    error: float
    iterations: int


class KrigingContender(_Warped):
    """Each split learns a kernel of its own, and the last fit is the mean over those kernels."""

    _solutions: tuple[_Solution, ...] = ()

    def fit(self, split: Split) -> Field:
        entries, journal = self._warp.apply(split.train), self._journal
        kriging, seed = Kriging(entries, self._survey.coordinates), self._survey.problem.seed
        # Long gaps make each solve too slow to repeat.
        is_quick = self._fewest(split) <= 2 * SETTINGS.kriging_iterations[0]
        rounds = SETTINGS.remeasurings if is_quick and kriging.has_covariances else 0

        def learned(start: list[Parameters] | None) -> list[Parameters]:
            rng = np.random.default_rng([seed, len(self._solutions), start is None])
            share = 0.5 if rounds else 1.0
            return journal.step("kernel", lambda: kriging.learn(rng, journal.is_late, start, share))

        def solved(parameters: list[Parameters], last: _Solution | None) -> _Solution:
            spare = self._spare(last.error if last else math.inf)
            means = kriging.means(parameters, entries, spare)
            # A first mean that is only to be measured need not be as still.
            still = SETTINGS.still * (2 if rounds and not last else 1)
            found = journal.step("kriging", lambda: self._solve(split, means, still))
            return _Solution(split, parameters, last is not None, *found)

        best = solved(learned(None), None)
        for done in range(rounds):
            kriging.remeasure(entries, Grid(best.mean))
            before, again = (
                best,
                solved(best.parameters if done else learned(best.parameters), best),
            )
            best = again if again.error < best.error else best
            if not again.error < (1 - SETTINGS.remeasuring_gain) * before.error:
                break
        self._solutions += (best,)
        return self._field(Grid(best.mean), best)

    def refit(self) -> Field:
        means = [
            self._journal.step("final kriging", partial(self._again, s)) for s in self._solutions
        ]
        return self._field(Grid(np.mean(means, axis=0)), self._solutions[0])

    def _field(self, mean: Grid, judged: _Solution) -> Field:
        return self._warp.field(mean, self._warp.variances(Grid(judged.mean), judged.split.held))

    def _again(self, solution: _Solution) -> np.ndarray:
        # The parameters weigh what was measured on the training entries.
        kriging = Kriging(self._warp.apply(solution.split.train), self._survey.coordinates)
        entries = self._warp.apply(self._survey.entries)
        if solution.is_remeasured:
            kriging.remeasure(entries, Grid(solution.mean))
        means = kriging.means(solution.parameters, entries, self._spare(solution.error))
        for mean in islice(means, solution.iterations):  # noqa: B007
            if self._journal.is_late():
                return solution.mean
        return mean.values

    def _fewest(self, split: Split) -> int:
        """What is known enters a gap by about one cell an iteration."""
        gaps = (split.block[k] for k in self._survey.alike if split.block[k] < split.held.shape[k])
        return max(SETTINGS.fewest_iterations, 2 * max(gaps, default=0))

    def _spare(self, error: float) -> float:
        return (
            SETTINGS.spare_noise
            * (min(error, self._to_beat) / (self._survey.deviation or 1.0)) ** 2
        )

    def _solve(
        self, split: Split, means: Iterator[Grid], still: float
    ) -> tuple[np.ndarray, float, int]:
        most = int(np.clip(SETTINGS.kriging_work / split.held.cells, *SETTINGS.kriging_iterations))
        fewest = self._fewest(split)
        errors, drawn, stride = [], [], math.ceil(len(split.held) / _WATCHED)
        for mean in islice(means, most):
            misfits = self._misfits(split, mean)
            errors.append(split.error(misfits))
            drawn.append(misfits[::stride].copy())
            # The error may rest while fills still creep into long gaps.
            change = np.linalg.norm(drawn[-1] - drawn[2 * len(drawn) // 3 - 1])
            is_still = len(errors) >= fewest and change < still * np.linalg.norm(drawn[-1])
            is_lost = len(errors) > max(fewest, most / 4) and _cannot_reach(errors, self._to_beat)
            if self._journal.is_late() or is_still or is_lost:
                break
        return mean.values, errors[-1], len(errors)


class FactorContender(_Warped):
    _first: tuple[factors.Posterior, np.ndarray] | None = None

    def fit(self, split: Split) -> Field:
        posterior = _posterior(*self._journal.step("factors", lambda: self._solve(split)))
        variances = self._warp.variances(posterior.mean, split.held)
        self._first = self._first or (posterior, variances)
        return self._warp.field(posterior.mean, variances)

    def refit(self) -> Field:
        assert self._first is not None
        start, variances = self._first

        def solve() -> factors.Posterior:
            sweeps = factors.sweeps(self._warp.apply(self._survey.entries), start)
            for posterior in islice(sweeps, SETTINGS.final_steps):  # noqa: B007
                if self._journal.is_late():
                    break
            return posterior

        return self._warp.field(
            _posterior(*self._journal.step("final factors", solve)).mean, variances
        )

    def _solve(self, split: Split) -> factors.Posterior:
        rng, errors, noises = np.random.default_rng(self._survey.problem.seed), [], []
        for posterior in islice(
            factors.sweeps(self._warp.apply(split.train), rng), SETTINGS.sweeps
        ):
            errors.append(split.error(self._misfits(split, posterior.mean)))
            noises.append(posterior.noise)
            is_vanishing = noises[-1] < SETTINGS.vanishing_noise * noises[2 * len(noises) // 3]
            has_settled = _has_settled(errors) and not is_vanishing
            is_lost = _cannot_reach(errors, self._to_beat)
            if self._journal.is_late() or has_settled or is_lost:
                break
        return posterior


def _posterior(parts: Sequence[Sequence[np.ndarray]], noise: float) -> factors.Posterior:
    return factors.Posterior([factors.Factor(*part) for part in parts], noise)


def _recent_gain(errors: Sequence[float]) -> float:
    """Return the factor by which the last third of the iterations lowered the error."""
    if len(errors) < SETTINGS.fewest_iterations:
        return math.inf
    return errors[2 * len(errors) // 3 - 1] / (errors[-1] or math.inf)


def _has_settled(errors: Sequence[float]) -> bool:
    return abs(_recent_gain(errors) - 1) < SETTINGS.settled


def _cannot_reach(errors: Sequence[float], to_beat: float) -> bool:
    """Say whether an error would stay hopeless, even if it went on falling as of late."""
    return errors[-1] > SETTINGS.hopeless * to_beat * max(1.0, _recent_gain(errors)) ** 3
