"""A Gaussian prior and posterior for one core, both products of one factor per axis.

An exact posterior would need a matrix of order r² per slice. Treating the samples' indices as
independent makes the evidence a product as well: the Gram matrices of the cores on either side,
and each slice's number of samples. One change of basis per side then makes prior and posterior
diagonal, and nothing here touches a sample.
"""

from typing import NamedTuple

import numpy as np

from ttrie.plugin import Array, epsilon, eye, like, namespace, reshape
from ttrie_solvers._models.mode_priors.slices import SlicePrior

# Every direction keeps this much signal to noise in its prior, so that it can come back to life.
_FLOOR = 0.05
# A prior's shape counts as this many determined values when it is re-estimated, which damps it.
_INERTIA = 10.0


def sandwich(left: Array, core: Array, right: Array) -> Array:
    """Multiply every slice of a core by a matrix on each side."""
    return _times_left(left, core) @ right


def _times_left(matrix: Array, core: Array) -> Array:
    return reshape(matrix @ reshape(core, (core.shape[0], -1)), core.shape)


class Gram(NamedTuple):
    """The expected Gram matrix of the cores on one side: its part from the means, and the rest."""

    mean: Array
    excess: Array


class Axes:
    """A basis of one bond in which the Gram matrix is the identity and the prior is diagonal."""

    def __init__(self, gram: Gram, covariance: Array | None) -> None:
        xp, total = namespace(gram.mean), gram.mean + gram.excess
        size, precision = total.shape[0], epsilon(total)
        identity = eye(size, total)
        jitter = 10 * size * precision * (total + precision * (xp.max(total) + precision))
        root = xp.linalg.cholesky(total + identity * jitter)
        whitened = identity if covariance is None else root.mT @ covariance @ root
        variances, rotation = xp.linalg.eigh(whitened)
        self.variances = xp.abs(variances) + precision * xp.max(variances)
        self.into = (root @ rotation).mT
        self.out_of = xp.linalg.solve(root.mT, rotation)
        self.excess = self.out_of.mT @ gram.excess @ self.out_of

    def plain(self, covariance: Array) -> Array:
        """Express a covariance in this basis in the cores' own."""
        return self.out_of @ covariance @ self.out_of.mT

    def regauge(self, change: Array, inverse: Array) -> None:
        """Follow a core whose vectors along this bond are multiplied by `change`."""
        self.into, self.out_of = self.into @ inverse, change @ self.out_of


class Belief:
    """What is believed of one core. Align both sides after every change of the train."""

    def __init__(self, slices: SlicePrior, shares: np.ndarray, reference: Array) -> None:
        self._xp, self.slices = namespace(reference), slices
        self.shares = like(shares[:, None], reference)
        self._covariances: tuple[Array | None, Array | None] = None, None

    def align_left(self, gram: Gram) -> None:
        self.left = Axes(gram, self._covariances[0])

    def align_right(self, gram: Gram) -> None:
        self.right = Axes(gram, self._covariances[1])

    def regauge(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> None:
        """Follow a change of basis, given with its inverse, on each side of the core."""
        self.left.regauge(*left)
        self.right.regauge(*right)
        left_covariance, right_covariance = (
            axes.plain(eye(axes.variances.shape[0], axes.into) * axes.variances)
            for axes in (self.left, self.right)
        )
        self._covariances = left_covariance, right_covariance

    def into(self, core: Array) -> Array:
        return sandwich(self.left.into, core, self.right.into.mT)

    def out_of(self, aligned: Array) -> Array:
        return sandwich(self.left.out_of, aligned, self.right.out_of.mT)

    def partials_into(self, partials: Array) -> Array:
        return sandwich(self.left.out_of.mT, partials, self.right.out_of)

    def infer(self, evidence: Array) -> Array:
        """Find the posterior, and return the variance that it adds to each slice's predictions."""
        self.evidence = evidence
        self._product = self.left.variances[:, None, None] * self.right.variances
        # The product of two small variances is below rounding error, and would freeze its fibre.
        self.variance = self._product + _FLOOR / self._xp.mean(evidence)
        self.determined, uncertainty = self.slices.posterior(evidence, self.variance)
        return uncertainty

    def learn(self, core: Array) -> None:
        """Re-estimate the prior by MacKay's rule: energy over the number of determined values."""
        xp, aligned = self._xp, self.into(core)
        self.slices.learn(aligned, self.evidence, self.variance)
        penalised = self.slices.penalise(aligned) * (self._product / self.variance)
        rank, _, next_rank = core.shape
        left, right = self.left.variances, self.right.variances
        by_left = reshape(aligned / right, (rank, -1)) @ reshape(penalised, (rank, -1)).mT
        by_right = reshape(aligned / left[:, None, None], (-1, next_rank)).mT @ reshape(
            penalised, (-1, next_rank)
        )
        counts = self.determined + epsilon(core)
        growth = xp.sum(aligned * penalised / self._product) / xp.sum(counts) + epsilon(core)
        floor = _FLOOR / xp.mean(self.evidence)
        lefts = _updated(by_left, xp.sum(counts, axis=1), left * growth, floor / xp.max(right))
        rights = _updated(by_right / growth, xp.sum(counts, axis=0), right, floor / xp.max(lefts))
        unit = xp.max(rights)
        self._covariances = self.left.plain(lefts * unit), self.right.plain(rights / unit)

    def prior_gradient(self, aligned: Array, noise: float, damping: float) -> Array:
        """Return the gradient of the quadratic terms that uncertainty and prior add to the cost."""
        from_left = _times_left(self.left.excess, aligned)
        from_right = (aligned - from_left) @ self.right.excess
        uncertain = self.shares * (from_left + from_right + damping * aligned)
        return uncertain + self.slices.penalise(aligned) * (noise / self.variance)


def _updated(energy: Array, counts: Array, previous: Array, floor: Array) -> Array:
    xp, identity = namespace(energy), eye(energy.shape[0], energy)
    scale = 1 / xp.sqrt(counts + _INERTIA)
    return scale[:, None] * (energy + _INERTIA * identity * previous) * scale + floor * identity
