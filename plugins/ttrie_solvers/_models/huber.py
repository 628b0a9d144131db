"""Huber's loss, as weights that follow the fit."""

import math
from dataclasses import replace

from ttrie.plugin import Cores, Objective, Problem, constant_train

# For Gaussian misfits, in medians of their size: the usual threshold, and the standard deviation.
_THRESHOLD, _DEVIATION = 2.0, 1.483
_MOST_ROUNDS = 12


def reweighted(objective: Objective, cores: Cores) -> tuple[Objective, float]:
    """Return the objective under Huber's weights at `cores`, and the variance of the inliers."""
    (median,) = objective.misfit_quantiles(cores, [0.5])
    return objective.reweighted(cores, _THRESHOLD * median), (_DEVIATION * median) ** 2


def about_the_mean(objective: Objective) -> tuple[Objective, float]:
    """Do as `reweighted` for a constant fit, whose level outliers must not set."""
    level = 0.0
    for _ in range(_MOST_ROUNDS):
        flat = constant_train(objective.shape, level, objective.reference)
        weighted, variance = reweighted(objective, flat)
        if (weighted.mean - level) ** 2 <= 0.01 * variance:
            break
        level = weighted.mean
    return weighted, variance


def start(problem: Problem, robust: bool) -> Cores:
    """Return the problem's start, from samples whose outliers are muted if `robust`."""
    if robust and problem.init is None:
        problem = replace(problem, objective=about_the_mean(problem.objective)[0])
    return problem.start()


def inlier_unit(objective: Objective) -> float:
    """Return the unit in which the inliers are of order 1, however large the outliers."""
    weighted, variance = about_the_mean(objective)
    return max(math.sqrt(variance + weighted.mean**2), 1e-12)
