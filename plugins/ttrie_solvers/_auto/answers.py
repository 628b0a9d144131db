"""From a contest's models to iterates: the best so far, and the last."""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie.plugin import Iterate, Problem, Status, get_solver, solve
from ttrie_solvers._auto import assessment
from ttrie_solvers._auto.blend import Blend
from ttrie_solvers._auto.contest import Contest
from ttrie_solvers._auto.diagnosis import warn_of_fit
from ttrie_solvers._auto.direct import on_all_samples
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.trials import Fit
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field, Train, unknowns_of
from ttrie_solvers._steps import mapped

# A blend is rounded anew for an answer so far only if it gains this much, as that takes time.
_NEWS = 0.05
_RESIDUAL_SAMPLES, _WATCHED_CELLS = 20_000, 50_000


class Answers:
    """Iterates have NumPy cores, in the problem's units."""

    def __init__(self, contest: Contest, journal: Journal) -> None:
        self._contest, self._journal, self._survey = contest, journal, contest.survey
        self._shown: Iterate | None = None
        self._shown_error = math.inf

    def so_far(self) -> Iterate:
        contest, blend = self._contest, self._contest.blend()
        fold, is_train = contest.folds[0], blend.is_train
        error = fold.error(blend)
        margin = 0.0 if is_train or self._journal.is_late() else _NEWS
        is_news = error < (1 - margin) * self._shown_error or (self._survey.robust and is_train)
        if self._shown is None or is_news:
            # The baselines cost so little that they may as well see every entry.
            fields = None if "train" in fold.fields else self._refits(blend)
            train = contest.merged(blend, 0.0 if is_train else SETTINGS.rounding[0] * error, fields)
            if self._survey.problem.rank and not fields:  # being cut to it may cost much
                fold.answer = fold.split.misfits(train)
            self._shown, self._shown_error = self._iterate(train, blend), error
            fold.answer = None
        return replace(self._shown, state=self._journal.state)

    def final(self) -> Generator[Iterate, None, Status]:
        """Fit the chosen models to all samples, and yield the blend with its spread."""
        contest, survey = self._contest, self._survey
        blend, rounding = contest.verdict()
        if blend.is_train and survey.is_large and survey.variables is None:
            return (yield from self._finished(contest.merged(blend, rounding)))

        fields: dict[str, Field] = {}
        for name in blend.weights:
            fields[name] = self._refit(name)
            if len(fields) < len(blend.weights) and not self._journal.is_replaying:
                yield replace(self._shown or self.so_far(), state=self._journal.state)
        train = self._polished(contest.merged(blend, rounding, fields), blend)
        iterate = self._iterate(train, blend)
        if self._journal.was_cut:
            yield iterate
        warn_of_fit(survey, contest.folds[0], blend)
        if self._is_exact(iterate, train, blend):
            iterate = replace(iterate, floor=None, spread=assessment.no_spread(train.cores))
        else:
            spread = assessment.held_out_spread(survey, contest.folds, blend, fields, train)
            iterate = replace(iterate, spread=spread)
        yield replace(iterate, residual=survey.residual(train), provisional=False)
        return Status.STATIONARY

    def _finished(self, train: Train) -> Generator[Iterate, None, Status]:
        """Finish a train on samples that the search did not see, wherever they are."""
        survey, best = self._survey, self._contest.search.best
        found = self._iterate(train, Blend.of("train"))
        found = replace(found, state={**found.state, "stage": "finish"})
        resumed = survey.problem.resumed
        cores = resumed.cores if resumed and resumed.state.get("stage") == "finish" else found.cores
        cell = [self._contest.folds[0].split.block[mode] for mode in best.modes]
        steps = on_all_samples(survey.problem, replace(best, cores=cores), cell)
        run = yield from mapped(
            steps, lambda step: replace(found, cores=step.cores, residual=step.residual)
        )
        found = replace(found, cores=run.iterate.cores, residual=run.iterate.residual)
        if found.residual < SETTINGS.unexplained * (found.validation_error or 0.0):
            # All samples showed more than the search saw, so its error is out of date.
            error = found.residual * assessment.optimism(survey, found.cores)
            found = replace(found, held_out=None, validation_error=error)
        else:
            warn_of_fit(survey, self._contest.folds[0], Blend.of("train"))
        yield assessment.unvalidated(found, survey.problem, lambda: survey)
        return run.status

    def _polished(self, train: Train, blend: Blend) -> Train:
        """Make a fit exact that nearly is, though held-out entries could not show it.

        Those of a thin matrix often leave their row too few others to be determined by.
        """
        survey, trials = self._survey, self._contest.search.trials
        if "kriging" in blend.weights or unknowns_of(train.cores) >= len(survey.entries):
            return train
        some = survey.entries.thinned(_RESIDUAL_SAMPLES)
        residual = math.sqrt(some.mean((some.values - train.at(some)) ** 2))
        if not survey.exact < residual < SETTINGS.overfitted * self._contest.folds[0].error(blend):
            return train
        fit = Fit(train.cores, train.modes)
        objective, tol = trials.objective_of(survey.entries, train.modes), survey.exact / 10
        problem = Problem(objective, init=fit.padded, tol=tol, max_iter=SETTINGS.brief_iterations)
        run = solve(get_solver("rgn-quotient"), problem)
        return (
            trials.trimmed(fit, run.iterate.cores).field
            if run.status is Status.CONVERGED
            else train
        )

    def _refits(self, blend: Blend) -> dict[str, Field]:
        return {name: self._refit(name) for name in blend.weights}

    def _refit(self, name: str) -> Field:
        """Fit a model to all entries. Nothing held out can check that, so it must not stray.

        Only the plain train may, as it can become exact with the last samples.
        """
        fold, shape = self._contest.folds[0], self._survey.shape
        field, judged = self._contest.contenders[name].refit(), fold.fields[name]
        if name == "train":
            return field
        cells = np.random.default_rng(0).integers(shape, size=(_WATCHED_CELLS, len(shape)))
        probes = Entries(cells, np.zeros(len(cells)), np.ones(len(cells)), shape)
        moved = math.sqrt(probes.mean((field.at(probes) - judged.at(probes)) ** 2))
        return field if moved <= SETTINGS.straying * fold.error(Blend.of(name)) else judged

    def _is_exact(self, iterate: Iterate, train: Train, blend: Blend) -> bool:
        """A train may fit exactly only once it has the held-out entries too."""
        survey, count = self._survey, unknowns_of(train.cores)
        fits = iterate.residual <= 10 * survey.exact and len(survey.entries) > 2 * count
        return self._contest.search.is_exact or (fits and blend.is_train)

    def _iterate(self, train: Train, blend: Blend) -> Iterate:
        contest, survey = self._contest, self._survey
        return Iterate(
            survey.restored(train),
            survey.residual(train, _RESIDUAL_SAMPLES),
            modes=train.modes,
            choices=self._choices(blend),
            provisional=True,
            floor=survey.floor,
            spread=assessment.even_spread(survey, contest.folds[0].final(blend), train.modes),
            state=self._journal.state,
            **assessment.errors(survey, contest.folds, blend),
        )

    def _choices(self, blend: Blend) -> Mapping[str, Any]:
        contest, survey = self._contest, self._survey
        best = contest.search.best if blend.is_train else contest.latest
        kinds = contest.folds[0].kinds(blend.mode)
        is_local = bool({"kriging", "interpolation"} & {*blend.weights})
        is_warped = bool({"kriging", "factors", "warped train"} & {*blend.weights})
        return {
            "method": getattr(contest.contenders.get("train"), "method", best.method),
            "smooth": tuple(sorted({*best.smooth, *(survey.alike if is_local else ())})),
            "strength": best.strength,
            "variables": survey.variables,
            "transform": contest.warp.name if is_warped else None,
            "blend": {name: round(float(w[kinds].mean()), 3) for name, w in blend.weights.items()},
        }
