from itertools import islice, pairwise

import numpy as np
import pytest

import ttrie
from asv_bench.workloads import WORKLOADS, relative_error
from tests.helpers import dense, error, objective_of, random_cores, regauged, sampled, strict
from ttrie.plugin import Problem, get_solver

SOLVERS = ["rgd-quotient", "rcg-quotient"]
SHAPE = (9, 8, 10)


@pytest.mark.parametrize("put", [np.asarray, strict], ids=["numpy", "strict"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_recovers_a_tensor_and_never_raises_the_residual(solver, put):
    truth, indices, values = sampled(SHAPE, 2, 400)
    result = ttrie.complete(ttrie.Observations(put(indices), put(values)), 2, solver=solver)
    assert result.status is ttrie.Status.CONVERGED and error(result.tensor, truth) < 1e-8
    assert all(after.residual < before.residual for before, after in pairwise(result.history))


@pytest.mark.parametrize("put", [np.asarray, strict], ids=["numpy", "strict"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_iterates_do_not_depend_on_the_gauge(solver, put):
    _, indices, values = sampled(SHAPE, 3, 400)
    objective, rng = objective_of(put(indices), put(values), SHAPE), np.random.default_rng(5)
    start = random_cores(SHAPE, 3, rng)
    first, second = (
        islice(get_solver(solver).iterate(Problem(objective, init=[*map(put, cores)])), 6)
        for cores in (start, regauged(start, rng)[0])
    )
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(dense(one.cores), dense(other.cores), atol=1e-7)


@pytest.mark.parametrize("name", WORKLOADS)
def test_the_speed_workloads_are_recovered_off_the_samples(name):
    workload = WORKLOADS[name]
    truth, indices, values = workload.draw()
    observations = ttrie.Observations(indices, values, workload.shape)
    result = ttrie.complete(observations, workload.rank, solver="rcg-quotient")
    assert result.converged and relative_error(result.tensor, truth) <= 1e-9
