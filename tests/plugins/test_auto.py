import warnings

import numpy as np
import pytest

import ttrie
from asv_bench.paper.problems import recovery_problem, whole_error
from tests.helpers import dense, error, random_cores, sampled
from ttrie.plugin import unknowns

SHAPE = (15, 12, 14)


def smooth_tensor(length):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, length)
    waves = np.stack([2 + np.sin(5 * time), np.cos(9 * time)])
    return np.einsum("ai,aj,at->ijt", rng.normal(1, 1, (2, 8)), rng.normal(1, 1, (2, 7)), waves)


def test_easy_data_with_a_rank_takes_the_quick_path():
    truth, indices, values = sampled(SHAPE, 2, 1200)
    result = ttrie.complete(ttrie.Observations(indices, values), 2)
    assert result.choices["method"] == "rcg-quotient" and result.validation_error is None
    assert result.converged and error(result.tensor, truth) < 1e-8


@pytest.mark.parametrize("rank", [1, None])
def test_a_tiny_table_that_determines_its_hole_is_filled_exactly(rank):
    assert ttrie.impute(np.array([[10, 20], [30, np.nan]]), rank)[1, 1] == pytest.approx(60)


def test_scarce_ill_conditioned_samples_are_recovered():
    truth, observations = recovery_problem(3, 100, seed=1000, shape=(40,) * 3, rank=3)
    result = ttrie.complete(observations, 3)
    assert result.converged and whole_error(result.tensor, truth) < 1e-6


def test_a_direction_that_was_taken_for_noise_is_regrown():
    truth, observations = recovery_problem(2, 50, seed=1018)
    assert whole_error(ttrie.complete(observations, 5).tensor, truth) < 1e-6


def test_the_rank_of_each_bond_is_found():
    truth, indices, values = sampled(SHAPE, (1, 2, 4, 1), 1500)
    result = ttrie.complete(ttrie.Observations(indices, values))
    assert result.tensor.rank == (1, 2, 4, 1) and result.tensor.modes == (0, 1, 2)
    assert error(result.tensor, truth) < 1e-8 and result.validation_error < 1e-6


def test_noise_is_averaged_out_and_reported():
    truth, indices, values = sampled((25, 25, 25), 2, 5500, noise=0.1)
    result, count = (
        ttrie.complete(ttrie.Observations(indices, values)),
        unknowns((25,) * 3, (1, 2, 2, 1)),
    )
    assert error(result.tensor, truth) < 1.3 * 0.1 * np.sqrt(count / (5500 - count))
    assert result.validation_error == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.parametrize("size", [10.0, 1e6])
def test_huber_ignores_outliers_and_leaves_no_slice_behind(size, seed):
    truth, indices, values = sampled(SHAPE, 2, 1500, seed)
    values[::20] = size * truth.std()
    result = ttrie.complete(ttrie.Observations(indices, values), 2, loss="huber")
    assert error(result.tensor, truth) < 1e-4 and result.choices["loss"] == "huber"


def test_a_better_order_of_modes_is_found_but_never_with_a_rank():
    rng = np.random.default_rng(0)
    truth = dense(random_cores((14, 30, 12), 4, rng)).transpose(1, 0, 2)
    holes = np.where(rng.random(truth.shape) < 0.3, truth, np.nan)
    tensor = ttrie.complete(holes).tensor
    assert tensor.modes[1] == 0 and error(tensor, truth) < 1e-6
    assert ttrie.complete(holes, 2, max_iter=40).tensor.modes == (0, 1, 2)


@pytest.mark.filterwarnings("ignore:never observed")
@pytest.mark.parametrize("length, smooth", [(40, None), (40, [2]), (300, [-1])])
def test_smoothness_interpolates_unseen_slices(length, smooth):
    truth = smooth_tensor(length)
    holes = truth + 0.01 * np.random.default_rng(1).standard_normal(truth.shape)
    holes[:, :, [7, 20, 21]] = np.nan
    result = ttrie.complete(holes, 2, smooth=smooth)
    assert result.choices["smooth"] == (2,)
    assert np.abs(result.tensor.full() - truth)[:, :, [7, 20, 21]].max() < 0.02 * truth.max()


@pytest.mark.filterwarnings("ignore:never observed")
def test_without_smoothness_an_unseen_slice_is_the_typical_one():
    holes = smooth_tensor(40)
    holes[:, :, 7] = np.nan
    filled = ttrie.impute(holes, smooth=False)
    np.testing.assert_allclose(filled[:, :, 7], np.nanmean(holes, axis=2), atol=1e-6)


def test_a_function_on_a_grid_is_recovered_from_a_tenth_of_it():
    x = np.linspace(0, 1, 16)
    truth = 1 / (1 + x[:, None, None] + 2 * x[:, None] + x**2)
    kept = np.random.default_rng(0).random(truth.shape) < 0.1
    result = ttrie.complete(np.where(kept, truth, np.nan))
    assert result.choices["smooth"] == (0, 1, 2) and error(result.tensor, truth) < 1e-3
    assert 0.2 < result.validation_error / error(result.tensor, truth) < 5


def test_pure_noise_is_a_warning():
    _, indices, _ = sampled(SHAPE, 1, 1000)
    observations = ttrie.Observations(indices, np.random.default_rng(1).normal(3, 1, 1000))
    with pytest.warns(UserWarning, match="no better than their mean"):
        tensor = ttrie.complete(observations).tensor
    assert np.sqrt(np.mean((tensor.full() - 3) ** 2)) < 0.5


@pytest.mark.parametrize("rank", [None, 3])
def test_a_search_that_is_cut_short_returns_its_best_fit(rank):
    _, indices, values = sampled(SHAPE, 3, 1200, noise=0.2)
    observations = ttrie.Observations(indices, values)
    assert ttrie.complete(observations, rank, time_limit=0).status is ttrie.Status.TIME_LIMIT
    result = ttrie.complete(observations, rank, max_iter=4)
    assert not result.converged and result.history[-1].residual < result.history[0].residual


@pytest.mark.parametrize("shape", [(300, 3), (10, 1, 100), (30, 3, 3, 30), (2, 2)])
def test_awkward_shapes(shape):
    rng = np.random.default_rng(0)
    truth = dense([2 + core for core in random_cores(shape, 1, rng)])
    hidden = (np.arange(truth.size) % 7 == 3).reshape(shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filled = ttrie.impute(np.where(hidden, np.nan, truth).astype(np.float32))
    assert filled.dtype == np.float32 and np.abs(filled - truth).max() < 1e-2 * np.abs(truth).max()
