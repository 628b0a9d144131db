import dask.array as da
import numpy as np
import pytest

from tests.helpers import dense, objective_of, random_cores, sampled, strict

SHAPE = (40, 30, 50)


@pytest.mark.parametrize("limit", [500, 5000])
def test_the_draw_depends_on_neither_order_chunks_nor_library(limit):
    _, indices, values = sampled(SHAPE, 2, 5000)
    weights = np.random.default_rng(0).random(5000)
    expected = objective_of(indices, values, SHAPE, weights).gathered(limit)
    assert 0.85 * limit < len(expected[1]) <= limit
    for wrap in (lambda a: a[::-1], lambda a: da.from_array(a, chunks=700), strict):
        other = objective_of(wrap(indices), wrap(values), SHAPE, wrap(weights))
        for found, wanted in zip(other.gathered(limit), expected):
            np.testing.assert_array_equal(found, wanted)


def test_rare_slices_keep_their_samples():
    truth, indices, values = sampled(SHAPE, 2, 50_000)
    kept = (indices[:, 0] >= 10) | (np.arange(50_000) < 150)
    objective = objective_of(indices[kept], values[kept], SHAPE).in_units_of(2.0)
    drawn, halves, weights = objective.gathered(2000, seed=1)
    assert np.sum(drawn[:, 0] < 10) == np.sum(indices[kept, 0] < 10) > 20
    assert weights is None and 1800 < len(halves) <= 2000
    np.testing.assert_array_equal(2 * halves, truth[tuple(drawn.T)])
    assert not np.array_equal(drawn, objective.gathered(2000, seed=2)[0])


@pytest.mark.parametrize("seed", range(4))
def test_a_full_grid_of_equal_values_is_drawn_as_if_at_random(seed):
    """The counts in the fibres then vary as binomial ones do."""
    indices = np.argwhere(np.ones(SHAPE))
    drawn = objective_of(indices, np.ones(len(indices)), SHAPE).gathered(6000, seed)[0]
    chosen = np.zeros(SHAPE)
    chosen[tuple(drawn.T)] = 1
    for mode, size in enumerate(SHAPE):
        assert chosen.sum(mode).var() == pytest.approx(size * 0.1 * 0.9, rel=0.15)


@pytest.mark.parametrize("levels", [1, 2, 10**9])
def test_repeated_measurements_draw_separately(levels):
    rng = np.random.default_rng(0)
    indices, values = rng.integers(4, size=(20_000, 2)), rng.integers(levels, size=20_000)
    drawn = objective_of(indices, values, (4, 4)).gathered(400)[0]
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert len(counts) == 16 and 10 < counts.min() < counts.max() < 45


def test_an_objective_on_the_host_takes_its_samples_as_they_are():
    _, indices, values = sampled(SHAPE, 2, 300)
    cores, weights = random_cores(SHAPE, 2, np.random.default_rng(1)), np.arange(300.0)
    host = objective_of(indices[:9], values[:9], SHAPE).on_host(indices, values, weights)
    misfit = dense(cores)[tuple(indices.T)] - values
    assert host.cost(cores) == pytest.approx(np.average(misfit**2, weights=weights) / 2)
