"""What a model must offer to compete; the baselines and the train."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ttrie.plugin import Problem, rank_of
from ttrie_solvers._auto.direct import variational_fit
from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.search import Search
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._auto.trials import Fit, Trials
from ttrie_solvers._models import baselines
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field, Grid, Train, unknowns_of
from ttrie_solvers._models.likelihood import Warp
from ttrie_solvers._steps import unseen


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
        cores, self.method = self._journal.step(
            f"final train {self._best.modes} {bool(self._warp)}", self._solve
        )
        return self._unwarped(Train(cores, self._best.modes))

    def _unwarped(self, train: Train) -> Field:
        return self._warp.field(train, self._variances) if self._warp else train

    def _solve(self) -> tuple[Sequence[np.ndarray], str]:
        survey, best, trials = self._survey, self._best, self._trials
        entries = self._warp.apply(survey.entries) if self._warp else survey.entries
        objective, tol = trials.objective_of(entries, best.modes), survey.problem.tol
        problem = Problem(objective, tol=min(survey.exact, tol), deadline=self._journal.deadline)
        start = replace(best, cores=best.padded)
        if best.method != "splines" and unknowns_of(best.cores) > objective.size / 2:
            # It would drift into its samples, which its trial was stopped short of.
            problem = replace(problem, max_iter=min(SETTINGS.final_steps, best.steps + 1))
        is_noisy = trials.explains_little(best, SETTINGS.noiseless)
        iterations = SETTINGS.final_steps if is_noisy else SETTINGS.trial_iterations
        steps = variational_fit(problem, start, iterations=iterations, settled=3e-3)
        iterate = unseen(steps).iterate
        return trials.trimmed(best, iterate.cores).cores, iterate.choices["method"]
