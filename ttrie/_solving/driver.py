"""The one loop that runs every solver."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ttrie._arrays import Array, checked_factorisations
from ttrie._cores.matrices import all_finite
from ttrie._cores.ranks import rank_of
from ttrie._native.replay import context_of_a_run
from ttrie._solving.problem import Iterate, Problem, Solver
from ttrie._solving.stopping import Record, Status, reason_to_stop


class Run(NamedTuple):
    """A run so far: its latest iterate, its status, and one record per iterate."""

    iterate: Iterate
    status: Status
    history: tuple[Record, ...]


def follow(solver: Solver, problem: Problem, history: tuple[Record, ...] = ()) -> Iterator[Run]:
    """Yield the run after each iterate, until one whose status is not `Status.RUNNING`.

    `history` holds the records that precede the start, if the run is a resumed one.
    """
    began = time.perf_counter() - (history[-1].seconds if history else 0.0)
    iterates, run = solver.iterate(problem), None
    context = context_of_a_run()
    while run is None or run.status is Status.RUNNING:
        iterate = context.run(_next_finite, iterates, problem.objective.reference)
        if isinstance(iterate, Iterate):
            seconds = time.perf_counter() - began
            measures = iterate.residual, iterate.gradient_norm, iterate.step
            history += (Record(*measures, rank_of(iterate.cores), seconds),)
            run = Run(iterate, reason_to_stop(problem, iterate, history), history)
        elif run is not None:
            run = run._replace(status=iterate)
        else:
            raise ValueError(
                f"{solver!r} found no finite starting point; "
                "check that init has about the scale of the values, or leave it out"
            )
        yield run


def solve(solver: Solver, problem: Problem) -> Run:
    """Run a solver until one of the problem's stopping rules holds."""
    for run in follow(solver, problem):
        last = run
    return last


def watch(runs: Iterator[Run], observe: Callable[[Run], bool]) -> Run:
    """Show each state of a run to `observe`, and keep the latest if it says stop, or on Ctrl-C."""
    run = None
    try:
        for run in runs:
            if observe(run) and run.status is Status.RUNNING:
                return run._replace(status=Status.STOPPED)
    except KeyboardInterrupt:
        if run is None:
            raise
        return run._replace(status=Status.INTERRUPTED)
    assert run is not None
    return run


def _next_finite(iterates: Iterator[Iterate], reference: Array) -> Iterate | Status:
    try:
        # Trial steps may overflow. Solvers reject those, and the rest is caught below.
        with np.errstate(all="ignore"), checked_factorisations(reference):
            iterate = next(iterates)
    except StopIteration as end:
        return end.value or Status.STALLED
    except np.linalg.LinAlgError:
        return Status.DIVERGED
    finite = math.isfinite(iterate.residual) and all_finite(iterate.cores)
    return iterate if finite else Status.DIVERGED
