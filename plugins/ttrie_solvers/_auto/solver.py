"""`Auto`: the cheapest method that the samples allow."""

import operator
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ttrie.plugin import Iterate, Problem, Run, Status, epsilon, rank_of, unknowns, widened
from ttrie_solvers._auto.stages import is_recovered, quick, revived, variational_fit
from ttrie_solvers._auto.trials import Fit
from ttrie_solvers._auto.validation import Validation
from ttrie_solvers._models import huber

# With this many samples per unknown, regularisation changes nothing.
_PLENTIFUL = 200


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
        if self.loss == "huber":
            return huber.in_inlier_units(self._iterate, problem)
        return self._iterate(problem)

    def _iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        order, resumed = len(problem.objective.shape), problem.resumed
        fit = Fit((), tuple(range(order)), self._forced_smooth(order), robust=self.loss == "huber")
        direct = None
        if resumed is not None and resumed.validation_error is not None:
            kept = {name: resumed.choices[name] for name in ("smooth", "strength")}
            kept["method"] = "splines" if resumed.choices["method"] == "splines" else fit.method
            fit = replace(fit, cores=problem.start(), modes=resumed.modes or fit.modes, **kept)
        elif problem.rank is not None:
            direct, enough = yield from self._at_rank(problem, problem.rank, fit)
            # A user's start may have seen every sample, so none can be held out from it.
            if enough or (problem.init is not None and resumed is None):
                return (yield from _finish(direct))

        validation = Validation(problem)
        if not validation.possible:
            if direct is None:
                lowest = (1,) * (order + 1)
                direct, _ = yield from self._at_rank(replace(problem, rank=lowest), lowest, fit)
            return (yield from _finish(direct))
        for best, found in validation.search(fit, self._may_smooth(problem)):
            if direct is not None and (found.validation_error or 0) > 2 * direct.iterate.residual:
                yield direct.iterate
            else:
                yield _labelled(problem, best, None, found, best.method)
        label = partial(_labelled, problem, best, validation.assess(best, found))
        final = yield from variational_fit(problem, best, label, iterations=30, settled=3e-3)
        return (yield from _finish(final))

    def _at_rank(
        self, problem: Problem, rank: tuple[int, ...], fit: Fit
    ) -> Generator[Iterate, None, tuple[Run, bool]]:
        """Fit all samples at `rank`, and say whether that leaves nothing to validate."""
        objective, start = problem.objective, huber.start(problem, fit.robust)
        label, shares = partial(_labelled, problem, fit, None), objective.slice_weights()
        oversampling = objective.size / unknowns(objective.shape, rank)
        determined = oversampling >= 1 and all(
            share[share > 0].min() * objective.size >= rank[k] * rank[k + 1]
            for k, share in enumerate(shares)
        )
        # Only validation can tell whether to interpolate a slice that was never observed.
        gapless = all(shares[mode].all() for mode in self._may_smooth(problem))
        if determined and not fit.smooth and not fit.robust:
            plentiful = oversampling >= _PLENTIFUL
            run = yield from quick(replace(problem, init=start), label, patient=plentiful)
            if is_recovered(objective, run) or (plentiful and run.status.converged):
                return run, gapless
            yield run.iterate
        fit = replace(fit, cores=start)
        run = yield from variational_fit(problem, fit, label, iterations=60, settled=1e-3)
        if determined and not fit.smooth and not fit.robust:
            run = yield from revived(problem, fit, label, run)
        return run, gapless and oversampling >= 1 and is_recovered(objective, run)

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

    def _may_smooth(self, problem: Problem) -> tuple[int, ...]:
        ordered = problem.ordered or (None,) * len(problem.objective.shape)
        modes = (mode for mode, known in enumerate(ordered) if known is not False)
        return tuple(modes) if self.smooth is None else ()


def _labelled(
    problem: Problem, fit: Fit, assessed: Iterate | None, iterate: Iterate, method: str
) -> Iterate:
    """Complete an iterate for the user. It is provisional until a search has been `assessed`."""
    cores, measured = iterate.cores, assessed or iterate
    if problem.rank is not None and problem.rank != rank_of(cores):
        # Directions that the samples do not support return as zeros, up to rounding.
        cores = widened(cores, problem.rank, np.random.default_rng(0), epsilon(cores[0]) ** 2)
    loss = "huber" if fit.robust else "squared"
    return replace(
        iterate,
        cores=cores,
        modes=fit.modes,
        validation_error=measured.validation_error,
        held_out=measured.held_out,
        choices={"method": method, "loss": loss, "smooth": fit.smooth, "strength": fit.strength},
        provisional=assessed is None,
    )


def _finish(run: Run) -> Generator[Iterate, None, Status]:
    yield replace(run.iterate, provisional=False)
    return run.status
