"""A sum of rank-one terms, with a Gaussian posterior for each slice.

    z(i) = Σ_r a_1[i_1, r] ⋯ a_d[i_d, r] + noise        a_k[i] ~ N(μ_k, C_k)

The noise has the precision τ = w τ_1[i_1] ⋯ τ_d[i_d] / σ². With h the product of the other modes'
factors, variational Bayes gives each slice a posterior with

    precision = C⁻¹ + Σ τ E[h hᵀ]        mean = precision⁻¹ (C⁻¹ μ + Σ τ z E[h]),

summed over its own entries. So a slice with three entries stays near μ while one with five hundred
does not, and terms that the data does not need fade from C.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Terms

# Priors that learn from a random start would shrink every term before it finds its place.
_FROZEN_SWEEPS, _FIRST_NOISE = 5, 0.05
# A slice's noise is estimated as if this many entries had shown the common level.
_NOISE_PRIOR = 30
# Without a least τ, constant slices would draw σ² to 0, and the others' τ after it.
_LEAST_PRECISION = 0.02
# Sums of squares in single precision resolve no less noise than this.
_LEAST_NOISE = 1e-6
# From this share of known cells, a dense product is faster than a sparse one.
_DENSE = 0.04
# A sweep inverts a matrix for each slice, and forms one for each row and column of the unfolding.
# These bound the operations of each, unless that would leave too few terms.
_FEWEST_TERMS, _MOST_TERMS, _INVERTING, _FORMING = 12, 32, 4e7, 2e7


class Factor(NamedTuple):
    """One mode's posterior, as the mean and upper second moment of each slice; τ_k; μ and C."""

    means: np.ndarray
    moments: np.ndarray
    precisions: np.ndarray
    prior_mean: np.ndarray
    prior_covariance: np.ndarray

    def powers(self) -> tuple[np.ndarray, ...]:
        """Return what multiplies 1, z and z² in the other modes' sums."""
        weights = self.precisions[:, None].astype(np.float32)
        return self.moments * weights, self.means.astype(np.float32) * weights, weights


class Posterior(NamedTuple):
    factors: Sequence[Factor]
    noise: float

    @property
    def mean(self) -> Terms:
        return Terms([factor.means for factor in self.factors])


def sweeps(entries: Entries, start: Posterior | np.random.Generator) -> Iterator[Posterior]:
    """Yield the posterior after each sweep over the modes, for values of variance about 1."""
    unfolding, frozen = _Unfolding(entries), 0
    if not isinstance(start, Posterior):
        start, frozen = _random(entries.shape, unfolding.affordable_terms(), start), _FROZEN_SWEEPS
    factors, noise = list(start.factors), start.noise
    counts = [np.bincount(c, minlength=n) for c, n in zip(entries.columns, entries.shape)]
    while True:
        powers = [factor.powers() for factor in factors]
        for mode, sums in unfolding.sums(powers):
            factors[mode], misfits = _inferred(factors[mode], noise, *sums)
            if not frozen:
                noise = max(misfits @ factors[mode].precisions / len(entries), _LEAST_NOISE)
                factors[mode] = _learned(factors[mode], misfits / noise, counts[mode])
            powers[mode] = factors[mode].powers()
        frozen = max(0, frozen - 1)
        yield Posterior(tuple(factors), float(noise))


def _random(shape: Sequence[int], terms: int, rng: np.random.Generator) -> Posterior:
    """Start with term k as an offset for each slice of mode k, and small random terms besides."""
    factors, order = [], len(shape)
    for mode, size in enumerate(shape):
        mean, variance = np.zeros(terms), np.full(terms, (0.5 / terms) ** (1 / order))
        mean[:order], variance[:order] = 1, 0.01
        mean[mode], variance[mode] = 0, 0.3
        means = rng.normal(mean, np.sqrt(variance), (size, terms))
        means[:, mode] = 0
        moments = _upper(means[:, :, None] * means[:, None, :])
        factors.append(Factor(means, moments, np.ones(size), mean, np.diag(variance)))
    return Posterior(factors, _FIRST_NOISE)


def _inferred(
    factor: Factor, noise: float, grams: np.ndarray, products: np.ndarray, squares: np.ndarray
) -> tuple[Factor, np.ndarray]:
    """Return the new posterior of a mode, and the expected squared misfit of each slice."""
    grams, prior = _symmetric(grams, len(factor.prior_mean)), np.linalg.inv(factor.prior_covariance)
    weights = factor.precisions[:, None] / noise
    covariances = np.linalg.inv(prior + weights[:, :, None] * grams)
    means = np.einsum("nij,nj->ni", covariances, prior @ factor.prior_mean + weights * products)
    moments = covariances + means[:, :, None] * means[:, None, :]
    misfits = squares[:, 0] - 2 * np.vecdot(means, products)
    misfits += np.einsum("nij,nij->n", moments, grams)
    return factor._replace(means=means, moments=_upper(moments)), np.maximum(misfits, 0)


def _learned(factor: Factor, misfits: np.ndarray, counts: np.ndarray) -> Factor:
    """Re-estimate τ_k, μ and C. With few slices for its size, C leans towards its diagonal."""
    seen, terms = counts > 0, len(factor.prior_mean)
    mean, slices = factor.means[seen].mean(axis=0), seen.sum()
    spread = factor.moments[seen].mean(axis=0, dtype=float)
    covariance = _symmetric(spread, terms) - np.outer(mean, mean)
    diagonal = np.diag(np.abs(covariance.diagonal()) + (mean / slices) ** 2 + 1e-5 * spread.max())
    return factor._replace(
        precisions=np.maximum((counts + _NOISE_PRIOR) / (misfits + _NOISE_PRIOR), _LEAST_PRECISION),
        prior_mean=mean,
        prior_covariance=(slices * covariance + terms * diagonal) / (slices + terms),
    )


def _upper(matrices: np.ndarray) -> np.ndarray:
    upper = matrices[:, *np.triu_indices(matrices.shape[1])]
    # Terms that have faded would end as subnormal numbers, whose products are very slow.
    return np.where(np.abs(upper) > 1e-12, upper, 0).astype(np.float32, order="C")


def _symmetric(upper: np.ndarray, size: int) -> np.ndarray:
    places, (rows, columns) = np.empty((size, size), np.intp), np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return upper.take(places, axis=-1).astype(float)


class _Unfolding:
    """w, w z and w z² as matrices between two sets of modes, without their empty rows or columns.

    One matrix product then sums over all modes of one set, for all modes of the other.
    """

    def __init__(self, entries: Entries) -> None:
        self._shape = shape = entries.shape
        self._sides: tuple[list[int], list[int]] = [], []
        for mode in np.argsort(shape, kind="stable")[::-1].tolist():
            min(
                self._sides, key=lambda side: (math.prod(shape[k] for k in side), len(side))
            ).append(mode)
        self._slices: dict[int, np.ndarray] = {}
        self._adders: dict[int, Any] = {}
        places = []
        for side in self._sides:
            keys = np.ravel_multi_index(
                [entries.columns[k] for k in side], [shape[k] for k in side]
            )
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
            places.append(place)
            for mode in side:
                self._slices[mode] = entries.columns[mode][first]
                ones = np.ones(len(first), np.float32), (self._slices[mode], np.arange(len(first)))
                self._adders[mode] = scipy.sparse.csr_array(ones, (shape[mode], len(first)))
        powers = ((entries.weights * entries.values**p).astype(np.float32) for p in range(3))
        self._matrices = [scipy.sparse.csr_array((power, tuple(places))) for power in powers]
        if len(entries) > _DENSE * math.prod(self._matrices[0].shape):
            self._matrices = [matrix.toarray() for matrix in self._matrices]

    def affordable_terms(self) -> int:
        by_slices = (_INVERTING / sum(self._shape)) ** (1 / 3)
        by_rows = (_FORMING / sum(self._matrices[0].shape)) ** (1 / 2)
        terms = max(_FEWEST_TERMS, int(min(by_slices, by_rows, _MOST_TERMS)))
        # No tensor needs more terms than it has fibres along its longest mode.
        return min(terms, math.prod(self._shape) // max(self._shape) + len(self._shape))

    def sums(
        self, powers: Sequence[Sequence[np.ndarray]]
    ) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Yield each mode with its three sums per slice. The caller renews its `powers` in turn."""
        for number, (side, other) in enumerate([self._sides, self._sides[::-1]]):
            partial = [
                (matrix.T if number else matrix) @ reduce(np.multiply, self._rows(other, powers, p))
                for p, matrix in enumerate(self._matrices)
            ]
            for mode in side:
                rest = [k for k in side if k != mode]
                products = (
                    reduce(np.multiply, self._rows(rest, powers, p), part)
                    for p, part in enumerate(partial)
                )
                yield mode, [self._adders[mode] @ product for product in products]

    def _rows(
        self, modes: Sequence[int], powers: Sequence[Sequence[np.ndarray]], power: int
    ) -> Iterator[np.ndarray]:
        return (powers[mode][power][self._slices[mode]] for mode in modes)
