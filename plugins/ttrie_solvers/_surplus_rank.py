"""Getting past trains that are nearly of a lower rank than they are stored with.

There the manifold has an edge. Steps of the embedded geometry stop being what their lifts
predict, and in the quotient the surplus shrinks only in proportion to its own square. A run at
the lower rank has neither trouble, and its result is a train of the full rank too.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import wraps
from typing import Any, TypeAlias

import numpy as np

from ttrie.plugin import Cores, Iterate, Problem, Status, epsilon, rank_of, rounded, widened

Iterates: TypeAlias = Generator[Iterate, None, Status | None]

# A run is looked at after 16, 32, 64, ... iterations, so that trials take a bounded share of it.
_FIRST_LOOK = 16
# It crawls if half of its iterations gain less than this factor, which a trial must then gain.
_GOOD_GAIN = 10
# Above this residual, a weak direction is more likely still to be found than to be surplus.
_LARGEST_RESIDUAL = 0.01
_ITERATIONS_TO_HALVE = 4


def past_surplus_rank(steps: Callable[[Any, Problem], Iterator[Iterate]]) -> Any:
    """Where a solver stalls or crawls, let it go on from a fit of lower rank if that is better."""

    @wraps(steps)
    def iterate(solver: Any, problem: Problem) -> Iterates:
        def run(start: Cores) -> Iterator[Iterate]:
            return steps(solver, replace(problem, init=start))

        iterates, residuals = steps(solver, problem), []
        while True:
            for last in iterates:
                yield last
                residuals.append(last.residual)
                goal = last.residual / _GOOD_GAIN
                if _crawls(residuals) and (better := _lower_fit(run, last, problem.tol, goal)):
                    break
            else:
                if not (better := _lower_fit(run, last, problem.tol, last.residual / 2)):
                    return Status.RANK_DEFICIENT if _is_deficient(last) else None
            iterates = run(better)

    return iterate


def _crawls(residuals: list[float]) -> bool:
    count = len(residuals)
    due = count >= _FIRST_LOOK and count.bit_count() == 1
    return due and residuals[count // 2] < _GOOD_GAIN * residuals[-1]


def _lower_fit(
    run: Callable[[Cores], Iterator[Iterate]], last: Iterate, tol: float, goal: float
) -> Cores | None:
    """Fit without the weak directions; return that at the full rank if it gets below `goal`."""
    if not 100 * epsilon(last.cores[0]) < last.residual < _LARGEST_RESIDUAL:
        return None
    residual, rank = last.residual, rank_of(last.cores)
    tried = rank
    # The samples hide part of a surplus, so the first cut is well above the residual.
    # The last two are below it, and spare a real direction that is as weak as the misfit.
    for level in math.sqrt(residual), 3 * residual, residual / 3, residual / 100:
        lower = rounded(last.cores, tol=level)
        if rank_of(lower) in (rank, tried):
            continue
        tried, fit = rank_of(lower), _while_gaining(run(lower), tol)
        if fit.residual < goal:
            # Rounding gives the empty directions a basis, along which they can grow again.
            return rounded(widened(fit.cores, rank, np.random.default_rng(0), 0.0))
    return None


def _while_gaining(iterates: Iterator[Iterate], tol: float) -> Iterate:
    mark = math.inf
    for number, last in enumerate(iterates):
        if last.residual <= tol / 2:
            break
        if number % _ITERATIONS_TO_HALVE == 0:
            if not last.residual < mark / 2:
                break
            mark = last.residual
    return last


def _is_deficient(last: Iterate) -> bool:
    """Whether some direction is so weak that the Gram matrices lose it to rounding."""
    level = 3 * math.sqrt(epsilon(last.cores[0]))
    return rank_of(rounded(last.cores, tol=level)) != rank_of(last.cores)
