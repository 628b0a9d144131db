"""The covariance of a row's entries, and the holes that it makes most likely.

    Σ = (1 - structure) · S  +  structure · C₁ ⊗ … ⊗ C_d  +  noise · I

S is the covariance of the training rows, and C_k that of the slices along axis k of a row.
With the precision P = Σ⁻¹, the posterior mean of the holes H given the other entries O solves

    P_HH x_H = -P_HO x_O.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import qr, toeplitz
from sklearn.utils.extmath import randomized_svd

# Rows of up to this many entries are solved directly. Longer ones keep this many directions of S.
DIRECT = 256
# Decomposing C_k takes the cube of its size. The slices of a longer axis count as independent.
LONGEST_AXIS = 1024


class Moments:
    """S = factorᵀ · factor, and the eigenpairs of each C_k, for centred rows of some shape."""

    def __init__(self, rows: np.ndarray, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.factor = _factor(rows) / math.sqrt(len(rows))
        pairs = [_axis_eigenpairs(self.factor, len(rows), shape, k) for k in range(len(shape))]
        self.bases = [basis for _, basis in pairs]
        spectrum = reduce(np.kron, [values for values, _ in pairs])
        self.spectrum = spectrum * np.sum(self.factor**2) / (spectrum.sum() or 1.0)


def _factor(rows: np.ndarray) -> np.ndarray:
    if min(rows.shape) <= DIRECT:
        return qr(rows, mode="r")[0][: rows.shape[1]]
    _, values, directions = randomized_svd(rows, DIRECT, n_iter=1, random_state=0)
    return values[:, None] * directions


def _axis_eigenpairs(
    factor: np.ndarray, count: int, shape: tuple[int, ...], axis: int
) -> tuple[np.ndarray, np.ndarray | None]:
    size = shape[axis]
    if size > LONGEST_AXIS:
        return np.ones(size), None
    fibres = np.moveaxis(factor.reshape(-1, *shape), axis + 1, -1).reshape(-1, size)
    covariance = fibres.T @ fibres
    # With few fibres, lean on a covariance that depends on the lag alone. A flat row leans on it
    # wholly, since its own C₁ is S again.
    stationary = toeplitz([np.trace(covariance, lag) / size for lag in range(size)])
    across = math.prod(shape) // size
    share = 1.0 if across == 1 else size / (size + count * across)
    values, basis = np.linalg.eigh((1 - share) * covariance + share * stationary)
    return np.maximum(values, 0), basis


class Gaussian:
    """A zero-mean Gaussian over rows, held as its precision.

    In the eigenbasis Q of the Kronecker term, Σ = WᵀW + Λ with Λ diagonal. By Woodbury's identity
    P = Q Λ^-½ (I - UUᵀ) Λ^-½ Qᵀ, where U is the top of the orthogonal factor of [Λ^-½ Wᵀ; I].
    """

    def __init__(self, moments: Moments, noise: float, structure: float) -> None:
        self.shape = moments.shape
        self.bases = moments.bases if structure else []
        self.whitening = 1 / np.sqrt(structure * moments.spectrum + noise)
        whitened = math.sqrt(1 - structure) * self._whiten(moments.factor)
        rank, size = whitened.shape
        self.directions = qr(np.vstack([whitened.T, np.eye(rank)]), mode="economic")[0][:size]
        self.precision = self._times_precision(np.eye(size)) if size <= DIRECT else None

    def fill(self, rows: np.ndarray, holes: np.ndarray, tol: float) -> np.ndarray:
        """Replace the `holes` of `rows` by their posterior mean."""
        rows = np.where(holes, 0.0, rows)
        if self.precision is None:
            return rows + self._conjugate_gradients(-self._times_precision(rows), holes, tol)
        right = -rows @ self.precision
        counts = holes.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            which = np.flatnonzero(counts == count)
            columns = np.nonzero(holes[which])[1].reshape(-1, count)
            blocks = self.precision[columns[:, :, None], columns[:, None, :]]
            cells = which[:, None], columns
            rows[cells] = np.linalg.solve(blocks, right[cells][..., None])[..., 0]
        return rows

    def _conjugate_gradients(self, right: np.ndarray, holes: np.ndarray, tol: float) -> np.ndarray:
        """Solve P_HH x = right for every row at once. Each has its own steps and its own end."""
        solution = np.zeros_like(right)
        residual = right * holes
        direction = residual.copy()
        square = np.vecdot(residual, residual)
        goal = tol**2 * square
        # Exact arithmetic needs a step for each hole at most; rounding delays that.
        for _ in range(10 * right.shape[1]):
            live = np.flatnonzero(square > goal)
            if not live.size:
                break
            along = direction[live]
            image = self._times_precision(along) * holes[live]
            step = (square[live] / np.vecdot(along, image))[:, None]
            solution[live] += step * along
            residual[live] = left = residual[live] - step * image
            before, square[live] = square[live], np.vecdot(left, left)
            direction[live] = left + (square[live] / before)[:, None] * along
        return solution

    def _whiten(self, rows: np.ndarray) -> np.ndarray:
        return _rotated(rows, self.shape, self.bases) * self.whitening

    def _times_precision(self, rows: np.ndarray) -> np.ndarray:
        white = self._whiten(rows)
        white -= (white @ self.directions) @ self.directions.T
        inverses = [None if basis is None else basis.T for basis in self.bases]
        return _rotated(white * self.whitening, self.shape, inverses)


def _rotated(
    rows: np.ndarray, shape: tuple[int, ...], bases: Sequence[np.ndarray | None]
) -> np.ndarray:
    """Return rows · (B₁ ⊗ … ⊗ B_d), where None stands for the identity."""
    result = rows
    for axis, basis in enumerate(bases):
        if basis is None:
            continue
        size, after = shape[axis], math.prod(shape[axis + 1 :])
        if after == 1:
            result = result.reshape(-1, size) @ basis
        else:
            result = basis.T @ result.reshape(-1, size, after)
    return result.reshape(rows.shape)
