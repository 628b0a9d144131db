"""Fitting the models to one split after another, and blending them."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from ttrie_solvers._auto import contenders, rivals
from ttrie_solvers._auto.blend import Blend, Fold, best_blend, is_clearly_better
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


class Contest:
    """`run` yields whenever a model has been fitted; `blend` and `merged` work at any time."""

    def __init__(
        self, survey: Survey, journal: Journal, start: Fit, may_smooth: tuple[int, ...]
    ) -> None:
        self.survey, self._journal, problem = survey, journal, survey.problem
        rng = np.random.default_rng(problem.seed)
        pattern = HolePattern(survey.entries, survey.where, rng)
        self._splits = splits(survey.entries, pattern, rng)
        self.folds = [Fold(next(self._splits))]
        self.contenders: dict[str, contenders.Contender] = {}
        self._start, self._may_smooth = start, may_smooth
        self._warped: Search | None = None

    @cached_property
    def search(self) -> Search:
        ceiling = [SETTINGS.highest_rank] * (len(self.survey.shape) + 1)
        if rank := self.survey.problem.rank:
            ceiling = [max(SETTINGS.spare_rank, math.ceil(SETTINGS.growth * r)) for r in rank]
        trials = Trials(self.survey, self.folds[0].split, self._journal, ceiling)
        return Search(trials, self._start, self._may_smooth)

    @property
    def latest(self) -> Fit:
        """The train that was searched for last, whose order of modes a blend takes."""
        return (self._warped or self.search).best

    @cached_property
    def warp(self) -> Warp:
        return Warp.of(self.survey.entries, self.survey.variables, self.survey.has_grid)

    def run(self) -> Iterator[None]:
        survey, search = self.survey, self.search
        self._enter("means", contenders.Means(survey))
        if survey.alike and survey.is_complete:
            self._enter("interpolation", contenders.Interpolation(survey))
        yield
        self._enter_train("train", search.best, search)
        if survey.is_washed_out:
            yield from self._searched(search.rank_only())
        else:
            yield from self._searched(search.opening())
            yield from self._rivals() if self._takes_rivals() else ()
            yield from self._rest_of_search()
        if survey.problem.rank:
            yield from self._searched(search.within_rank())
        if "kriging" in self.contenders and not self._warped and (other := search.runner_up):
            self._enter_train("reordered train", other, search)
        yield from self._more_folds()

    def blend(self) -> Blend:
        """Return the best blend so far. Some answers can only be a train."""
        stands_alone = self.survey.robust or not self.survey.is_complete or self.search.is_exact
        if stands_alone and "train" in self.contenders:
            return Blend.of("train")
        line = self.contenders.get("interpolation")
        mode = line.modes[0] if isinstance(line, contenders.Interpolation) else None
        return best_blend(self.folds, mode=mode)

    def merged(
        self, blend: Blend, error: float, fields: Mapping[str, Field] | None = None
    ) -> Train:
        """Return a blend as one train, within the given rank and else within `error`.

        `fields` were fitted to all entries. Without them, the first fold's are taken.
        """
        fold, rank = self.folds[0], self.survey.problem.rank
        parts = blend.parts(
            fields or fold.fields, self.survey.entries if fields else fold.split.train
        )
        train = parts[0][1]
        if len(parts) > 1 or not isinstance(train, Train):
            train = summed(parts, self.latest.modes, error)
        elif error:
            train = train.rounded(error)
        return train.rounded(0.0, rank) if rank else train

    def verdict(self) -> tuple[Blend, float]:
        """Return the final blend, and how coarsely it may be rounded."""
        fold, blend, alone = self.folds[0], self.blend(), Blend.of("train")
        # Where a few peaks carry the error, it is no measure of what the bulk can spare.
        is_peaked = fold.split.evenness(fold.blended(blend)) < SETTINGS.peaked
        if blend.is_train and (self.search.is_exact or self.survey.robust or is_peaked):
            return blend, 0.0
        # Rounding must not spoil the kind of gap that is filled best.
        misfits, kinds = fold.blended(blend), fold.kinds(blend.mode)
        least = min(math.sqrt(np.mean(misfits[kinds == kind] ** 2)) for kind in np.unique(kinds))
        roundings = [multiple * least for multiple in SETTINGS.rounding]
        chosen = 0.0 if blend.is_train else roundings.pop(0)
        train = self.merged(blend, chosen)
        finest = fold.split.misfits(train)
        if self.survey.problem.rank and not blend.is_train:
            if fold.split.error(finest) > fold.error(alone):
                return alone, 0.0
            del self.folds[1:]  # which say nothing of a blend that is cut to the rank
        fold.answer, sure = finest, SETTINGS.progress if blend.is_train else 2 * SETTINGS.harmless
        for rounding in roundings if blend.mode is None else ():
            misfits = fold.split.misfits(train.rounded(rounding))
            if is_clearly_better(finest, misfits, fold.split.holes, SETTINGS.harmless, sure):
                break
            fold.answer, chosen = misfits, rounding
        return blend, chosen

    def _enter(self, name: str, contender: contenders.Contender) -> None:
        self.contenders[name] = contender
        self.folds[0].enter(name, contender.fit(self.folds[0].split))

    def _enter_train(self, name: str, fit: Fit, search: Search) -> None:
        warp = self.warp if search is self._warped else None
        self._enter(name, contenders.TrainContender(fit, search.trials, self._journal, warp))

    def _searched(self, trials: Iterator[None]) -> Iterator[None]:
        """Follow a stage of the latest search, and enter each new leader."""
        search, name = (self._warped, "warped train") if self._warped else (self.search, "train")
        leader = None if self._warped else search.best
        for _ in trials:
            if search.best is not leader:
                self._enter_train(name, leader := search.best, search)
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
        kinds: list[tuple[str, Callable[..., contenders.Contender], bool]] = [
            ("kriging", rivals.KrigingContender, survey.has_grid),
            ("factors", rivals.FactorContender, is_factored),
        ]
        for name, kind, applies in kinds:
            if applies:
                to_beat = min(map(fold.split.error, fold.misfits.values()))
                self._enter(name, kind(survey, self.warp, self._journal, to_beat))
                yield

    def _rest_of_search(self) -> Iterator[None]:
        """Spend on the train according to how it stands against the other models."""
        survey, fold, search = self.survey, self.folds[0], self.search
        others = best_blend(self.folds, [name for name in fold.misfits if name != "train"])
        error = fold.error(others)
        standing = search.trials.error(search.best) / (error or math.inf)
        is_cheap = len(survey.entries) <= SETTINGS.few_samples
        is_warped = self.warp.name is not None or survey.variables is not None
        if standing < SETTINGS.lead or is_cheap or not self._takes_rivals():
            return self._searched(search.thorough())
        if not survey.has_grid:
            return self._searched(search.thorough() if standing < SETTINGS.hopeless else iter(()))
        name, warp = "train", None
        if is_warped and not survey.problem.rank:
            # The data is noisy, so a transform has no exact fit to spoil.
            name, warp = "warped train", self.warp
            trials = Trials(survey, fold.split.warped(warp), self._journal, search.trials.ceiling)
            trials.precisions = search.trials.precisions
            search = self._warped = Search(trials, search.best, self._may_smooth)
            search.adopt(warp.grid(self.search.best.field), self.search.best)

        def worth(fit: Fit) -> tuple[float, float]:
            trial = Fold(fold.split)
            field = fit.field if warp is None else warp.field(fit.field, np.zeros(len(warp.levels)))
            trial.misfits = fold.misfits | {name: fold.split.misfits(field)}
            return trial.error(Blend.of(name)) / error, trial.error(best_blend([trial]))

        return self._searched(search.brief(worth))

    def _more_folds(self) -> Iterator[None]:
        """Fit the models that count to more splits, where one leaves their errors uncertain."""
        first, blend = self.folds[0], self.blend()
        holes, evenness = (
            len(np.unique(first.split.holes)),
            first.split.evenness(first.blended(blend)),
        )
        affordable = SETTINGS.fold_samples / len(self.survey.entries)
        errors = {name: first.split.error(misfits) for name, misfits in first.misfits.items()}
        near = [name for name in errors if errors[name] < SETTINGS.hopeless * first.error(blend)]
        count = min(SETTINGS.enough_holes / (holes * max(evenness, 1 / 2)), SETTINGS.most_folds)
        if blend.is_train and evenness < SETTINGS.peaked:
            count = min(SETTINGS.peaked_holes / holes, SETTINGS.peaked_folds)
        for _ in range(1, 1 if self.search.is_exact else round(min(count, affordable))):
            fold = Fold(next(self._splits))
            for name in dict.fromkeys(["means", *blend.weights, *near]):
                fold.enter(name, self.contenders[name].fit(fold.split))
            if not self._journal.was_cut:
                self.folds.append(fold)
            yield
