"""Fits to all samples at one rank, with nothing held out."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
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
    like,
    rank_of,
    rounded,
    steepest_widening,
)
from ttrie_solvers._auto.finish import finish
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.trials import Fit
from ttrie_solvers._models.field import unknowns_of

Stage: TypeAlias = Generator[Iterate, None, Run]
"""Yields all iterates but the last, which it returns within its run. Each names its method."""

# A residual has stopped falling unless it shrinks to this share within a few iterations.
_FALLING = 0.7
# The quotient metric counts a change of scale once per core, which slows long trains down.
_LONG_TRAIN = 12
# Directions below this share of the residual are dead, and new ones must leave this share of it.
_NEGLIGIBLE, _REVIVAL_GAIN = 0.3, 0.85
_MOST_REVIVALS = 8


def quick_fit(problem: Problem, *, patient: bool) -> Stage:
    """Run conjugate gradients until they converge or, unless `patient`, slow down."""
    name = "rcg-embedded" if len(problem.objective.shape) > _LONG_TRAIN else "rcg-quotient"
    for run in follow(get_solver(name), problem):
        run = _named(run, name)
        if run.status is not Status.RUNNING or not (patient or _falling(run, 15)):
            break
        yield run.iterate
    return run


def variational_fit(problem: Problem, fit: Fit, *, iterations: int, settled: float) -> Stage:
    """Run variational steps, and let Gauss-Newton finish if they show the data to be exact.

    Past `iterations`, the steps go on only while the residual falls.
    """
    handover = 0.0 if fit.robust or fit.smooth else epsilon(fit.cores[0]) ** (1 / 3)
    for run in follow(fit.solver(settled), replace(problem, init=fit.cores)):
        run = _named(run, fit.method)
        if len(run.history) > iterations and not (fit.robust or _falling(run, 3)):
            return run._replace(status=Status.STATIONARY)
        if run.status is not Status.RUNNING:
            return run
        if len(run.history) > 3 and _falling(run, 3) and run.iterate.residual < handover:
            break
        yield run.iterate
    problem = replace(problem, init=run.iterate.cores)
    for run in follow(get_solver("rgn-quotient"), problem):
        run = _named(run, "rgn-quotient")
        if run.status is Status.RUNNING:
            yield run.iterate
    return run


def revived(problem: Problem, fit: Fit, run: Run) -> Stage:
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
        wider = replace(fit, cores=_raised_by_one(objective, cores, ceiling, rng))
        again = yield from variational_fit(problem, wider, iterations=15, settled=3e-3)
        if not again.iterate.residual < _REVIVAL_GAIN * run.iterate.residual:
            break
        run = again
    return run


def on_all_samples(problem: Problem, fit: Fit, cell: Sequence[int]) -> Stage:
    """Take a fit to a subsample on to all samples. `cell` is the shape of the holes."""
    objective, count = problem.objective.permuted(fit.modes), unknowns_of(fit.cores)
    problem = replace(problem, objective=objective, init=None, resumed=None)
    fit = replace(fit, cores=[like(core, objective.reference) for core in fit.cores])
    if fit.robust or objective.size < SETTINGS.ample * count:
        return (yield from variational_fit(problem, fit, iterations=30, settled=3e-3))
    for run in follow(_Finish(cell), replace(problem, init=fit.cores)):
        if run.status is Status.RUNNING:
            yield run.iterate
    return run


@dataclass(frozen=True)
class _Finish:
    cell: Sequence[int]

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        return finish(replace(problem, init=None), problem.start(), self.cell)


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


def _named(run: Run, method: str) -> Run:
    return run._replace(iterate=replace(run.iterate, choices={"method": method}))


def _raised_by_one(
    objective: Objective, cores: Cores, ceiling: Sequence[int], rng: np.random.Generator
) -> Cores:
    """Add the direction of steepest descent at each bond that is below its ceiling."""
    for bond in range(1, len(cores)):
        higher = tuple(size + (k == bond) for k, size in enumerate(rank_of(cores)))
        if higher[bond] <= ceiling[bond] and capped_rank(objective.shape, higher) == higher:
            passes = objective.cost_gradient, objective.curvature
            cores = steepest_widening(cores, bond, *passes, rng) or cores
    return cores
