"""Fitting the models to one split after another, and blending them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ttrie_solvers._auto import contenders
from ttrie_solvers._auto.blend import Fold, Weights, best_weights, doubts
from ttrie_solvers._auto.holdout import splits
from ttrie_solvers._auto.patterns import HolePattern
from ttrie_solvers._auto.search import Search
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._auto.trials import Fit, Trials
from ttrie_solvers._models.field import Field, Train, summed
from ttrie_solvers._models.likelihood import Warp

# Each mode of the factors takes a term for its offsets, and their cells are numbered in 63 bits.
_MOST_FACTORED_MODES, _MOST_FACTORED_CELLS = 8, 2**62
_MOST_FOLDS = 10


class Contest:
    """`run` yields whenever a model has been fitted; `weights` and `merged` work at any time."""

    def __init__(
        self, survey: Survey, journal: Journal, start: Fit, may_smooth: tuple[int, ...]
    ) -> None:
        self.survey, self._journal, problem = survey, journal, survey.problem
        rng = np.random.default_rng(problem.seed)
        self.pattern = HolePattern(survey.entries, survey.where, rng)
        self._splits = splits(survey.entries, self.pattern, rng)
        self.folds = [Fold(next(self._splits))]
        self.contenders: dict[str, contenders.Contender] = {}
        self._start, self._may_smooth = start, may_smooth

    @cached_property
    def search(self) -> Search:
        ceiling = [SETTINGS.highest_rank] * (len(self.survey.shape) + 1)
        if rank := self.survey.problem.rank:
            ceiling = [max(SETTINGS.spare_rank, math.ceil(SETTINGS.growth * r)) for r in rank]
        trials = Trials(self.survey, self.folds[0].split, self._journal, ceiling)
        return Search(trials, self._start, self._may_smooth)

    @cached_property
    def warp(self) -> Warp:
        return Warp.of(self.survey.entries, self.survey.variables, self.survey.has_grid)

    def run(self) -> Iterator[None]:
        survey, search = self.survey, self.search
        self._enter("means", contenders.Means(survey))
        if survey.alike and survey.is_complete:
            self._enter("interpolation", contenders.Interpolation(survey))
        yield
        if survey.is_washed_out:
            yield from self._searched(search.rank_only())
        else:
            yield from self._searched(search.opening())
            yield from self._rivals() if self._takes_rivals() else ()
            yield from self._searched(self._rest_of_search())
        yield from self._searched(search.within_rank())
        self._enter("train", contenders.TrainContender(search, self._journal))
        yield from self._more_folds()

    def weights(self, extra: Mapping[str, float] | None = None) -> Weights:
        """Return the weights of the best blend. Some answers can only be a train."""
        stands_alone = self.survey.robust or not self.survey.is_complete or self.search.is_exact
        if stands_alone and "train" in self.contenders:
            return {"train": 1.0}
        return best_weights(self.folds, extra=extra)

    def merged(self, fields: Mapping[str, Field], weights: Weights, error: float) -> Train:
        """Return a blend as one train, within the given rank and else within `error`."""
        rank, parts = self.survey.problem.rank, [(w, fields[name]) for name, w in weights.items()]
        train = parts[0][1]
        if len(parts) > 1 or not isinstance(train, Train):
            train = summed(parts, self.search.best.modes, error)
        return train.rounded(0.0, rank) if rank else train

    def verdict(self) -> tuple[Weights, float]:
        """Return the final weights, and how coarsely their blend may be rounded."""
        fold = self.folds[0]
        weights = self.weights(
            doubts(fold, self.pattern.some_holes()) if self.survey.has_grid else None
        )
        if list(weights) == ["train"]:
            return weights, 0.0

        def held_error(train: Train) -> float:
            return fold.split.error(fold.split.misfits(train))

        finest, *coarser = (multiple * fold.error(weights) for multiple in SETTINGS.rounding)
        train = self.merged(fold.fields, weights, finest)
        error = held_error(train)
        if self.survey.problem.rank and error > fold.error({"train": 1.0}):
            return {"train": 1.0}, 0.0
        for rounding in coarser:
            if held_error(train.rounded(rounding)) > (1 + SETTINGS.harmless) * error:
                break
            finest = rounding
        return weights, finest

    def _enter(self, name: str, contender: contenders.Contender) -> None:
        self.contenders[name] = contender
        self.folds[0].enter(name, contender.fit(self.folds[0].split))

    def _searched(self, trials: Iterator[None]) -> Iterator[None]:
        leader = None
        for _ in trials:
            if self.search.best is not leader:
                leader = self.search.best
                self._enter("train", contenders.TrainContender(self.search, self._journal))
            yield

    def _takes_rivals(self) -> bool:
        """Other models resist no outliers, and resolve less than a train of noiseless data."""
        search = self.search
        is_noisy = search.trials.explains_little(search.best, SETTINGS.noiseless / 2)
        return (
            self.survey.is_complete and not self.survey.robust and is_noisy and not search.is_exact
        )

    def _rivals(self) -> Iterator[None]:
        survey, fold = self.survey, self.folds[0]
        is_factored = (
            len(survey.shape) <= _MOST_FACTORED_MODES
            and survey.entries.cells < _MOST_FACTORED_CELLS
        )
        for name, kind, applies in [
            ("kriging", contenders.KrigingContender, survey.has_grid),
            ("factors", contenders.FactorContender, is_factored),
        ]:
            if applies:
                to_beat = min(map(fold.split.error, fold.misfits.values()))
                self._enter(name, kind(survey, self.warp, self._journal, to_beat))
                yield

    def _rest_of_search(self) -> Iterator[None]:
        """Spend on the train according to how it stands against the other models."""
        survey, fold, search = self.survey, self.folds[0], self.search
        others = best_weights(self.folds, [name for name in fold.misfits if name != "train"])
        error = fold.error(others)
        standing = search.trials.error(search.best) / (error or math.inf)
        is_cheap = len(survey.entries) <= SETTINGS.few_samples
        if standing < SETTINGS.lead or is_cheap or not self._takes_rivals():
            return search.thorough()
        if not survey.has_grid:
            return search.thorough() if standing < SETTINGS.hopeless else iter(())

        def worth(fit: Fit) -> float:
            trial = Fold(fold.split)
            trial.misfits = fold.misfits | {"train": fold.split.misfits(fit.field)}
            return trial.error(best_weights([trial]))

        return search.brief(worth, error)

    def _more_folds(self) -> Iterator[None]:
        """Fit the models that count to more splits, where one leaves their errors uncertain."""
        first, weights = self.folds[0], self.weights()
        wanted = SETTINGS.enough_holes / first.split.telling_holes(first.blended(weights))
        affordable = SETTINGS.fold_samples / len(self.survey.entries)
        errors = {name: first.split.error(misfits) for name, misfits in first.misfits.items()}
        near = [name for name in errors if errors[name] < SETTINGS.hopeless * first.error(weights)]
        for _ in range(
            1, 1 if self.search.is_exact else round(min(wanted, affordable, _MOST_FOLDS))
        ):
            fold = Fold(next(self._splits))
            for name in dict.fromkeys(["means", *weights, *near]):
                fold.enter(name, self.contenders[name].fit(fold.split))
            if not self._journal.was_cut:
                self.folds.append(fold)
            yield
