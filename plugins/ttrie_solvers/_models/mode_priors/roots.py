"""Square roots R Rᵀ of one mode's kernel, which act on a grid in single precision."""

from typing import TypeAlias

import numpy as np
import scipy.fft


class Dense:
    """A matrix R with R Rᵀ = `factor`, whose columns are orthogonal under `evidence`.

    `spectrum` has their squared norms. Products take the first axis of a grid, and put it last.
    """

    def __init__(self, factor: np.ndarray, evidence: np.ndarray) -> None:
        scale = np.sqrt(evidence)[:, None]
        spectrum, basis = np.linalg.eigh(scale * factor * scale.T)
        self.spectrum = np.maximum(spectrum, 0)
        self._root = _single(basis * np.sqrt(self.spectrum) / scale)

    def expand(self, grid: np.ndarray) -> np.ndarray:
        return grid.reshape(self._root.shape[1], -1).T @ self._root.T

    def contract(self, grid: np.ndarray) -> np.ndarray:
        return grid.reshape(self._root.shape[0], -1).T @ self._root


class Cosine:
    """As `Dense`, for a stationary factor: cosines on the lattice, scaled by its spectrum."""

    def __init__(self, by_lag: np.ndarray, constant: float, nodes: np.ndarray) -> None:
        span = len(by_lag)
        self._size, self._waves = len(nodes), scipy.fft.next_fast_len(span + span // 16, real=True)
        self._nodes = slice(span) if np.array_equal(nodes, np.arange(span)) else nodes
        by_lag = np.append(by_lag, np.full(self._waves + 1 - span, by_lag[-1]))
        spectrum = np.maximum(scipy.fft.dct(by_lag, 1)[:-1], 0)
        spectrum[0] += constant * self._waves
        self.spectrum, self._roots = spectrum * len(nodes) / span, _single(np.sqrt(spectrum))

    def expand(self, grid: np.ndarray) -> np.ndarray:
        waves = np.multiply(grid.reshape(self._waves, -1).T, self._roots, order="C")
        return scipy.fft.idct(waves, norm="ortho", overwrite_x=True)[:, self._nodes]

    def contract(self, grid: np.ndarray) -> np.ndarray:
        fibres = grid.reshape(self._size, -1).T
        placed = np.zeros((len(fibres), self._waves), np.float32)
        if isinstance(self._nodes, slice):
            placed[:, self._nodes] = fibres
        else:
            np.add.at(placed.T, self._nodes, fibres.T)
        return scipy.fft.dct(placed, norm="ortho", overwrite_x=True) * self._roots


Root: TypeAlias = Dense | Cosine


def _single(array: np.ndarray) -> np.ndarray:
    """Round to single precision. Tiny numbers become 0, as subnormal products are very slow."""
    return np.where(np.abs(array) > 1e-10 * np.abs(array).max(), array, 0).astype(np.float32)
