"""The few passes that take a fit to a subsample to the noise floor of all samples."""

from dataclasses import dataclass

import numpy as np
import pytest

import ttrie
from tests.helpers import dense, objective_of, random_cores, sampled, strict
from ttrie.plugin import Problem, Status, get_solver, rank_of, solve, unknowns, widened
from ttrie_solvers._auto.finish import finish

SHAPE, COUNT, SUBSAMPLE = (30, 32, 34), 150_000, 5000


@dataclass
class Finish:
    cores: list

    def iterate(self, problem):
        return finish(problem, self.cores)


def finished(noise, weak=0.0, *, put=np.asarray, odds=None, spare=0, **limits):
    """Finish a fit of rank 2, to a tensor with a `weak` third term; return run and error."""
    rng = np.random.default_rng(0)
    cores = random_cores(SHAPE, 2, rng)
    cores[0] /= dense(cores).std()
    extra = dense(random_cores(SHAPE, 1, rng))
    truth = dense(cores) + weak * extra / extra.std()
    indices = rng.integers(0, SHAPE, (COUNT, 3))
    if odds is not None:
        indices[:, 0] = rng.choice(SHAPE[0], COUNT, p=odds / odds.sum())
    noise = np.broadcast_to(noise, SHAPE[:1])[indices[:, 0]]
    values = truth[tuple(indices.T)] + noise * rng.standard_normal(COUNT)
    objective = objective_of(put(indices), put(values), SHAPE)
    cores = widened(cores, (1, 2 + spare, 2 + spare, 1), rng, 0.01)
    few = Problem(objective.on_host(*objective.gathered(SUBSAMPLE)), init=cores, max_iter=10)
    start = solve(get_solver("rcg-quotient"), few).iterate.cores
    run = solve(Finish(start), Problem(objective, tol=1e-10, **limits))
    assert not run.iterate.provisional
    return run, np.std((dense(run.iterate.cores) - truth)[tuple(indices.T)])


def floor(noise, rank):
    return noise * np.sqrt(unknowns(SHAPE, (1, rank, rank, 1)) / COUNT)


@pytest.mark.parametrize("odds", [None, np.arange(1.0, 31) ** -1.5], ids=["even", "skewed"])
def test_a_few_steps_reach_the_noise_floor(odds):
    run, error = finished(0.3, odds=odds)
    assert run.status is Status.STATIONARY and rank_of(run.iterate.cores) == (1, 2, 2, 1)
    assert error < 1.2 * floor(0.3, 2) and len(run.history) <= 15


@pytest.mark.parametrize("put", [np.asarray, strict])
def test_a_term_below_the_subsamples_own_error_is_found(put):
    weak = 0.04
    assert weak < floor(0.3, 2) * np.sqrt(COUNT / SUBSAMPLE)
    run, error = finished(0.3, weak, put=put)
    assert rank_of(run.iterate.cores) == (1, 3, 3, 1) and error < 1.2 * floor(0.3, 3)


def test_rank_that_fitted_the_subsamples_noise_is_dropped():
    run, error = finished(0.3, spare=2)
    assert rank_of(run.iterate.cores) == (1, 2, 2, 1) and error < 1.2 * floor(0.3, 2)


@pytest.mark.parametrize(("signal", "rank"), [(1.0, 3), (0.0, 1)])
def test_a_start_that_found_nothing_is_replaced(signal, rank):
    rng, shape = np.random.default_rng(0), (12,) * 6
    indices = rng.integers(0, shape, (100_000, 6))
    exact = ttrie.TensorTrain(random_cores(shape, 3, rng)).at(indices)
    values = signal * exact / exact.std() + 0.3 * rng.standard_normal(len(exact))
    start = [0.5 * core for core in random_cores(shape, 1, rng)]
    run = solve(Finish(start), Problem(objective_of(indices, values, shape)))
    assert max(rank_of(run.iterate.cores)) == rank
    assert run.iterate.residual == pytest.approx(0.3 / values.std(), rel=0.02)


def test_a_fresh_start_leaves_no_spare_rank_in_the_holes():
    truth, indices, values = sampled((20,) * 4, 3, 30_000, noise=0.1)
    start = [0.1 * core for core in random_cores(truth.shape, 1, np.random.default_rng(0))]
    run = solve(Finish(start), Problem(objective_of(indices, values / truth.std(), truth.shape)))
    error = np.std(dense(run.iterate.cores) - truth / truth.std())
    assert error < 1.2 * 0.1 * np.sqrt(unknowns(truth.shape, (1, 3, 3, 3, 1)) / len(values))


def test_uneven_noise_is_not_taken_for_rank():
    run, _ = finished(np.where(np.arange(30) < 2, 2.0, 0.1))
    assert rank_of(run.iterate.cores) == (1, 2, 2, 1)


def test_exact_samples_converge_at_their_own_rank():
    run, error = finished(0.0, 1e-3)
    assert run.status is Status.CONVERGED and rank_of(run.iterate.cores) == (1, 3, 3, 1)
    assert error < 1e-9


def test_a_given_rank_is_a_ceiling():
    run, _ = finished(0.01, 0.3, rank=(1, 2, 3, 1))
    assert rank_of(run.iterate.cores) == (1, 2, 3, 1)
