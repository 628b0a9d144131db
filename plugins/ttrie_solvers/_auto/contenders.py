"""The models that compete, each fitted to a split until its held-out error settles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from ttrie.plugin import Problem, rank_of, unknowns
from ttrie_solvers._auto.direct import variational_fit
from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.search import Search
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._auto.trials import Fit, Trials
from ttrie_solvers._models import baselines, factors
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field, Grid, Terms, Train
from ttrie_solvers._models.kriging import Kriging
from ttrie_solvers._models.likelihood import Warp
from ttrie_solvers._steps import unseen

# No model settles in fewer iterations, or is given up sooner.
_FEWEST_ITERATIONS = 15
# Kriging takes up to this many iterations, while they visit no more cells than this in all.
_KRIGING_ITERATIONS, _KRIGING_WORK = (60, 450), 2e8
# Kriging has settled when the last third of its iterations moved the fills by this share of their
# error, as seen on this many of them.
_STILL, _WATCHED = 0.12, 5000
# Noise of this share of the squared error changes no fill, and saves many iterations.
_SPARE_NOISE = 0.08
_REMEASURINGS = 3
# Unless its residual falls fast, a train needs few steps to take in a tenth more entries.
_FINAL_STEPS = 8
_MOST_SWEEPS, _FINAL_SWEEPS = 100, 10
# Noise that falls to this share in a third of the sweeps is on its way to an exact fit.
_VANISHING_NOISE = 0.7


class Contender(Protocol):
    def fit(self, split: Split) -> Field:
        """Fit the training entries. The first split makes the choices that later ones keep."""

    def refit(self) -> Field:
        """Fit all entries, going on from the first split's fit."""


class Means:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey

    def fit(self, split: Split) -> Field:
        return baselines.slice_means(split.train)

    def refit(self) -> Field:
        return baselines.slice_means(self._survey.entries)


class Interpolation:
    """Along the mode where it does best."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self.modes = survey, survey.alike

    def fit(self, split: Split) -> Field:
        fields = enumerate(self._fields(split.train))
        best, field = min(fields, key=lambda pair: split.error(split.misfits(pair[1])))
        self.modes = (self.modes[best],)
        return field

    def refit(self) -> Field:
        return next(self._fields(self._survey.entries))

    def _fields(self, entries: Entries) -> Iterator[Grid]:
        means = baselines.slice_means(entries)
        for mode in self.modes:
            places: Any = self._survey.coordinates[mode]
            yield baselines.interpolation(entries, mode, places, means)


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
    mean: np.ndarray
    error: float
    iterations: int


class KrigingContender(_Warped):
    def fit(self, split: Split) -> Field:
        entries, journal = self._warp.apply(split.train), self._journal
        kriging = Kriging(entries, self._survey.coordinates)
        rng = np.random.default_rng(self._survey.problem.seed)
        parameters = journal.step(lambda: kriging.learn(rng, journal.is_late))

        def solved(to_beat: float) -> _Solution:
            means = kriging.means(parameters, entries, self._spare(to_beat))
            return _Solution(*journal.step(lambda: self._solve(split, means)))

        best = first = solved(self._to_beat)
        is_quick = best.iterations <= _KRIGING_ITERATIONS[0] + _FEWEST_ITERATIONS
        for _ in range(
            _REMEASURINGS if is_quick and kriging.leans_on_covariances(parameters) else 0
        ):
            kriging.remeasure(entries, Grid(best.mean))
            again = solved(min(best.error, self._to_beat))
            gain = 1 - again.error / best.error
            best = again if gain > 0 else best
            if gain < SETTINGS.progress:
                break
        variances = self._warp.variances(Grid(best.mean), split.held)
        self._first = self._first or (split, parameters, best, best is not first, variances)
        return self._warp.field(Grid(best.mean), variances)

    def refit(self) -> Field:
        split, parameters, first, remeasures, variances = self._first

        def solve() -> np.ndarray:
            # The parameters weigh what was measured on the training entries.
            kriging = Kriging(self._warp.apply(split.train), self._survey.coordinates)
            entries = self._warp.apply(self._survey.entries)
            if remeasures:
                kriging.remeasure(entries, Grid(first.mean))
            means = kriging.means(parameters, entries, self._spare(min(first.error, self._to_beat)))
            for mean in islice(means, first.iterations):  # noqa: B007
                if self._journal.is_late():
                    return first.mean
            return mean.values

        return self._warp.field(Grid(self._journal.step(solve)), variances)

    def _spare(self, error: float) -> float:
        return _SPARE_NOISE * (error / (self._survey.deviation or 1.0)) ** 2

    def _solve(self, split: Split, means: Iterator[Grid]) -> _Solution:
        most = int(np.clip(_KRIGING_WORK / split.held.cells, *_KRIGING_ITERATIONS))
        # What is known enters a gap by about one cell an iteration.
        gaps = (split.block[k] for k in self._survey.alike if split.block[k] < split.held.shape[k])
        fewest = max(_FEWEST_ITERATIONS, 2 * max(gaps, default=0))
        errors, drawn, stride = [], [], math.ceil(len(split.held) / _WATCHED)
        for mean in islice(means, most):
            misfits = self._misfits(split, mean)
            errors.append(split.error(misfits))
            drawn.append(misfits[::stride].copy())
            # The error may rest while fills still creep into long gaps.
            change = np.linalg.norm(drawn[-1] - drawn[2 * len(drawn) // 3 - 1])
            is_still = len(errors) >= fewest and change < _STILL * np.linalg.norm(drawn[-1])
            is_lost = len(errors) > max(fewest, most / 4) and _cannot_reach(errors, self._to_beat)
            if self._journal.is_late() or is_still or is_lost:
                break
        return _Solution(mean.values, errors[-1], len(errors))


class FactorContender(_Warped):
    def fit(self, split: Split) -> Field:
        posterior = _posterior(*self._journal.step(lambda: self._solve(split)))
        variances = self._warp.variances(posterior.mean, split.held)
        self._first = self._first or (posterior, variances)
        return self._warp.field(posterior.mean, variances)

    def refit(self) -> Field:
        start, variances = self._first

        def solve() -> factors.Posterior:
            sweeps = factors.sweeps(self._warp.apply(self._survey.entries), start)
            for posterior in islice(sweeps, _FINAL_SWEEPS):  # noqa: B007
                if self._journal.is_late():
                    break
            return posterior

        return self._warp.field(_posterior(*self._journal.step(solve)).mean, variances)

    def _solve(self, split: Split) -> factors.Posterior:
        rng, errors, noises = np.random.default_rng(self._survey.problem.seed), [], []
        for posterior in islice(factors.sweeps(self._warp.apply(split.train), rng), _MOST_SWEEPS):
            errors.append(split.error(self._misfits(split, posterior.mean)))
            noises.append(posterior.noise)
            is_vanishing = noises[-1] < _VANISHING_NOISE * noises[2 * len(noises) // 3]
            has_settled = _has_settled(errors) and not is_vanishing
            if self._journal.is_late() or has_settled or _cannot_reach(errors, self._to_beat):
                break
        return posterior


class TrainContender:
    """A fit from `trials`, which have seen the first split already, through `warp` if any."""

    def __init__(
        self, best: Fit, trials: Trials, journal: Journal, warp: Warp | None = None
    ) -> None:
        self._best, self._trials, self._survey, self._journal = best, trials, trials.survey, journal
        self._warp, self._variances = warp, np.zeros(0)
        self.method = best.method
        """The method that finished the last fit."""

    def fit(self, split: Split) -> Field:
        best, first = self._best, self._trials
        if split.holes is not first.split.holes:
            # The winner has seen this fold, so only its choices carry over, not its cores.
            seen = split.warped(self._warp) if self._warp else split
            trials = Trials(self._survey, seen, self._journal, rank_of(best.cores))
            trials.precisions = first.precisions
            best = Search(trials, best, ()).retrace(best)
        elif self._warp:
            self._variances = self._warp.variances(best.field, split.held)
        return self._unwarped(best.field)

    def refit(self) -> Field:
        cores, self.method = self._journal.step(self._solve)
        return self._unwarped(Train(cores, self._best.modes))

    def _unwarped(self, train: Train) -> Field:
        return self._warp.field(train, self._variances) if self._warp else train

    def _solve(self) -> tuple[Sequence[np.ndarray], str]:
        survey, best, trials = self._survey, self._best, self._trials
        entries = self._warp.apply(survey.entries) if self._warp else survey.entries
        objective, tol = trials.objective_of(entries, best.modes), survey.problem.tol
        problem = Problem(objective, tol=min(survey.exact, tol), deadline=self._journal.deadline)
        start = replace(best, cores=best.padded)
        if unknowns(objective.shape, rank_of(best.cores)) > objective.size / 2:
            # It would drift into its samples, which its trial was stopped short of.
            problem = replace(problem, max_iter=min(_FINAL_STEPS, best.steps + 1))
        iterate = unseen(
            variational_fit(problem, start, iterations=_FINAL_STEPS, settled=3e-3)
        ).iterate
        return trials.trimmed(best, iterate.cores).cores, iterate.choices["method"]


def _posterior(parts: Sequence[Sequence[np.ndarray]], noise: float) -> factors.Posterior:
    return factors.Posterior([factors.Factor(*part) for part in parts], noise)


def _recent_gain(errors: Sequence[float]) -> float:
    """Return the factor by which the last third of the iterations lowered the error."""
    if len(errors) < _FEWEST_ITERATIONS:
        return math.inf
    return errors[2 * len(errors) // 3 - 1] / (errors[-1] or math.inf)


def _has_settled(errors: Sequence[float]) -> bool:
    return abs(_recent_gain(errors) - 1) < SETTINGS.settled


def _cannot_reach(errors: Sequence[float], to_beat: float) -> bool:
    """Say whether an error would stay hopeless, even if it went on falling as of late."""
    return errors[-1] > SETTINGS.hopeless * to_beat * max(1.0, _recent_gain(errors)) ** 3
