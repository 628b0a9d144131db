"""The factors that one mode gives to the terms of a Kronecker kernel.

For term t and slices i, j at distance h, the factor is A M Aᵀ with

    M[i, j] = Σ_c softmax(w)[t, c] B_c[i, j].

The B_c are the identity, a constant, what `resemblance` measures, and for an ordered mode the
Matérn kernels exp(−u) and (1 + u + u² / 3) exp(−u) of u = h / length. A scales each slice by a
learned power of its size; on a short mode it may also mix the slices freely.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ttrie_solvers._models.mode_priors.resemblance import (
    autocovariances,
    lattice,
    slice_covariance,
    unfolded,
)
from ttrie_solvers._models.mode_priors.roots import Cosine, Dense, Root

TERMS = 3
# Past this many slices a factor is not formed, and acts by FFT.
_LONG = 1024
_MOST_FREELY_MIXED = 16
# A covariance of n slices needs this many times n² samples, or it learns them by heart.
_SAMPLES_PER_COVARIANCE = 1.5
_SHORTEST_SEASONAL = 24
# The prior standard deviation of an entry of the mixing matrix.
_MIXING_DEVIATION = 0.1
# The mixing matrix moves this much slower than the logarithms among the parameters.
_MIXING_RATE = 0.15

Parameters: TypeAlias = dict[str, np.ndarray]
Backward: TypeAlias = Callable[[np.ndarray, np.ndarray], Parameters]
"""From the derivatives by the factors and by the log noise, to those by the parameters."""


class ModeKernel:
    """What is measured of one mode before learning. `coordinates` is None if it has no order."""

    def __init__(
        self,
        mode: int,
        values: np.ndarray,
        known: np.ndarray,
        details: list[tuple[np.ndarray, np.ndarray]],
        coordinates: np.ndarray | None,
    ) -> None:
        rows, seen = unfolded(values, mode), unfolded(known, mode)
        self.size, counts = len(rows), seen.sum(axis=1)
        self.is_long, self.is_mixed = self.size > _LONG, self.size <= _MOST_FREELY_MIXED
        self._samples = float(counts.sum())
        self._density = (counts + 0.2 * counts.mean()) / (1.2 * counts.mean())
        self._matrices: list[np.ndarray] = []
        if not self.is_long and self._samples > _SAMPLES_PER_COVARIANCE * self.size**2:
            self._matrices = [slice_covariance(rows, seen)]
            for detail in details:
                if detail[1].sum() > _SAMPLES_PER_COVARIANCE * self.size**2:
                    self._matrices.append(slice_covariance(*(unfolded(a, mode) for a in detail)))
        squares = (rows**2).sum(axis=1, dtype=float)
        typical = squares.sum() / self._samples or 1.0
        self._log_sizes = np.log((squares / typical + 5) / (counts + 5)) / 2 * (not self.is_long)
        self._log_sizes -= self._log_sizes.mean()

        self._positions, self._by_lag = None, np.zeros((0, 1))
        if coordinates is not None and self.size > 2:
            self._nodes, step = lattice(coordinates)
            self._positions = 1.0 * self._nodes if self.is_long else coordinates / step
            if self.size >= _SHORTEST_SEASONAL:
                self._by_lag = autocovariances(rows, seen, self._nodes)

    def start(self, rng: np.random.Generator) -> Parameters:
        """Return parameters whose terms reach from near to far."""
        count = 2 + len(self._matrices) + len(self._by_lag) + 2 * (self._positions is not None)
        span = self.size if self._positions is None else np.ptp(self._positions) + 1
        lengths = np.geomspace(2.0, max(4.0, min(self.size / 2, 100.0)), TERMS) * span / self.size
        weights = 0.3 * rng.standard_normal((TERMS, count))
        weights[:, 0] += np.linspace(0, -2, TERMS)
        weights[:, 1] += np.linspace(-2, 0, TERMS)
        free = self.size if self.is_mixed else 0
        return {
            "weights": weights,
            "lengths": np.log(lengths[:, None] * [2, 0.5]),
            "powers": np.zeros(TERMS + 1),
            "mixing": np.zeros((TERMS, free, free)),
            "noise": np.zeros(free),
        }

    @property
    def has_covariances(self) -> bool:
        """Whether covariances of the slices were measured, that free mixing cannot mend."""
        return bool(self._matrices) and not self.is_mixed

    def remeasure(self, unfoldings: Iterable[np.ndarray]) -> None:
        """Replace the covariances by those of whole grids, in the order they were measured in."""
        products = ((rows @ rows.T).astype(float) for _, rows in zip(self._matrices, unfoldings))
        self._matrices = [each / (each.diagonal().mean() or 1.0) for each in products]

    def nearby(self, centre: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` slices that tell most about `centre`, by a resemblance drawn at random."""
        if count >= self.size:
            return np.arange(self.size)
        if self._positions is not None and rng.random() < (0.6 if self._matrices else 1):
            if len(self._by_lag) and self._by_lag[1, 0] and rng.random() < 0.3:
                likeness = self._by_lag[1][np.abs(self._nodes - self._nodes[centre])]
                return np.argpartition(-likeness, count)[:count]
            first = min(max(centre - count // 2, 0), self.size - count)
            return np.arange(first, first + count)
        if not self._matrices:
            return np.append(centre, rng.choice(self.size, count - 1, replace=False))
        matrix = self._matrices[rng.integers(len(self._matrices))]
        likeness = np.abs(matrix[centre]) / np.sqrt(matrix.diagonal() + 1e-12)
        likeness[centre] = np.inf
        return np.argpartition(-likeness, count)[:count]

    def factors(
        self, parameters: Parameters, slices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Backward]:
        """Return the terms' factors among some slices, their log noise, and the chain rule."""
        mixed = np.arange(self.size) if self.is_mixed else slices
        pairs = mixed[:, None], mixed
        fixed = [pairs[0] == mixed, np.ones((len(mixed),) * 2), *(m[pairs] for m in self._matrices)]
        if len(self._by_lag):
            fixed.extend(self._by_lag[:, np.abs(self._nodes[pairs[0]] - self._nodes[mixed])])
        bases, shares = np.array(fixed), _softmax(parameters["weights"])
        inner = np.tensordot(shares[:, : len(bases)], bases, 1)
        if self._positions is not None:
            distances = np.abs(self._positions[pairs[0]] - self._positions[mixed])
            materns, slopes = _materns(distances, parameters["lengths"])
            inner += np.einsum("tc,tcij->tij", shares[:, -2:], materns)
        scales = np.exp(parameters["powers"][:-1, None] * self._log_sizes[slices])
        outer = scales[:, :, None] * scales[:, None, :]
        log_noise = 2 * parameters["powers"][-1] * self._log_sizes[slices]
        if self.is_mixed:
            mixing = (np.eye(self.size) + _MIXING_RATE * parameters["mixing"])[:, slices]
            half = mixing @ inner
            factors = outer * (half @ mixing.mT)
            log_noise += parameters["noise"][slices]
        else:
            factors = outer * inner

        def backward(by_factors: np.ndarray, by_noise: np.ndarray) -> Parameters:
            found = {name: np.zeros_like(value) for name, value in parameters.items()}
            by_scales = np.vstack([(by_factors * factors).sum(axis=2), by_noise])
            found["powers"] = 2 * by_scales @ self._log_sizes[slices]
            by_inner = by_factors * outer
            if self.is_mixed:
                found["mixing"][:, slices] = 2 * _MIXING_RATE * by_inner @ half
                found["noise"][slices] = by_noise
                by_inner = mixing.mT @ by_inner @ mixing
            by_shares = by_inner.reshape(TERMS, -1) @ bases.reshape(len(bases), -1).T
            if self._positions is not None:
                by_shares = np.hstack([by_shares, np.einsum("tij,tcij->tc", by_inner, materns)])
                found["lengths"] = shares[:, -2:] * np.einsum("tij,tcij->tc", by_inner, slopes)
            found["weights"] = shares * (by_shares - (shares * by_shares).sum(axis=1)[:, None])
            return found

        return factors, log_noise, backward

    def prior_gradient(self, parameters: Parameters) -> Parameters:
        """Return the derivatives of the negative log prior, for the parameters that have one."""
        mixing = parameters["mixing"] * (_MIXING_RATE / _MIXING_DEVIATION) ** 2
        return {"mixing": mixing, "noise": parameters["noise"], "powers": parameters["powers"]}

    def roots(self, parameters: Parameters) -> tuple[list[Root], np.ndarray]:
        """Return a square root of each term's factor over all slices, and the slices' noise."""
        if not self.is_long:
            factors, log_noise, _ = self.factors(parameters, np.arange(self.size))
            noise = np.exp(log_noise)
            return [Dense(factor, self._density / noise) for factor in factors], noise
        shares = _softmax(parameters["weights"])
        nodes = np.arange(self.size) if self._positions is None else self._nodes
        by_lag = np.zeros((TERMS, nodes.max() + 1))
        by_lag[:, 0] += shares[:, 0]
        if self._positions is not None:
            materns, _ = _materns(np.arange(by_lag.shape[1])[None, :], parameters["lengths"])
            by_lag += shares[:, 2:4] @ self._by_lag
            by_lag += np.einsum("tc,tch->th", shares[:, -2:], materns[:, :, 0])
        return [Cosine(row, c, nodes) for row, c in zip(by_lag, shares[:, 1])], np.ones(self.size)


def _softmax(weights: np.ndarray) -> np.ndarray:
    shares = np.exp(weights)
    return shares / shares.sum(axis=1, keepdims=True)


def _materns(distances: np.ndarray, log_lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both Matérn kernels for each term, and their derivatives by the log lengths."""
    u = np.minimum(distances * np.exp(-log_lengths)[:, :, None, None], 30.0)
    kernels = np.exp(-u)
    slopes, smooth = u * kernels, u[:, 1]
    slopes[:, 1] *= smooth * (1 + smooth) / 3
    kernels[:, 1] *= 1 + smooth * (1 + smooth / 3)
    return kernels, slopes
