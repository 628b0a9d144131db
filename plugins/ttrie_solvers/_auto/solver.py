"""`Auto`: fit at the given rank if that is enough; else hold out, search, blend and refit."""

import operator
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ttrie.plugin import Iterate, Problem, Status, epsilon, like, rank_of, to_numpy, widened
from ttrie_solvers._auto.answers import Answers
from ttrie_solvers._auto.assessment import unvalidated
from ttrie_solvers._auto.contest import Contest
from ttrie_solvers._auto.diagnosis import warn_of_values
from ttrie_solvers._auto.known_rank import at_rank
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey, search_size
from ttrie_solvers._auto.trials import Fit
from ttrie_solvers._steps import mapped


@dataclass(frozen=True)
class Auto:
    """The default solver: it chooses the method, and whatever of the model is not given.

    Parameters
    ----------
    smooth : bool or sequence of int, optional
        The modes along which neighbouring slices are alike: all, none, or those listed. By
        default, those for which that predicts held-out entries better.
    loss : {"squared", "huber"}
        Give "huber" if some values are outliers.

    Examples
    --------
    >>> import numpy as np, ttrie
    >>> table = np.outer(np.arange(1.0, 11.0), np.arange(1.0, 11.0))
    >>> table[4, 5] = np.nan
    >>> result = ttrie.complete(table, solver=Auto(smooth=False))
    >>> result.tensor.rank, result.tensor.at([[4, 5]]).round(3)
    ((1, 1, 1), array([30.]))
    """

    smooth: bool | Sequence[int] | None = None
    loss: str = "squared"

    def __post_init__(self) -> None:
        if self.loss not in ("squared", "huber"):
            raise ValueError(f'loss must be "squared" or "huber", got {self.loss!r}')

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        order = len(problem.objective.shape)
        fit = Fit((), tuple(range(order)), self._forced_smooth(order), robust=self.loss == "huber")
        steps = _iterates(_at_hand(problem), fit, _ordered(problem) if self.smooth is None else ())
        return mapped(steps, lambda iterate: _dressed(problem, fit, iterate))

    def _forced_smooth(self, order: int) -> tuple[int, ...]:
        if self.smooth is None or isinstance(self.smooth, bool | np.bool_):
            return tuple(range(order)) if self.smooth else ()
        try:
            return tuple(sorted({range(order)[operator.index(mode)] for mode in self.smooth}))
        except (TypeError, IndexError):
            raise ValueError(
                f"smooth must be True, False or a list of modes from 0 to {order - 1}, "
                f"got {self.smooth!r}"
            ) from None


def _iterates(
    problem: Problem, fit: Fit, may_smooth: tuple[int, ...]
) -> Generator[Iterate, None, Status]:
    resumed, ordered = problem.resumed, (*fit.smooth, *may_smooth)
    state = resumed.state if resumed else {}
    if resumed and resumed.validation_error is not None:
        yield resumed
    elif problem.rank or problem.objective.size < SETTINGS.fewest_samples:
        # A user's start may have seen every sample, so none can be held out from it.
        must_do = state.get("must_do", problem.init is not None and not resumed)
        must_do |= problem.objective.size < SETTINGS.fewest_samples
        ranked = replace(problem, rank=problem.rank or (1,) * (len(fit.modes) + 1))
        if run := (yield from at_rank(ranked, fit, may_smooth, must_do=must_do)):
            yield unvalidated(run.iterate, problem, lambda: Survey(problem, (), fit.robust, False))
            return run.status

    survey, journal = Survey(problem, ordered, fit.robust), Journal(state, problem.deadline)
    warn_of_values(survey)
    contest = Contest(survey, journal, fit, may_smooth)
    answers = Answers(contest, journal)
    for _ in contest.run():
        if not journal.is_replaying:
            yield answers.so_far()
    return (yield from answers.final())


def _at_hand(problem: Problem) -> Problem:
    """Move a problem with few samples from a cluster or a device to the host."""
    objective = problem.objective.at_hand(search_size(problem))
    if objective is problem.objective:
        return problem
    init = problem.init and [to_numpy(core) for core in problem.init]
    resumed = problem.resumed and replace(problem.resumed, cores=init or ())
    return replace(problem, objective=objective, init=init, resumed=resumed)


def _ordered(problem: Problem) -> tuple[int, ...]:
    """Return the modes that have coordinates, or are not known to lack an order."""
    modes = range(len(problem.objective.shape))
    return tuple(
        mode
        for mode in modes
        if not problem.ordered
        or problem.ordered[mode] is not False
        or (problem.coordinates and problem.coordinates[mode] is not None)
    )


def _dressed(problem: Problem, fit: Fit, iterate: Iterate) -> Iterate:
    """Give an iterate the rank asked for, the samples' kind of array, and all of its choices."""
    objective = problem.objective
    cores = [like(core, objective.reference) for core in iterate.cores]
    if problem.rank is not None and problem.rank != rank_of(cores):
        # Directions that the samples do not support return as zeros, up to rounding.
        cores = widened(cores, problem.rank, np.random.default_rng(0), epsilon(cores[0]) ** 2)
    loss = "huber" if fit.robust else "squared"
    choices = {"method": fit.method, "loss": loss, "smooth": fit.smooth, "strength": fit.strength}
    return replace(iterate, cores=cores, choices={**choices, **iterate.choices})
