"""Whole completions at the edges of what is allowed."""

import subprocess
import sys

import numpy as np
import pytest

import ttrie
from tests.helpers import dense, error, random_cores, sampled

SHAPE = (9, 8, 10)
both_solvers = pytest.mark.parametrize("solver", ["rcg-quotient", "auto"])


def fit(indices, values, rank, shape=SHAPE, weights=None, solver="rcg-quotient", **options):
    observations = ttrie.Observations(indices, values, shape, weights=weights)
    return ttrie.complete(observations, rank, solver=solver, **options)


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize(
    "shape", [(20, 15), (1, 20, 15), (12, 1, 1, 25), (4, 3, 4, 3, 4), (300, 1)]
)
def test_any_order_and_any_mode_size(shape, tuned):
    truth, indices, values = sampled(shape, 2, 300 if shape[1:] == (1,) else 240)
    assert error(fit(indices, values, 2, shape, tuned=tuned).tensor, truth) < 1e-8


@both_solvers
@pytest.mark.parametrize("given, kept", [("f4", "f4"), ("f8", "f8"), ("f2", "f4"), ("i2", "f8")])
def test_precision_follows_the_values(given, kept, solver):
    table = np.outer(np.arange(1, 9), np.arange(1, 8))
    indices = np.argwhere(np.random.default_rng(0).random(table.shape) < 0.8)
    result = fit(indices, table[tuple(indices.T)].astype(given), 1, table.shape, solver=solver)
    assert result.converged and result.tensor.full().dtype == kept
    assert error(result.tensor, table) < 1e-4


@both_solvers
@pytest.mark.parametrize("scale", [1e-100, 1e100, 1e-300, 1e300])
def test_scaling_the_values_only_scales_the_answer(scale, solver):
    _, indices, values = sampled(SHAPE, 2, 400)
    plain, scaled = (
        fit(indices, v, 2, solver=solver, max_iter=8) for v in (values, scale * values)
    )
    np.testing.assert_allclose(scaled.tensor.full() / scale, plain.tensor.full(), atol=1e-9)


@pytest.mark.parametrize(
    "dtype, scale, tol", [(np.float64, 1e-100, 1e-8), (np.float32, 1e20, 1e-3)]
)
def test_order_100_with_more_than_2_to_the_63_entries(dtype, scale, tol):
    rng, shape = np.random.default_rng(0), (4,) * 100
    factors = 1 + 0.05 * rng.standard_normal((100, 4))
    indices, unseen = rng.integers(0, 4, (2, 3000, 100))

    def truth(rows):
        return scale * factors[np.arange(100), rows].prod(axis=1)

    tensor = fit(indices, truth(indices).astype(dtype), 1, shape).tensor
    np.testing.assert_allclose(tensor.at(unseen), truth(unseen), rtol=tol)
    assert tensor.norm() == pytest.approx(scale * np.linalg.norm(factors, axis=1).prod(), rel=1e-3)


@both_solvers
def test_a_rank_set_too_high_still_fits(solver):
    truth, indices, values = sampled(SHAPE, 1, 600)
    result = fit(indices, values, 4, solver=solver, max_iter=150)
    assert result.tensor.rank == (1, 4, 4, 1) and result.history[-1].residual < 1e-3
    assert np.isfinite(result.tensor.full()).all()
    assert solver != "auto" or error(result.tensor, truth) < 1e-3


@pytest.mark.parametrize("solver, rank", [("rcg-quotient", 2), ("auto", 2), ("auto", None)])
def test_all_zero_values_give_zero(solver, rank):
    _, indices, values = sampled(SHAPE, 2, 400)
    result = fit(indices, 0 * values, rank, solver=solver)
    assert result.converged and np.abs(result.tensor.full()).max() < 1e-12


def test_an_unseen_slice_is_named_and_gets_the_typical_slice():
    truth, indices, values = sampled(SHAPE, 2, 600)
    kept = ~np.isin(indices[:, 1], [2, 5])
    with pytest.warns(UserWarning, match="mode 1, slices 2, 5") as caught:
        full = fit(indices[kept], values[kept], 2).tensor.full()
    assert caught[0].filename == __file__
    np.testing.assert_allclose(full[:, 2], np.delete(truth, [2, 5], axis=1).mean(axis=1), atol=1e-7)


def test_repeats_are_measurements_and_weights_count_them():
    _, indices, values = sampled(SHAPE, 2, 400, noise=0.1)
    counts = np.random.default_rng(1).integers(0, 4, 400)
    repeated = fit(np.repeat(indices, counts, axis=0), np.repeat(values, counts), 2)
    weighted = fit(indices, np.where(counts, values, 1e30), 2, weights=1e-200 * counts)
    assert error(weighted.tensor, repeated.tensor.full()) < 1e-5
    np.testing.assert_allclose(fit([[0, 0], [0, 0]], [1, 3], 1, (1, 1)).tensor.full(), [[2]])


@pytest.mark.parametrize("threads", [1, 2])
def test_the_same_seed_and_threads_give_the_same_bits(threads):
    truth, indices, values = sampled((60, 60, 60), 6, 150_000)
    first, second = (
        fit(indices, values, 6, truth.shape, threads=threads, max_iter=4) for _ in "12"
    )
    assert all(map(np.array_equal, first.tensor.cores, second.tensor.cores))


@pytest.mark.parametrize("rank", [None, 1, 3])
def test_a_start_is_used_at_any_rank_and_in_its_own_order(rank):
    rng = np.random.default_rng(0)
    init = ttrie.TensorTrain(random_cores((10, 9, 8), 2, rng), modes=(2, 0, 1))
    truth = dense(init.cores).transpose(1, 2, 0)
    indices = np.argwhere(rng.random(SHAPE) < 0.7)
    tensor = fit(indices, truth[tuple(indices.T)], rank, init=init, max_iter=0).tensor
    assert tensor.rank == (1, rank or 2, rank or 2, 1) and tensor.modes == (2, 0, 1)
    assert error(tensor, init.round(rank or 2).full()) < (1e-2 if rank == 3 else 1e-12)


def test_inputs_are_never_changed_and_changing_them_later_has_no_effect():
    truth, indices, values = sampled(SHAPE, 2, 400)
    weights = np.ones(400)
    observations = ttrie.Observations(indices, values, weights=weights)
    kept = values.copy()
    for array in (indices, values, weights, observations.values, observations.indices):
        array[...] = 0
    assert error(ttrie.complete(observations, 2).tensor, truth) < 1e-8
    assert np.array_equal(observations.values, kept)


def test_impute_keeps_known_entries_and_ignores_what_lies_under_a_mask():
    truth, _, _ = sampled(SHAPE, 2, 1)
    hidden = np.random.default_rng(1).random(SHAPE) < 0.4
    holes = np.where(hidden, np.nan, truth)
    holes.flags.writeable = False
    filled = ttrie.impute(holes, 2)
    assert np.array_equal(filled[~hidden], truth[~hidden])
    np.testing.assert_allclose(filled, truth, atol=1e-7)
    for junk in (0.0, 1e300, np.inf):
        masked = np.ma.masked_array(np.where(hidden, junk, truth), hidden)
        assert np.array_equal(ttrie.impute(masked, 2).data, filled)


def test_importing_loads_no_extra_and_no_solver():
    heavy = ["dask", "pandas", "xarray", "matplotlib", "cupy", "llvmlite", "ttrie_solvers"]
    code = f"import sys, ttrie; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
