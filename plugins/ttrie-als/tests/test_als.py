"""Run against the installed plugin, with public names only."""

from itertools import pairwise

import numpy as np
import pytest

import ttrie
from ttrie.testing import check_solver
from ttrie_als import AlternatingLeastSquares
from ttrie_solvers import RankIncreasing


@pytest.fixture
def tensors():
    rng = np.random.default_rng(0)
    cores = [rng.standard_normal(shape) for shape in [(1, 12, 2), (2, 12, 3), (3, 12, 1)]]
    truth = ttrie.TensorTrain(cores).full()
    return truth, np.where(rng.random(truth.shape) < 0.5, truth, np.nan)


def test_it_is_registered_and_conforms():
    assert "als" in ttrie.available_solvers()
    check_solver("als")


def test_rank_increasing_finds_the_rank_with_it(tensors):
    truth, holed = tensors
    result = ttrie.complete(holed, 5, solver=RankIncreasing("als"))
    assert result.tensor.rank == (1, 2, 3, 1)
    np.testing.assert_allclose(result.tensor.full(), truth, atol=1e-6)


def test_no_sweep_raises_the_residual(tensors):
    residuals = [line.residual for line in ttrie.complete(tensors[1], 2, solver="als").history]
    assert all(after <= before * (1 + 1e-12) for before, after in pairwise(residuals))


def test_a_negative_damping_is_refused():
    with pytest.raises(ValueError, match="damping"):
        AlternatingLeastSquares(-1.0)
