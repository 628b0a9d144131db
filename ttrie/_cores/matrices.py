"""Dense matrix operations for any array library, with shortcuts where NumPy's own are slow."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ttrie._arrays import Array, Cores, epsilon, namespace

_SMALL = 8192
_TALL = 4  # rows per column
_LARGEST_DIRECT_INVERSE = 40


def reshape(array: Array, shape: tuple[int, ...]) -> Array:
    """Reshape an array of any library, a NumPy one several times faster than `np.reshape`."""
    if type(array) is np.ndarray:
        return array.reshape(shape)
    return namespace(array).reshape(array, shape)


def product(first: Array, second: Array) -> Array:
    """Multiply two matrices or vectors. NumPy's `dot` sets off sooner than `@`."""
    return first.dot(second) if type(first) is np.ndarray else first @ second


def all_finite(arrays: Cores) -> bool:
    """Whether no entry is NaN or infinite."""
    if type(arrays[0]) is np.ndarray and math.isfinite(sum([np.vdot(a, a) for a in arrays])):
        return True
    xp = namespace(arrays[0])
    return bool(xp.all(xp.isfinite(xp.concat(list(arrays), axis=None))))


def diagonal(matrix: Array) -> Array:
    if type(matrix) is np.ndarray:
        return matrix.diagonal()
    return namespace(matrix).linalg.diagonal(matrix)


def qr(matrix: Array) -> tuple[Array, Array]:
    """Return the reduced QR factorisation."""
    rows, columns = matrix.shape
    if type(matrix) is np.ndarray and matrix.size > _SMALL and rows >= _TALL * columns:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            # The first round leaves a well-conditioned basis, which the second makes orthogonal.
            rough, first = _cholesky_qr(matrix)
            basis, second = _cholesky_qr(rough)
            return basis, second @ first
    if not _is_small(matrix) or rows < columns:
        basis, triangle = namespace(matrix).linalg.qr(matrix)
        return basis, triangle
    reflectors, scales, *_ = _lapack("geqrf", matrix.dtype)(matrix)
    triangle = reflectors[:columns] * _upper(columns)
    return _lapack("orgqr", matrix.dtype)(reflectors, scales, overwrite_a=True)[0], triangle


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the reduced singular value decomposition."""
    decompose, (rows, columns) = namespace(matrix).linalg.svd, matrix.shape
    if type(matrix) is not np.ndarray or matrix.size <= _SMALL or columns < _TALL * rows:
        return decompose(matrix, full_matrices=False)
    basis, triangle = qr(matrix.T)
    left, singular, right = decompose(triangle.T)
    return left, singular, right @ basis.T


def inverse_triangle(upper: Array) -> Array:
    """Invert an upper triangular matrix whose diagonal has no zero."""
    if _is_small(upper):
        return _lapack("trtri", upper.dtype)(upper)[0]
    linalg = namespace(upper).linalg
    return (getattr(linalg, "inverse_triangle", None) or linalg.inv)(upper)


def inverse_definite(matrix: Array) -> Array:
    """Invert a symmetric positive definite matrix."""
    if type(matrix) is not np.ndarray or matrix.shape[0] <= _LARGEST_DIRECT_INVERSE:
        return namespace(matrix).linalg.inv(matrix)
    # By halves, most of the work is products, which run several times faster than LAPACK's LU.
    head, tail = slice(half := matrix.shape[0] // 2), slice(half, None)
    first, inverse = inverse_definite(matrix[head, head]), np.empty_like(matrix)
    carried = matrix[tail, head] @ first
    inverse[tail, tail] = last = inverse_definite(matrix[tail, tail] - carried @ matrix[head, tail])
    inverse[tail, head] = corner = -(last @ carried)
    inverse[head, tail], inverse[head, head] = corner.T, first - carried.T @ corner
    return inverse


def _cholesky_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor by products alone, several times faster than by reflections, or refuse to."""
    triangle = np.linalg.cholesky(matrix.T @ matrix, upper=True)
    inverse = inverse_triangle(triangle)
    # How far rounding errors grow, whatever the lengths of the columns.
    lengths = np.linalg.norm(triangle, axis=0)
    if not np.max(lengths @ np.abs(inverse)) < epsilon(matrix) ** -0.2:
        raise np.linalg.LinAlgError("the columns are too close to dependent")
    return matrix @ inverse, triangle


def _is_small(matrix: Array) -> bool:
    return type(matrix) is np.ndarray and matrix.size <= _SMALL


@cache
def _lapack(name: str, dtype: np.dtype) -> Any:
    from scipy.linalg import get_lapack_funcs  # slow to import

    return get_lapack_funcs(name, dtype=dtype)


@cache
def _upper(size: int) -> np.ndarray:
    return np.triu(np.ones((size, size), dtype=bool))
