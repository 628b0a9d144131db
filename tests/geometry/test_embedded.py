"""The embedded geometry against dense projections and a dense TT-SVD."""

import numpy as np
import pytest

from tests.helpers import dense, flat, jacobian, random_cores, strict
from ttrie._arrays import to_numpy
from ttrie.plugin import Embedded, rank_of

GEOMETRY = Embedded()


@pytest.fixture(params=[((5, 4), 2), ((4, 3, 5), 3), ((2, 3, 1, 4, 2), 3)], ids=str)
def cores(request):
    return random_cores(*request.param, np.random.default_rng(0))


def projected(cores, ambient):
    derivative = jacobian(cores)
    return derivative @ np.linalg.lstsq(derivative, ambient, rcond=1e-10)[0]


def gradient_of(point, ambient, convert=np.asarray):
    """The metric is a mean over entries, so this is the gradient of mean(ambient * X)."""
    pieces = np.split(
        jacobian(point.cores).T @ ambient / ambient.size, np.cumsum([c.size for c in point.cores])
    )
    partials = [convert(piece.reshape(core.shape)) for piece, core in zip(pieces, point.cores)]
    return GEOMETRY.gradient(point, partials)


def as_dense(point, vector):
    return jacobian(point.cores) @ flat(GEOMETRY.lift(point, vector))


def noise_like(cores):
    return np.random.default_rng(1).standard_normal(dense(cores).size)


def tt_svd(tensor, rank):
    """Truncate each unfolding in turn, from the last bond to the first."""
    for bond in range(tensor.ndim - 1, 0, -1):
        matrix = tensor.reshape(np.prod(tensor.shape[:bond]), -1)
        rows = np.linalg.svd(matrix)[2][: rank[bond]]
        tensor = (matrix @ rows.T @ rows).reshape(tensor.shape)
    return tensor


def test_the_gradient_is_the_orthogonal_projection(cores):
    point, ambient = GEOMETRY.point(cores), noise_like(cores)
    gradient, expected = gradient_of(point, ambient), projected(cores, ambient)
    np.testing.assert_allclose(as_dense(point, gradient), expected, atol=1e-10)
    assert GEOMETRY.inner(point, gradient, gradient) == pytest.approx(np.mean(expected**2))


@pytest.mark.parametrize("convert", [np.asarray, strict])
def test_retraction_is_tt_svd_and_transport_is_projection(cores, convert):
    point = GEOMETRY.point([convert(core) for core in cores])
    vector = gradient_of(point, noise_like(cores), convert)
    step, moved = as_dense(point, vector), GEOMETRY.retract(point, vector)
    expected = tt_svd(dense(cores) + step.reshape(dense(cores).shape), rank_of(cores))
    np.testing.assert_allclose(dense(moved.cores), expected, atol=1e-10)
    carried = as_dense(moved, GEOMETRY.transport(point, moved, vector))
    np.testing.assert_allclose(
        carried, projected(list(map(to_numpy, moved.cores)), step), atol=1e-9
    )


def test_an_unknown_retraction_is_refused():
    with pytest.raises(ValueError, match=r"\"svd\" or \"cores\", got 'qr'"):
        Embedded("qr")
