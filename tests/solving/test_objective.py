import numpy as np
import pytest

from tests.helpers import dense, objective_of, random_cores, sampled

SHAPE = (12, 10, 14)


def test_parts_partition_the_samples_whatever_their_order():
    _, indices, values = sampled(SHAPE, 2, 1000)
    whole, reverse = (
        objective_of(indices, values, SHAPE),
        objective_of(indices[::-1], values[::-1], SHAPE),
    )
    held, rest = whole.part(0.3, 0.5), whole.part(0.5, 1.3)
    assert held.size + rest.size == 1000 and 160 < held.size < 240
    assert held.size * held.mean + rest.size * rest.mean == pytest.approx(values.sum())
    assert reverse.part(0.3, 0.5).mean == pytest.approx(held.mean)
    assert whole.part(0.3, 0.5, seed=1).mean != pytest.approx(held.mean)


def test_cells_are_held_out_whole():
    _, indices, values = sampled(SHAPE, 2, 300)
    whole, cell = objective_of(indices, values, SHAPE), (1, 1, 14)
    assert whole.occupied(cell) == len(np.unique(indices[:, :2], axis=0))
    halves = whole.part(0, 0.5, cell=cell), whole.part(0.5, 1, cell=cell)
    assert sum(half.occupied(cell) for half in halves) == whole.occupied(cell)


def test_statistics_of_the_misfit_match_numpy():
    _, indices, values = sampled(SHAPE, 2, 1000)
    cores = random_cores(SHAPE, 2, np.random.default_rng(3))
    misfit = np.abs(dense(cores)[tuple(indices.T)] - values)
    objective = objective_of(indices, values, SHAPE)
    quantiles = objective.misfit_quantiles(cores, [0.5, 0.9])
    np.testing.assert_allclose(quantiles, np.quantile(misfit, [0.5, 0.9]), rtol=0.02)
    expected = np.average(misfit**2, weights=np.minimum(1, 0.7 / misfit)) / 2
    assert objective.reweighted(cores, 0.7).cost(cores) == pytest.approx(expected)
    for mode, shares in enumerate(objective.slice_weights()):
        np.testing.assert_allclose(shares, np.bincount(indices[:, mode]) / 1000)
