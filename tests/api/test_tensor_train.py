import numpy as np
import pytest

import ttrie
from tests.helpers import dense, error, random_cores

CORES = random_cores((4, 1, 5, 6), 3, np.random.default_rng(0))
TENSOR = ttrie.TensorTrain(CORES, modes=(2, 3, 0, 1))
FULL = dense(CORES).transpose(2, 3, 0, 1)


def test_entries_follow_the_callers_order_of_modes():
    assert TENSOR.shape == FULL.shape == (5, 6, 4, 1)
    np.testing.assert_allclose(TENSOR.full(), FULL)
    np.testing.assert_allclose(TENSOR.at(np.argwhere(FULL)[::-1]), FULL.ravel()[::-1])
    assert TENSOR.at(np.empty((0, 4), int)).shape == (0,)
    assert TENSOR.norm() == pytest.approx(np.linalg.norm(FULL))


@pytest.mark.parametrize(
    "key", [2, (1, -2, 3, 0), np.s_[::-2, 1:4], np.s_[..., 2, :], np.s_[1, ..., 0], np.s_[2:2]]
)
def test_slicing_matches_numpy(key):
    assert np.shape(TENSOR[key]) == np.shape(FULL[key])
    np.testing.assert_allclose(TENSOR[key], FULL[key])


def test_rounding_a_matrix_is_its_truncated_svd():
    matrix = ttrie.TensorTrain(random_cores((7, 8), 5, np.random.default_rng(0)))
    left, singular, right = np.linalg.svd(matrix.full())
    np.testing.assert_allclose(matrix.round(2).full(), left[:, :2] * singular[:2] @ right[:2])


def test_rounding_meets_its_tolerance_and_drops_redundant_directions():
    coarse = TENSOR.round(tol=0.6)
    assert sum(coarse.rank) < sum(TENSOR.rank) and error(coarse, FULL) <= 0.6
    assert ttrie.TensorTrain([np.ones((1, 4, 3)), np.ones((3, 5, 1))]).round().rank == (1, 1, 1)


@pytest.mark.parametrize(
    "act, kind, message",
    [
        (lambda: ttrie.TensorTrain(CORES[1:]), ValueError, r"cores\[0\] must have shape \(1, n"),
        (lambda: ttrie.TensorTrain([c * np.nan for c in CORES]), ValueError, "must be finite"),
        (lambda: ttrie.TensorTrain(CORES, modes=(0, 0, 1, 2)), ValueError, "permutation"),
        (lambda: TENSOR.at([[0, 0, 4, 0]]), ValueError, "row 0: 4 in mode 2 is out of range"),
        (lambda: TENSOR[5], IndexError, "out of range for mode 0"),
    ],
)
def test_bad_use(act, kind, message):
    with pytest.raises(kind, match=message):
        act()
