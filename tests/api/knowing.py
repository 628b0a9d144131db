"""A solver that knows the answer, for tests of all that surrounds a solver."""

from dataclasses import dataclass, field

import numpy as np

from ttrie._arrays import like
from ttrie._cores.spread import Spread
from ttrie.plugin import Iterate

SHAPE = (4, 5, 6)
_rng = np.random.default_rng(0)
_RANK = (1, 2, 2, 1)
CORES = [_rng.normal(size=(a, n, b)) for a, n, b in zip(_RANK, SHAPE, _RANK[1:])]
TRUTH = np.einsum("aib,bjc,ckd->ijk", *CORES)
HOLES = _rng.random(SHAPE) < 0.3
HOLED = np.where(HOLES, np.nan, TRUTH)

LOG_SCALE = [_rng.uniform(-1, 0.8, (1, n, 1)) for n in SHAPE]
BY_LEVEL = np.array([[-1.0, 0.0, 0.0, 1.5], [0.3, -0.5, -0.5, 0.4]])
QUANTILES = np.array([[0.001, 0.05, 0.5, 0.95, 0.999], [-2.0, -0.5, 0.1, 0.7, 3.0]])
COVERAGE = np.array([[0.5, 0.9, 0.99], [0.52, 0.89, 0.985]])


def unit_of(holed):
    return np.sqrt(np.nanmean(holed**2))


def interval_end(share, unit):
    """The formula of `Spread`, computed densely."""
    log_scale = np.einsum("aib,bjc,ckd->ijk", *LOG_SCALE) + np.interp(TRUTH / unit, *BY_LEVEL)
    return TRUTH + unit * np.exp(log_scale) * np.interp(share, *QUANTILES)


@dataclass
class Knowing:
    """Yields TRUTH as a train that runs backwards, and keeps the problem that it was given."""

    unit: float = unit_of(HOLED)
    fields: dict = field(default_factory=dict)
    quantiles: np.ndarray = field(default_factory=lambda: QUANTILES)

    def iterate(self, problem):
        self.problem = problem

        def backwards(cores):
            return [like(core.T.copy(), problem.objective.reference) for core in reversed(cores)]

        spread = Spread(backwards(LOG_SCALE), BY_LEVEL, self.quantiles, COVERAGE)
        cores = backwards([CORES[0] / self.unit, *CORES[1:]])
        yield Iterate(cores, 0.0, modes=(2, 1, 0), **{"spread": spread, **self.fields})


class Listening:
    """Keeps the problem that it was given, and answers with a constant."""

    def iterate(self, problem):
        self.problem, objective = problem, problem.objective
        yield Iterate([like(np.ones((1, n, 1)), objective.reference) for n in objective.shape], 0.0)
