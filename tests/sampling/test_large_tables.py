"""The tuned passes on tables too large for the cache, against the portable ones."""

import numpy as np
import pytest

from tests.helpers import flat, random_cores
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Units

CASES = {
    "slabs of both ends": ((700, 3, 900), 6),
    "slabs of a matrix": ((2200, 2100), 3),
    "long batches, no mirror, several tiles": ((12, 1100, 20, 19), (1, 3, 10, 17, 1)),
    "narrow tiles without a mirror": ((5, 1100, 1050, 4), 3),
}


@pytest.mark.parametrize("shape, rank", CASES.values(), ids=CASES)
def test_large_tables_give_the_portable_answers(shape, rank):
    rng, count = np.random.default_rng(0), 10_000
    cores, direction = random_cores(shape, rank, rng), random_cores(shape, rank, rng)
    columns = tuple(rng.integers(0, size, count, np.int32) for size in shape)
    samples = Samples(columns, rng.standard_normal(count), rng.random(count))

    def answers(engine):
        passes = Passes(samples, shape, tuple(range(len(shape) + 1)), Units(), engine)
        cost, gradient = passes.cost_gradient(cores)
        products = passes.hessian(cores, direction), passes.gauss_newton(cores, direction)
        return cost, passes.curvature(cores, direction), *map(flat, (gradient, *products))

    for tuned, portable in zip(answers(Engine(True, 2)), answers(Engine(False))):
        assert np.linalg.norm(tuned - portable) <= 1e-12 * np.linalg.norm(portable)
