"""Searching on held-out samples, and saying how far the winner can be trusted."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

from ttrie.plugin import Iterate, Objective, Problem, rank_of
from ttrie_solvers._auto.holdout import Holdout, hole_pattern
from ttrie_solvers._auto.search import Search
from ttrie_solvers._auto.trials import Fit, Trials

_SEARCH_SAMPLES, _SEARCH_SAMPLES_PER_SLICE = 500_000, 200
_MIN_HELD = 4
# Fewer held-out cells than this call for more folds. Where a few cells carry most of the error,
# each counts for less, down to this share.
_ENOUGH_CELLS, _LEAST_SHARE, _MOST_FOLDS = 500, 1 / 3, 10


class Validation:
    """One split of the samples, or of a subsample if they are many."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sample = _subsample(problem.objective, problem.seed)
        self._pattern = hole_pattern(problem.objective)
        self._trials = self._fold(0, problem)

    @property
    def possible(self) -> bool:
        return self._trials.holdout().size >= _MIN_HELD

    def search(self, start: Fit, may_smooth: tuple[int, ...]) -> Iterator[tuple[Fit, Iterate]]:
        """Yield the best fit so far after each trial, with its residual and held-out error."""
        trials, reorder = self._trials, self._problem.rank is None
        start = trials.scored(start) if start.cores else trials.constant(start)
        leader = None
        for best in Search(trials, may_smooth, reorder).run(start):
            if best is not leader:
                leader, holdout = best, trials.holdout(best.modes)
                residual = holdout.train.residual(holdout.train.cost(best.cores))
                iterate = Iterate(best.cores, residual, validation_error=holdout.error(best.cores))
            yield best, iterate

    def assess(self, best: Fit, iterate: Iterate) -> Iterate:
        """Firm up the held-out error of the winner, and warn if the mean does as well."""
        trials, holdout = self._trials, self._trials.holdout(best.modes)
        errors, exact = [iterate.validation_error or 0.0], best.score <= trials.exact
        if not exact and trials.explains_little(best, 0.98):
            warnings.warn(
                "the fit predicts held-out entries no better than their mean does; the samples "
                "may be too few or too noisy, or the tensor not of low rank",
                stacklevel=1,
            )
        for fold in range(1, 1 if exact else self._folds(best)):
            again = self._fold(fold, replace(self._problem, rank=rank_of(best.cores)))
            if again.holdout().size and not again.out_of_time():
                # The winner has seen this fold, so only its choices carry over, not its cores.
                fit = Search(again, (), False).retrace(best)
                if not again.out_of_time():
                    errors.append(again.holdout(fit.modes).error(fit.cores))
        pairs = holdout.comparison(best.cores)
        # Refits are rougher than the winner, and one poor one would swamp a mean of squares.
        return replace(iterate, validation_error=fmean(errors), held_out=pairs)

    def _folds(self, best: Fit) -> int:
        holdout = self._trials.holdout(best.modes)
        share = 1.0 if best.robust else max(_LEAST_SHARE, holdout.evenness(best.cores))
        return min(_MOST_FOLDS, math.ceil(_ENOUGH_CELLS / (share * holdout.cells())))

    def _fold(self, fold: int, problem: Problem) -> Trials:
        return Trials(problem, Holdout.split(self._sample, self._pattern, problem.seed, fold))


def _subsample(objective: Objective, seed: int) -> Objective:
    wanted = max(_SEARCH_SAMPLES, _SEARCH_SAMPLES_PER_SLICE * sum(objective.shape))
    if objective.size <= wanted:
        return objective
    return objective.part(0, wanted / objective.size, seed=seed + 1)
