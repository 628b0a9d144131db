"""The steepest rank increase, against the SVD of a fully observed tensor."""

import numpy as np
import pytest

from tests.helpers import dense, objective_of, random_cores, regauged, strict
from ttrie.plugin import rank_of, rounded, steepest_widening

SHAPE = (4, 5, 3, 6)


def widen(cores, bond, target, convert=np.asarray):
    indices = np.argwhere(np.ones(SHAPE))
    objective = objective_of(convert(indices), convert(target.ravel()), SHAPE)
    cores, rng = [convert(core) for core in cores], np.random.default_rng(0)
    return steepest_widening(cores, bond, objective.cost_gradient, objective.curvature, rng)


@pytest.mark.parametrize(("bond", "convert"), [(1, np.asarray), (2, strict), (3, np.asarray)])
def test_it_restores_a_truncated_singular_direction(bond, convert):
    rng = np.random.default_rng(0)
    rank = tuple(size + (k == bond) for k, size in enumerate((1, 2, 2, 2, 1)))
    truth = random_cores(SHAPE, rank, rng)
    truncated, _ = regauged(rounded(truth, (1, 2, 2, 2, 1)), rng)
    wider = widen(truncated, bond, dense(truth), convert)
    assert rank_of(wider) == rank
    np.testing.assert_allclose(dense(wider), dense(truth), atol=1e-9)


def test_an_exact_fit_has_no_direction_to_add():
    ones = [np.ones((1, size, 1)) for size in SHAPE]
    assert widen(ones, 2, np.ones(SHAPE)) is None
