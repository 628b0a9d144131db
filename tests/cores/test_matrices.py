import numpy as np
import pytest

from ttrie._cores.matrices import qr, svd


def tall(kind, dtype):
    rng = np.random.default_rng(0)
    matrix, eps = rng.standard_normal((3000, 6)), np.finfo(dtype).eps
    rotation = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    return {
        "plain": matrix,
        "graded": matrix * np.geomspace(1, eps, 6),
        "tilted": matrix * np.geomspace(1, eps**0.17, 6) @ rotation,
        "ill-conditioned": matrix * np.geomspace(1, eps**0.45, 6) @ rotation,
        "repeated": matrix[:, [0, 1, 2, 0, 1, 2]],
        "zero": 0 * matrix,
        "huge": matrix * np.finfo(dtype).max ** 0.6,
        "tiny": matrix * np.finfo(dtype).tiny ** 0.55,
    }[kind].astype(dtype)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "kind", ["plain", "graded", "tilted", "ill-conditioned", "repeated", "zero", "huge", "tiny"]
)
def test_tall_factorisations_are_accurate_at_any_condition(kind, dtype):
    matrix, tolerance = tall(kind, dtype), 200 * np.finfo(dtype).eps
    basis, triangle = qr(matrix)
    assert basis.dtype == triangle.dtype == dtype and not np.tril(triangle, -1).any()
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=tolerance)
    assert (np.abs(basis @ triangle - matrix) <= tolerance * np.abs(matrix).max(axis=0)).all()

    left, singular, right = svd(matrix.T)
    expected = np.linalg.svd(matrix, compute_uv=False)
    np.testing.assert_allclose(singular, expected, atol=tolerance * expected[0])
    np.testing.assert_allclose(left * singular @ right, matrix.T, atol=tolerance * expected[0])
