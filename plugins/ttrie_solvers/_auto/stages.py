"""Fits to all samples at one rank: a quick one, and a sturdy one."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ttrie import TensorTrain
from ttrie.plugin import (
    Cores,
    Iterate,
    Objective,
    Problem,
    Run,
    Status,
    capped_rank,
    epsilon,
    follow,
    get_solver,
    rank_of,
    rounded,
)
from ttrie_solvers._auto.trials import Fit, raised_by_one

Label: TypeAlias = Callable[[Iterate, str], Iterate]
"""Adds the choices to an iterate of the method named."""

Stage: TypeAlias = Generator[Iterate, None, Run]
"""Yields all iterates but the last, which it returns within its run."""

# A residual has stopped falling unless it shrinks to this share within a few iterations.
_FALLING = 0.7
# The quotient metric counts a change of scale once per core, which slows long trains down.
_LONG_TRAIN = 12
# Directions below this share of the residual are dead, and new ones must leave this share of it.
_NEGLIGIBLE, _REVIVAL_GAIN = 0.3, 0.85
_MOST_REVIVALS = 8


def quick(problem: Problem, label: Label, *, patient: bool) -> Stage:
    """Run conjugate gradients until they converge or, unless `patient`, slow down."""
    name = "rcg-embedded" if len(problem.objective.shape) > _LONG_TRAIN else "rcg-quotient"
    for run in follow(get_solver(name), problem):
        run = run._replace(iterate=label(run.iterate, name))
        if run.status is not Status.RUNNING or not (patient or _falling(run, 15)):
            break
        yield run.iterate
    return run


def variational_fit(
    problem: Problem, fit: Fit, label: Label, *, iterations: int, settled: float
) -> Stage:
    """Run variational steps, and let Gauss-Newton finish if they show the data to be exact.

    Past `iterations`, the steps go on only while the residual falls.
    """
    problem = replace(problem, objective=problem.objective.permuted(fit.modes), init=fit.cores)
    handover = 0.0 if fit.robust or fit.smooth else epsilon(fit.cores[0]) ** (1 / 3)
    for run in follow(fit.solver(settled), problem):
        run = run._replace(iterate=label(run.iterate, fit.method))
        if len(run.history) > iterations and not (fit.robust or _falling(run, 3)):
            return run._replace(status=Status.STATIONARY)
        if run.status is not Status.RUNNING:
            return run
        if len(run.history) > 3 and _falling(run, 3) and run.iterate.residual < handover:
            break
        yield run.iterate
    problem = replace(problem, init=run.iterate.cores)
    for run in follow(get_solver("rgn-quotient"), problem):
        run = run._replace(iterate=label(run.iterate, "rgn-quotient"))
        if run.status is Status.RUNNING:
            yield run.iterate
    return run


def revived(problem: Problem, fit: Fit, label: Label, run: Run) -> Stage:
    """Replace the weakest directions of a settled fit, for as long as that lowers its residual.

    Variational steps can take a weak direction for noise and shrink it, and it never grows back.
    """
    objective, rng = problem.objective, np.random.default_rng(problem.seed)
    ceiling = rank_of(fit.cores)
    for _ in range(_MOST_REVIVALS):
        if run.status is not Status.STATIONARY:
            break
        yield run.iterate
        cores: Cores = rounded(run.iterate.cores, tol=_NEGLIGIBLE * run.iterate.residual)
        if rank_of(cores) == ceiling:
            cores = rounded(cores, capped_rank(objective.shape, [max(1, r - 1) for r in ceiling]))
        cores = raised_by_one(objective, cores, ceiling, rng)
        again = yield from variational_fit(
            problem, replace(fit, cores=cores), label, iterations=15, settled=3e-3
        )
        if not again.iterate.residual < _REVIVAL_GAIN * run.iterate.residual:
            break
        run = again
    return run


def is_recovered(objective: Objective, run: Run) -> bool:
    """Say whether a run fits exactly, and the samples would miss what a lower rank drops.

    A rank that is too high can fit the samples and hide the rest in the holes.
    """
    if run.status is not Status.CONVERGED:
        return False
    cores = run.iterate.cores
    norm = TensorTrain(cores).norm()
    negligible = max(100 * epsilon(cores[0]), run.iterate.residual**2)
    highest = max(rank_of(cores)) if norm else 1
    for ceiling in range(highest - 1, 0, -1 - highest // 16):
        lower = rounded(cores, capped_rank(objective.shape, ceiling))
        lost = 1 - (TensorTrain(lower).norm() / norm) ** 2
        if lost < negligible or 2 * objective.cost(lower) < 0.4 * lost:
            return False
    return True


def _falling(run: Run, window: int) -> bool:
    history = run.history
    return len(history) <= window or history[-1].residual < _FALLING * history[-1 - window].residual
