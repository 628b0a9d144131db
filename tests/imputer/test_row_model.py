"""The model of a row, against dense formulas."""

from functools import reduce

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from ttrie.sklearn._gaussian import Gaussian, Moments
from ttrie.sklearn._neighbours import NEIGHBOURS, REACH, Neighbours


@pytest.mark.parametrize("structure", [0.0, 0.5])
@pytest.mark.parametrize(("count", "shape"), [(40, (6,)), (5, (3, 4)), (9, (300,)), (9, (5, 8, 7))])
def test_holes_get_their_conditional_mean(count, shape, structure):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(count + 4, *shape)).cumsum(axis=-1).reshape(count + 4, -1)
    old, new = rows[:count], rows[count:]
    holes = rng.random(new.shape) < np.array([[0.0], [0.3], [0.9], [1.0]])
    moments = Moments(old, shape)
    basis = reduce(np.kron, moments.bases)
    covariance = (
        (1 - structure) * old.T @ old / count
        + structure * (basis * moments.spectrum) @ basis.T
        + 0.1 * np.eye(old.shape[1])
    )

    filled = Gaussian(moments, 0.1, structure).fill(new, holes, 1e-12)

    for row, hole, answer in zip(new, holes, filled):
        weights = np.linalg.solve(covariance[np.ix_(~hole, ~hole)], row[~hole])
        np.testing.assert_allclose(answer[hole], covariance[hole][:, ~hole] @ weights, atol=1e-7)


def test_the_structured_term_finds_a_kronecker_covariance():
    rng = np.random.default_rng(1)
    left, right = rng.normal(size=(3, 3)), rng.normal(size=(4, 4))
    rows = left @ rng.normal(size=(20_000, 3, 4)) @ right.T
    moments = Moments(rows.reshape(-1, 12), (3, 4))
    basis, truth = np.kron(*moments.bases), np.kron(left @ left.T, right @ right.T)
    misfit = (basis * moments.spectrum) @ basis.T - truth
    assert np.linalg.norm(misfit) < 0.03 * np.linalg.norm(truth)


@pytest.mark.parametrize("count", [5, 33, 200, 1001])
def test_a_centre_is_a_gaussian_process_on_the_nearest_rows(count):
    rng = np.random.default_rng(2)
    examples, row = rng.normal(size=(count, 4)), np.array([[0.3, -1.0, 0.0, 0.5]])
    holes = row == 0
    inputs = examples[:, ~holes[0]]
    distances = np.linalg.norm(inputs - row[~holes], axis=1)
    near = np.argsort(distances)[:NEIGHBOURS]
    kernel = Matern(REACH * distances[near].max(), nu=0.5)
    peer = GaussianProcessRegressor(kernel, alpha=0.3, optimizer=None)
    expected = peer.fit(inputs[near], examples[near]).predict(row[~holes][None])
    centre = Neighbours(examples).centres(row, holes, 0.3)
    np.testing.assert_allclose(centre, expected, atol=1e-5)
