"""Solvers that are given a higher rank than the tensor has."""

from itertools import pairwise, product

import numpy as np
import pytest

import ttrie
from asv_bench.workloads import Workload
from tests.helpers import error, objective_of, random_cores, sampled
from ttrie.plugin import Iterate, Problem, capped_rank, solve
from ttrie_solvers._surplus_rank import past_surplus_rank

EIGHT = [f"{a}-{b}" for a, b in product(["rgd", "rcg", "rgn", "rtr"], ["quotient", "embedded"])]


@pytest.mark.parametrize("seed", [0, 2, 3])
@pytest.mark.parametrize("solver", EIGHT)
def test_a_rank_above_the_true_one_still_converges(solver, seed):
    truth, _, _ = sampled((6, 6, 6), 1, 216, seed)
    result = ttrie.complete(truth, 3, solver=solver, max_iter=150)
    assert result.status is ttrie.Status.CONVERGED and error(result.tensor, truth) < 1e-9
    assert {line.rank for line in result.history} == {(1, 3, 3, 1)}
    assert all(b.residual <= a.residual for a, b in pairwise(result.history))


@pytest.mark.parametrize("solver", ["rgd-quotient", "rgn-embedded"])
def test_so_it_does_with_holes(solver):
    truth, indices, values = Workload((7,) * 4, 2, 1440).draw(1)
    result = ttrie.complete(ttrie.Observations(indices, values), 3, solver=solver, max_iter=150)
    assert result.status is ttrie.Status.CONVERGED and error(result.tensor, truth.full()) < 1e-9


@pytest.mark.parametrize("first", [0, 2, 10])
@pytest.mark.parametrize("solver", ["rgd-quotient", "rgn-embedded"])
def test_a_weak_but_real_direction_is_kept(solver, first):
    strong, weak = (sampled((6, 6, 6), 1, 216, seed)[0] for seed in (first, first + 1))
    result = ttrie.complete(strong + 1e-5 * weak, 3, solver=solver, tol=1e-8)
    assert error(result.tensor, strong + 1e-5 * weak) < 1e-7


class Stuck:
    @past_surplus_rank
    def iterate(self, problem):
        yield Iterate(
            problem.init, problem.objective.residual(problem.objective.cost(problem.init))
        )


@pytest.mark.parametrize(("weight", "status"), [(0, "RANK_DEFICIENT"), (1, "STALLED")])
def test_a_stall_that_remains_names_its_cause(weight, status):
    shape = (5, 6, 7)
    cores = random_cores(shape, 2, np.random.default_rng(1))
    cores[0][..., 1] *= weight
    objective = objective_of(*sampled(shape, 2, 150)[1:], shape)
    assert solve(Stuck(), Problem(objective, capped_rank(shape, 2), cores)).status.name == status
