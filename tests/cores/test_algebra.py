import numpy as np
import pytest

from tests.helpers import dense, jacobian, random_cores
from ttrie._cores.moments import moment_core
from ttrie.plugin import capped_rank, rank_of, unknowns, widened


@pytest.mark.parametrize("shape, ceiling", [((4, 3, 5), 2), ((2, 1, 3, 2), 9), ((3, 6), 4)])
def test_capped_rank_and_unknowns_match_a_generic_tensor(shape, ceiling):
    rank = capped_rank(shape, ceiling)
    cores = random_cores(shape, ceiling, np.random.default_rng(0))
    unfoldings = [dense(cores).reshape(int(np.prod(shape[:k])), -1) for k in range(1, len(shape))]
    assert rank[1:-1] == tuple(map(np.linalg.matrix_rank, unfoldings))
    assert unknowns(shape, rank) == np.linalg.matrix_rank(jacobian(cores))


def test_widening_raises_the_rank_and_barely_moves_the_tensor():
    rng = np.random.default_rng(0)
    cores = random_cores((5, 6, 7), 2, rng)
    wider = widened(cores, (1, 4, 3, 1), rng, 1e-4)
    assert rank_of(wider) == (1, 4, 3, 1)
    assert np.linalg.matrix_rank(dense(wider).reshape(5, -1)) == 4
    assert np.linalg.norm(dense(wider) - dense(cores)) < 1e-3 * np.linalg.norm(dense(cores))


def test_the_train_of_moments_holds_the_squares():
    cores = random_cores((3, 4, 3), 2, np.random.default_rng(0))
    moments = [moment_core(core) for core in cores]
    np.testing.assert_allclose(dense(moments), dense(cores) ** 2, atol=1e-12)
