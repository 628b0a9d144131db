"""Kriging and factors as contenders, each iterated until its held-out error settles."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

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
        self._first: Any = None

    def _misfits(self, split: Split, belief: Grid | Terms) -> np.ndarray:
        groups, count = split.held.groups(self._warp.mode)
        values = self._warp.values(belief.at(split.held), groups, np.zeros(count))
        return split.held.values - values


class _Solution(NamedTuple):
    parameters: list[Parameters]
    mean: np.ndarray
    error: float
    iterations: int


class KrigingContender(_Warped):
    def fit(self, split: Split) -> Field:
        entries, journal = self._warp.apply(split.train), self._journal
        kriging, seed = Kriging(entries, self._survey.coordinates), self._survey.problem.seed

        def learned(start: list[Parameters] | None) -> list[Parameters]:
            rng = np.random.default_rng([seed, start is None])
            return journal.step("kernel", lambda: kriging.learn(rng, journal.is_late, start))

        def solved(parameters: list[Parameters], to_beat: float) -> _Solution:
            means = kriging.means(parameters, entries, self._spare(to_beat))
            return _Solution(
                parameters, *journal.step("kriging", lambda: self._solve(split, means))
            )

        best = first = solved(learned(None), self._to_beat)
        is_quick = first.iterations <= 2 * SETTINGS.kriging_iterations[0]
        for done in range(SETTINGS.remeasurings if is_quick and kriging.has_covariances else 0):
            kriging.remeasure(entries, Grid(best.mean))
            parameters = best.parameters if done else learned(best.parameters)
            before, again = best, solved(parameters, min(best.error, self._to_beat))
            best = again if again.error < best.error else best
            if not again.error < (1 - 2 * SETTINGS.progress) * before.error:
                break
        variances = self._warp.variances(Grid(best.mean), split.held)
        self._first = self._first or (split, best, best is not first, variances)
        return self._warp.field(Grid(best.mean), variances)

    def refit(self) -> Field:
        split, first, remeasures, variances = self._first

        def solve() -> np.ndarray:
            # The parameters weigh what was measured on the training entries.
            kriging = Kriging(self._warp.apply(split.train), self._survey.coordinates)
            entries = self._warp.apply(self._survey.entries)
            if remeasures:
                kriging.remeasure(entries, Grid(first.mean))
            spare = self._spare(min(first.error, self._to_beat))
            for mean in islice(kriging.means(first.parameters, entries, spare), first.iterations):  # noqa: B007
                if self._journal.is_late():
                    return first.mean
            return mean.values

        return self._warp.field(Grid(self._journal.step("final kriging", solve)), variances)

    def _spare(self, error: float) -> float:
        return SETTINGS.spare_noise * (error / (self._survey.deviation or 1.0)) ** 2

    def _solve(self, split: Split, means: Iterator[Grid]) -> tuple[np.ndarray, float, int]:
        most = int(np.clip(SETTINGS.kriging_work / split.held.cells, *SETTINGS.kriging_iterations))
        # What is known enters a gap by about one cell an iteration.
        gaps = (split.block[k] for k in self._survey.alike if split.block[k] < split.held.shape[k])
        fewest = max(SETTINGS.fewest_iterations, 2 * max(gaps, default=0))
        errors, drawn, stride = [], [], math.ceil(len(split.held) / _WATCHED)
        for mean in islice(means, most):
            misfits = self._misfits(split, mean)
            errors.append(split.error(misfits))
            drawn.append(misfits[::stride].copy())
            # The error may rest while fills still creep into long gaps.
            change = np.linalg.norm(drawn[-1] - drawn[2 * len(drawn) // 3 - 1])
            is_still = len(errors) >= fewest and change < SETTINGS.still * np.linalg.norm(drawn[-1])
            is_lost = len(errors) > max(fewest, most / 4) and _cannot_reach(errors, self._to_beat)
            if self._journal.is_late() or is_still or is_lost:
                break
        return mean.values, errors[-1], len(errors)


class FactorContender(_Warped):
    def fit(self, split: Split) -> Field:
        posterior = _posterior(*self._journal.step("factors", lambda: self._solve(split)))
        variances = self._warp.variances(posterior.mean, split.held)
        self._first = self._first or (posterior, variances)
        return self._warp.field(posterior.mean, variances)

    def refit(self) -> Field:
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
