"""Growing the rank one bond at a time, for as long as held-out entries gain from it."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ttrie.plugin import (
    MAX_RANK,
    Cores,
    Iterate,
    Objective,
    Problem,
    Solver,
    Status,
    capped_rank,
    follow,
    get_solver,
    rank_of,
    rounded,
    solve,
    steepest_widening,
    unknowns,
)
from ttrie_solvers._options import check_number

# One bond often pays only once its neighbours have grown, and held-out errors are noisy. So the
# search goes on from a fit that is a little worse than the best, for a few sweeps over the bonds.
_TOLERATED = 1.2
_PATIENCE = 2
_CLEAR_GAIN = 0.99
# Some tensors are not predicted at all until the rank is nearly right. While the error is above
# this, only the ceiling ends the search.
_CLUELESS = 0.9
# A train with no mean may have no good part of rank 1 to grow from. So if the error stays above
# this, the search also tries the default start at these ranks, which finds all parts at once.
_POOR = 0.5
_FRESH_RANKS = 2, 3, 4, 6, 9, 13
_SAMPLES_PER_UNKNOWN = 2
_NO_GAIN = 0.98  # zero has an error of 1, and the best of many trials is lucky

Rank = tuple[int, ...]


@dataclass(frozen=True)
class RankIncreasing:
    """Start at rank 1 and raise one bond at a time, with `rank` as the ceiling.

    Each increase gets a short run of the inner solver, and is judged by the error on held-out
    entries. When no bond gains any more, increases that proved needless are undone. The train is
    then grown to the chosen rank on all samples, and a last run fits it. One iteration is one
    short run, or one iteration of the last run. The limits on the runs default to the paper's.

    Parameters
    ----------
    solver : str or solver object
        The inner solver.
    stage_iter : int
        The most iterations of each short run.
    final_iter : int or None
        The most iterations of the last run. With None only `max_iter` limits it.
    stage_tol : float
        The relative residual that ends a short run, and the search.
    min_change : float
        The relative change of the residual that ends any run.
    held_out : float
        The share of the samples that judges increases. If it holds none, the residual judges.

    Examples
    --------
    >>> import numpy as np, ttrie
    >>> table = np.add.outer(np.arange(30.0), np.arange(30.0))
    >>> ttrie.complete(table, 4, solver=RankIncreasing("rgn-quotient")).tensor.rank
    (1, 2, 1)
    """

    solver: str | Solver = "rcg-quotient"
    stage_iter: int = 15
    final_iter: int | None = 20
    stage_tol: float = 1e-5
    min_change: float = 1e-3
    held_out: float = 0.1

    def __post_init__(self) -> None:
        get_solver(self.solver)
        check_number(self, "stage_iter", 1)
        if self.final_iter is not None:
            check_number(self, "final_iter", 0)
        check_number(self, "stage_tol", 0.0)
        check_number(self, "min_change", 0.0)
        check_number(self, "held_out", 0.0, 1.0)

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        last = problem.resumed
        if last is None or last.provisional:
            for last in _Search(self, problem).progress():
                yield last
        assert last is not None
        limit = problem.max_iter if self.final_iter is None else self.final_iter
        final = _stage(self, problem, last.cores, problem.tol, limit)
        error = last.validation_error
        failed = error is not None and error > _NO_GAIN and last.residual > self.stage_tol
        for run in follow(get_solver(self.solver), final):
            # The start repeats the last fit, which must not pass for a residual that has settled.
            step = run.iterate.step if len(run.history) > 1 else 0.0
            yield replace(run.iterate, step=step, validation_error=error, provisional=failed)
        return Status.NOTHING_PREDICTED if failed else run.status


def _stage(
    options: RankIncreasing, problem: Problem, cores: Cores, tol: float, max_iter: int
) -> Problem:
    limits: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "min_change": options.min_change}
    return replace(problem, rank=rank_of(cores), init=cores, resumed=None, **limits)


class _Fit(NamedTuple):
    cores: Cores
    residual: float
    error: float


class _Search:
    """The search for a rank. Its phases yield the best fit so far after each short run."""

    def __init__(self, options: RankIncreasing, problem: Problem) -> None:
        self._options, self._problem, self._whole = options, problem, problem.objective
        self._judge = self._whole.part(0.0, options.held_out, seed=problem.seed)
        self._training = self._whole.part(options.held_out, 1.0, seed=problem.seed)
        if not (self._judge.mean_square and self._training.mean_square):
            self._judge = self._training = self._whole
        self._shape, self._goal = self._whole.shape, options.stage_tol
        self._ceiling = capped_rank(self._shape, problem.rank or MAX_RANK)
        self._bonds = range(1, len(self._shape))
        self._rng = np.random.default_rng(problem.seed)

    def progress(self) -> Iterator[Iterate]:
        shown = report = None
        for best in self._best_fits():
            if best is not shown or report is None:
                residual = self._whole.residual(self._whole.cost(best.cores))
                error = None if self._judge is self._whole else best.error
                report = Iterate(best.cores, residual, validation_error=error, provisional=True)
            shown = best
            yield report

    def _best_fits(self) -> Iterator[_Fit]:
        lowest = capped_rank(self._shape, 1)
        start = replace(self._problem, objective=self._training, rank=lowest).start()
        yield _Fit(start, math.nan, self._error(start))
        yield (first := self._fit(self._training, start))
        best = yield from self._grow(first)
        if best.error > _POOR and (fresh := (yield from self._start_afresh(best))) is not best:
            best = yield from self._grow(fresh)
        best = yield from self._prune(best)
        if self._judge is not self._whole and best.residual > self._goal:
            yield from self._regrow(first, best)

    def _grow(self, best: _Fit) -> Generator[_Fit, None, _Fit]:
        current, idle_sweeps = best, 0
        while idle_sweeps < _PATIENCE:
            idle_sweeps, before = idle_sweeps + 1, current
            for bond in self._bonds:
                if trial := self._raised(self._training, current, bond, self._ceiling):
                    if trial.error < _TOLERATED * best.error:
                        current = trial
                    if trial.error < _CLEAR_GAIN * best.error:
                        best, idle_sweeps = trial, 0
                    yield best
            if self._problem.rank and best.error > _CLUELESS and current is not before:
                idle_sweeps = 0
        return best

    def _start_afresh(self, best: _Fit) -> Generator[_Fit, None, _Fit]:
        ceilings = ([min(size, top) for top in self._ceiling] for size in _FRESH_RANKS)
        for rank in sorted({capped_rank(self._shape, ceiling) for ceiling in ceilings}):
            too_large = _SAMPLES_PER_UNKNOWN * unknowns(self._shape, rank) > self._training.size
            if too_large or best.error <= _POOR:
                break
            fresh = replace(self._problem, objective=self._training, rank=rank, init=None)
            # Such a start is far off, so it gets a second short run.
            trial = self._fit(self._training, self._fit(self._training, fresh.start()).cores)
            if trial.error < _CLUELESS * min(1.0, best.error):
                best = trial
            yield best
        return best

    def _prune(self, best: _Fit) -> Generator[_Fit, None, _Fit]:
        """Undo the increases that were only tolerated, and stayed on beside ones that helped."""
        error, residual = best.error / _CLEAR_GAIN, best.residual * _TOLERATED
        for bond in self._bonds:
            while rank := self._changed(best, bond, -1):
                trial = self._fit(self._training, rounded(best.cores, rank))
                harmless = trial.error <= error and trial.residual <= residual
                if harmless or trial.residual <= self._goal:
                    best = trial
                yield best
                if best is not trial:
                    break
        return best

    def _regrow(self, first: _Fit, best: _Fit) -> Iterator[_Fit]:
        """Grow to the chosen rank again, on all samples, and keep that if it fits them better.

        Samples that join only at the end find the components already spent, and are then fitted
        by spikes.
        """
        error, current, before = best.error, first, None
        yield (best := self._fit(self._whole, best.cores)._replace(error=error))
        while current is not before:
            before = current
            for bond in self._bonds:
                if trial := self._raised(self._whole, current, bond, rank_of(best.cores)):
                    current = trial
                    yield best
        if current is not first and current.residual < best.residual:
            yield current._replace(error=error)

    def _raised(self, samples: Objective, fit: _Fit, bond: int, ceiling: Rank) -> _Fit | None:
        rank = self._changed(fit, bond, +1)
        if fit.residual <= self._goal or not rank or rank[bond] > ceiling[bond]:
            return None
        if unknowns(self._shape, rank) > samples.size:
            return None
        # A random direction tends to settle on a few outlying samples, and never leaves them.
        passes = samples.cost_gradient, samples.curvature
        wider = steepest_widening(fit.cores, bond, *passes, self._rng)
        return self._fit(samples, wider) if wider else None

    def _changed(self, fit: _Fit, bond: int, change: int) -> Rank | None:
        """Return the rank with one bond changed, if the shape allows it."""
        rank = tuple(size + change * (k == bond) for k, size in enumerate(rank_of(fit.cores)))
        return rank if rank[bond] and capped_rank(self._shape, rank) == rank else None

    def _fit(self, samples: Objective, cores: Cores) -> _Fit:
        options, problem = self._options, replace(self._problem, objective=samples)
        stage = _stage(options, problem, cores, options.stage_tol, options.stage_iter)
        last = solve(get_solver(options.solver), stage).iterate
        return _Fit(last.cores, last.residual, self._error(last.cores))

    def _error(self, cores: Cores) -> float:
        return self._judge.residual(self._judge.cost(cores))
