"""How the slices of one core resemble each other: not at all, or smoothly.

Both priors act on a core in coordinates `(a, n, b)` where the fibres `[a, :, b]` are independent.
Fibre (a, b) has a free mean, and varies about it with `variance[a, 0, b]`. `evidence` is the
precision that the samples give to one entry of each slice, as `(n, 1)`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ttrie.plugin import Array, epsilon, like, namespace
from ttrie_solvers._models.mode_priors.frequencies import Frequencies, spectra

Linear: TypeAlias = Callable[[Array], Array]

# The smooth family of spectra counts as this many observations of each frequency.
_FAMILY_WEIGHT = 4.0
# Unseen slices times all slices. Past this, solving for them costs more than the steps it saves.
_LARGEST_INTERPOLATION = 2**17


class Posterior(NamedTuple):
    """How well a core is known."""

    determined: Array
    """Per fibre, as `(a, b)`: how many of its n - 1 deviations the samples determine."""
    uncertainty: Array
    """Per slice, as `(n, 1)`: the variance that this core adds to a prediction."""


class SlicePrior(Protocol):
    def penalise(self, core: Array) -> Array:
        """Multiply by the prior's precision, at a variance of 1."""

    def posterior(self, evidence: Array, variance: Array) -> Posterior:
        """Combine the prior with the evidence."""

    def covariance(self, evidence: Array, variance: Array) -> Linear:
        """Return the product with the posterior's covariance, or something close to it."""

    def learn(self, core: Array, evidence: Array, variance: Array) -> None:
        """Adapt to the core. The least precision stays 1, so `variance` must be re-estimated."""

    def fill_unseen(self, core: Array) -> Array:
        """Give slices without samples their most likely values."""


class Unordered:
    """Slices scatter independently about a typical slice."""

    def __init__(self, seen: np.ndarray, reference: Array) -> None:
        self._xp, self._count = namespace(reference), max(1, int(seen.sum()))
        self._unseen = None if seen.all() else like(~seen[:, None], reference)
        self._shares = like(seen[None, :] / self._count, reference)

    def penalise(self, core: Array) -> Array:
        return core - self._shares @ core

    def posterior(self, evidence: Array, variance: Array) -> Posterior:
        xp, spread = self._xp, variance / (1 + evidence * variance)
        determined = xp.sum(spread * evidence, axis=1) * (1 - 1 / self._count)
        return Posterior(determined, xp.sum(spread, axis=(0, 2))[:, None])

    def covariance(self, evidence: Array, variance: Array) -> Linear:
        shrinkage = 1 / (1 + evidence * variance)
        # The mean is free, so it moves as far as the evidence alone allows.
        of_mean = 1 / (self._shares @ (shrinkage * evidence))
        return lambda core: (
            shrinkage * (variance * core + self._shares @ (shrinkage * core) * of_mean)
        )

    def learn(self, core: Array, evidence: Array, variance: Array) -> None:
        pass

    def fill_unseen(self, core: Array) -> Array:
        return core if self._unseen is None else core - self._unseen * self.penalise(core)


class Smooth:
    """Slices follow a stationary Gaussian process, whose spectrum is learned.

    Frequencies decouple only under equal evidence, so the posterior uses its mean.
    """

    def __init__(self, seen: np.ndarray, reference: Array) -> None:
        self._xp, self._size = namespace(reference), seen.size
        self._frequencies = Frequencies(seen.size, reference)
        family = _family(seen.size, 100 * epsilon(reference))
        self._inverse_family, self._log_family = (like(part, reference) for part in family)
        self._precision = like(np.append(0, family[0][1])[:, None], reference)
        unseen = np.flatnonzero(~seen)
        self._unseen = None
        if 0 < unseen.size * seen.size <= _LARGEST_INTERPOLATION:
            self._unseen = like(np.arange(seen.size)[:, None] == unseen, reference)

    def penalise(self, core: Array) -> Array:
        return self._frequencies.synthesise(self._precision * self._frequencies.analyse(core))

    def posterior(self, evidence: Array, variance: Array) -> Posterior:
        xp, level = self._xp, self._xp.mean(evidence)
        spread = 1 / (level + self._precision / variance)
        uncertainty = xp.sum(spread) / self._size + 0 * evidence
        return Posterior(xp.sum(spread[:, 1:, :], axis=1) * level, uncertainty)

    def covariance(self, evidence: Array, variance: Array) -> Linear:
        xp, level, waves = self._xp, self._xp.mean(evidence), self._frequencies
        spread = 1 / (level + self._precision / variance)
        # A diagonal scaling makes up for unequal evidence.
        stiffness = xp.mean(self._precision) / variance
        scale = xp.sqrt((level + stiffness) / (evidence + stiffness))
        return lambda core: scale * waves.synthesise(spread * waves.analyse(scale * core))

    def learn(self, core: Array, evidence: Array, variance: Array) -> None:
        xp, level = self._xp, self._xp.mean(evidence)
        energy = xp.sum(self._frequencies.analyse(core) ** 2 / variance, axis=(0, 2))[1:]
        energy = energy + epsilon(core) ** 2
        counts = xp.sum(level / (level + self._precision / variance), axis=(0, 2))[1:]
        # Whittle's likelihood picks a member of the family, at its best scale.
        scales = self._inverse_family @ energy / xp.sum(counts)
        best = xp.reshape(
            xp.argmin(self._log_family @ counts + xp.sum(counts) * xp.log(scales)), (1,)
        )
        trend = xp.take(scales, best) / xp.take(self._inverse_family, best, axis=0)[0, :]
        spectrum = (energy + _FAMILY_WEIGHT * trend) / (counts + _FAMILY_WEIGHT)
        self._precision = xp.concat([0 * spectrum[:1], xp.max(spectrum) / spectrum])[:, None]

    def fill_unseen(self, core: Array) -> Array:
        if self._unseen is None:
            return core
        xp, unseen = self._xp, self._unseen
        rows = self.penalise(unseen[None, :, :])[0, :, :].mT
        stiffness = rows @ unseen
        stiffness = stiffness + 10 * epsilon(core) * stiffness * (unseen.mT @ unseen)
        return core - unseen @ (xp.linalg.solve(stiffness, rows) @ core)


@lru_cache(maxsize=8)
def _family(size: int, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and the logarithms of the candidate spectra."""
    family = np.maximum(spectra(size), least)
    return 1 / family, np.log(family)
