"""Variational Bayes for a train of one rank, with no parameter that needs tuning."""

import math
from collections.abc import Generator
from dataclasses import dataclass

from ttrie.plugin import Iterate, Problem, Status, rounded
from ttrie_solvers._models import huber
from ttrie_solvers._models.train.descent import Means, descend, has_settled
from ttrie_solvers._models.train.free_energy import FreeEnergy

_FIRST_UPDATES = 4


@dataclass(frozen=True)
class Variational:
    """Alternates between the beliefs about all cores and a damped Gauss-Newton step on their means.

    `strength` multiplies the estimated noise, and with it all regularisation. `smooth` lists the
    modes whose slices vary smoothly, and `robust` selects Huber's loss. The run has settled when
    three iterations change the misfit by less than the share `settled`.
    """

    smooth: tuple[int, ...] = ()
    strength: float = 1.0
    robust: bool = False
    settled: float = 1e-3

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        objective = weighted = problem.objective
        variance = objective.mean_square - objective.mean**2
        if self.robust:
            variance = huber.about_the_mean(objective)[1]
        model = FreeEnergy(objective, self.smooth, variance, self.strength)
        means = Means.at(objective, model.fill_unseen(rounded(problem.start())))
        yield Iterate(means.cores, objective.residual(means.cost))
        misfits: list[float] = []
        damping, inliers = 0.0, math.inf
        while not has_settled(misfits, self.settled):
            if self.robust:
                weighted, inliers = huber.reweighted(objective, means.cores)
                means = Means.at(weighted, means.cores)
                model.follow_weights(weighted)
            misfits.append(min(2 * means.cost, inliers))
            for _ in range(_FIRST_UPDATES if len(misfits) == 1 else 1):
                model.update(means.cores, misfits[-1])
            means, step = descend(weighted, model, means, damping)
            damping = damping / 3 if step == 1 else max(4 * damping, 0.1)
            cost = objective.cost(means.cores) if self.robust else means.cost
            yield Iterate(means.cores, objective.residual(cost), step=step)
        return Status.STATIONARY
