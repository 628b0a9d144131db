"""The wrapper that grows the rank."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pytest

import ttrie
from asv_bench.workloads import Workload
from tests.helpers import error, objective_of, sampled
from ttrie.plugin import Problem, follow, rank_of, solve
from ttrie_solvers import ConjugateGradient, RankIncreasing

SHAPE, RANK = (12, 10, 11, 9), (1, 2, 4, 3, 1)
TRUTH, INDICES, VALUES = sampled(SHAPE, RANK, 4000)
OBSERVATIONS = ttrie.Observations(INDICES, VALUES, SHAPE)


@dataclass(frozen=True)
class Recording:
    problems: list = field(default_factory=list)

    def iterate(self, problem):
        self.problems.append(problem)
        return ConjugateGradient().iterate(problem)


@pytest.mark.parametrize(
    ("inner", "ceiling"), [("rcg-quotient", 6), ("rgn-embedded", 6), ("rgd-quotient", None)]
)
def test_it_finds_the_true_rank_below_the_ceiling(inner, ceiling):
    result = ttrie.complete(OBSERVATIONS, ceiling, solver=RankIncreasing(inner, final_iter=None))
    assert result.status is ttrie.Status.CONVERGED
    assert result.tensor.rank == RANK
    assert error(result.tensor, TRUTH) < 1e-8


def test_noise_does_not_draw_it_up_to_the_ceiling():
    truth, indices, values = sampled((15, 15, 15), 2, 2000, noise=0.1)
    result = ttrie.complete(ttrie.Observations(indices, values), 6, solver="rank-increasing")
    assert result.tensor.rank == (1, 2, 2, 1)
    assert result.validation_error == pytest.approx(0.1, rel=0.3)
    assert error(result.tensor, truth) < 0.05


@pytest.mark.parametrize("ceiling", [4, None])
@pytest.mark.parametrize("seed", [0, 3])
def test_a_train_with_no_part_of_rank_one_to_grow_from_is_recovered(seed, ceiling):
    truth, indices, values = Workload((8,) * 5, 2, 1120).draw(seed)
    result = ttrie.complete(ttrie.Observations(indices, values), ceiling, solver="rank-increasing")
    assert result.tensor.rank == truth.rank and error(result.tensor, truth.full()) < 1e-6


def test_pure_noise_ends_with_a_status_that_says_so():
    noise = np.random.default_rng(0).standard_normal(VALUES.size)
    result = ttrie.complete(ttrie.Observations(INDICES, noise), 3, solver="rank-increasing")
    assert result.status is ttrie.Status.NOTHING_PREDICTED and not result.converged


def test_stages_follow_the_papers_limits_and_the_search_holds_samples_out():
    inner = Recording()
    result = ttrie.complete(OBSERVATIONS, 2, solver=RankIncreasing(inner))
    *stages, last = inner.problems
    assert result.tensor.rank == (1, 2, 2, 2, 1)
    assert {(p.max_iter, p.tol, p.min_change) for p in stages} == {(15, 1e-5, 1e-3)}
    assert (last.max_iter, last.min_change, last.objective.size) == (20, 1e-3, 4000)
    assert all(3500 < p.objective.size < 3700 for p in stages[:4])
    assert [sum(p.rank) for p in stages if p.objective.size == 4000] == [8, 6, 7, 8]
    assert stages[0].rank == (1,) * 5
    assert all(sum(b.rank) - sum(a.rank) == 1 for a, b in pairwise(stages[:4]))
    assert max(max(p.rank) for p in stages) == 2


def test_without_held_out_entries_the_residual_judges():
    result = ttrie.complete(OBSERVATIONS, 5, solver=RankIncreasing(held_out=0))
    assert (result.tensor.rank, result.validation_error) == (RANK, None)
    tiny = ttrie.complete([[1.0, 2.0], [2.0, np.nan]], solver=RankIncreasing(held_out=1e-9))
    assert tiny.tensor.at([[1, 1]]) == pytest.approx(4, rel=1e-3)


def test_limits_stop_the_search_with_the_best_fit_so_far():
    result = ttrie.complete(OBSERVATIONS, 6, solver="rank-increasing", max_iter=3)
    assert (result.status, result.iterations) == (ttrie.Status.MAX_ITER, 3)
    misfit = np.linalg.norm(result.tensor.at(INDICES) - VALUES) / np.linalg.norm(VALUES)
    assert result.history[-1].residual == pytest.approx(misfit)
    late = ttrie.complete(OBSERVATIONS, 6, solver="rank-increasing", time_limit=0)
    assert (late.status, late.iterations) == (ttrie.Status.TIME_LIMIT, 0)


def test_it_resumes_within_the_search_and_after_it():
    objective = objective_of(INDICES, VALUES / VALUES.std(), SHAPE)
    problem = Problem(objective, (1, 5, 5, 5, 1), tol=1e-6)
    iterates = [run.iterate for run in follow(RankIncreasing(), problem)]
    for stop in iterates[4], next(iterate for iterate in iterates if not iterate.provisional):
        inner = Recording()
        run = solve(RankIncreasing(inner), replace(problem, init=stop.cores, resumed=stop))
        assert inner.problems[0].rank == rank_of(stop.cores)
        assert (len(inner.problems) > 1) == stop.provisional
        assert rank_of(run.iterate.cores) == RANK


@pytest.mark.parametrize("options", [{"solver": "rcg"}, {"held_out": 1}, {"stage_iter": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        RankIncreasing(**options)
