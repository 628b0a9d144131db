"""A train with a belief about each core, and the variational free energy that they define."""

from collections.abc import Callable, Collection

from ttrie.plugin import Array, Cores, Objective, epsilon, eye, like, namespace, reshape
from ttrie_solvers._models.mode_priors.slices import Smooth, Unordered
from ttrie_solvers._models.train.belief import Belief, Gram, sandwich

# The most noise assumed, as a share of the variance that the fit explains.
_NOISE_CEILING = 0.25


class FreeEnergy:
    """Beliefs about all cores, and the level of the noise.

    The free energy is the cost plus `penalty`: the variance that uncertain cores add to the
    entries, and the prior. It shrinks what the samples do not support, and fades with the noise.
    """

    def __init__(
        self, objective: Objective, smooth: Collection[int], variance: float, strength: float
    ) -> None:
        reference = objective.reference
        self._xp, self._samples = namespace(reference), objective.size
        self._variance, self._strength = variance, strength
        self.beliefs = [
            Belief(
                (Smooth if mode in smooth and share.size > 2 else Unordered)(share > 0, reference),
                share,
                reference,
            )
            for mode, share in enumerate(objective.slice_weights())
        ]
        self._uncertainties = [0 * belief.shares for belief in self.beliefs]
        self._spreads: list[Array] = []
        self._absorbed = 0.0
        self.noise = 1.0

    def unexplained(self, misfit: float) -> float:
        """Return a mean square error as a share of the values' variance."""
        return misfit / self._variance if self._variance > 0 else 1.0

    def follow_weights(self, objective: Objective) -> None:
        """Follow new weights of the samples, or a slice that they mute would be left behind."""
        for belief, share in zip(self.beliefs, objective.slice_weights()):
            belief.shares = like(share[:, None], belief.shares)

    def update(self, cores: Cores, misfit: float) -> None:
        """Re-estimate noise, priors and posteriors from the means and their mean square error."""
        # A fit absorbs part of the noise, so the misfit understates it.
        noise = misfit / max(1 - self._absorbed, 0.02)
        # Calling all that is not yet explained noise would shrink a poor start to nothing.
        ceiling = _NOISE_CEILING * max(self._variance - misfit, 0.05 * self._variance)
        self.noise = self._strength * max(min(noise, ceiling), epsilon(cores[0]) ** 2)
        if self._spreads:
            self._align(cores)
            self._infer()
            for belief, core in zip(self.beliefs, cores):
                belief.learn(core)
        self._align(cores)
        self._infer()
        self._spreads = [(b.determined + 1) * (self.noise / self._samples) for b in self.beliefs]
        total = float(sum(self._mean_uncertainties()))
        self._absorbed = total / (self.noise + total)

    def recentre(self, cores: Cores, partials: Cores) -> tuple[Cores, Cores]:
        """Change the basis at each bond so that every left Gram matrix is the identity.

        The free energy does not depend on these bases, so they would drift until they overflow.
        """
        one = eye(1, cores[0])
        bonds = [(one, one), *((b.left.into, b.left.out_of) for b in self.beliefs[1:]), (one, one)]
        new_cores, new_partials = [], []
        for belief, core, partial, (into, out_of), (next_into, next_out_of) in zip(
            self.beliefs, cores, partials, bonds, bonds[1:]
        ):
            belief.regauge((into, out_of), (next_out_of.mT, next_into.mT))
            new_cores.append(sandwich(into, core, next_out_of))
            new_partials.append(sandwich(out_of.mT, partial, next_into.mT))
        return new_cores, new_partials

    def penalty(self, cores: Cores) -> float:
        xp, prior = self._xp, 0.0
        for belief, core in zip(self.beliefs, cores):
            aligned = belief.into(core)
            prior = prior + xp.sum(aligned * belief.slices.penalise(aligned) / belief.variance)
        excess = self._grams(cores, backward=False)[-1].excess[0, 0]
        return float(excess + prior * (self.noise / self._samples)) / 2

    def gradient(self, partials: Cores, aligned: Cores, damping: float) -> list[Array]:
        """Align the cost's partial derivatives, and add the penalty's at the `aligned` cores.

        Both are linear, so this also serves for products with the curvature.
        """
        noise = self.noise / self._samples
        return [
            belief.partials_into(partial) + belief.prior_gradient(part, noise, damping)
            for belief, partial, part in zip(self.beliefs, partials, aligned)
        ]

    def fill_unseen(self, cores: Cores) -> Cores:
        return [belief.slices.fill_unseen(core) for belief, core in zip(self.beliefs, cores)]

    def preconditioner(self, damping: float) -> Callable[[Cores], Cores]:
        """Return about the inverse of the free energy's curvature, for aligned cores."""
        scale = self._samples / self.noise
        products = [
            belief.slices.covariance(belief.shares * (1 + damping), belief.variance * scale)
            for belief in self.beliefs
        ]
        return lambda parts: [product(part) for product, part in zip(products, parts)]

    def _align(self, cores: Cores) -> None:
        # Each side's excess is inverse to the other's Gram matrix. Updated at once, they would
        # swing ever wider in a direction that has died, so they take turns.
        for belief, gram in zip(self.beliefs, self._grams(cores, backward=False)):
            belief.align_left(gram)
        for belief, gram in zip(self.beliefs[::-1], self._grams(cores, backward=True)):
            belief.align_right(gram)

    def _infer(self) -> None:
        """Let each sample count for less by what is uncertain about it besides the noise."""
        means = self._mean_uncertainties()
        total = self.noise + sum(means)
        self._uncertainties = [
            belief.infer(belief.shares * self._samples / (abs(total - mean) + own))
            for belief, own, mean in zip(self.beliefs, self._uncertainties, means)
        ]

    def _mean_uncertainties(self) -> list[Array]:
        pairs = zip(self.beliefs, self._uncertainties)
        return [self._xp.sum(belief.shares * own) for belief, own in pairs]

    def _grams(self, cores: Cores, *, backward: bool) -> list[Gram]:
        """Carry the expected Gram matrix along the train, from one end past the other."""
        xp, one = self._xp, eye(1, cores[0])
        grams = [Gram(one, 0 * one)]
        for mode in range(len(cores))[:: -1 if backward else 1]:
            core = xp.permute_dims(cores[mode], (2, 1, 0)) if backward else cores[mode]
            rank, _, next_rank = core.shape
            wide = reshape(core, (rank, -1))
            weighted = reshape(core * self.beliefs[mode].shares, (-1, next_rank)).mT
            mean, excess = (weighted @ reshape(g @ wide, (-1, next_rank)) for g in grams[-1])
            if self._spreads:
                belief, spread = self.beliefs[mode], self._spreads[mode]
                near, far = (belief.left.out_of, belief.right.out_of)[:: -1 if backward else 1]
                norms = xp.sum(near * (sum(grams[-1]) @ near), axis=0)
                excess = excess + (far * (spread @ norms if backward else norms @ spread)) @ far.mT
            grams.append(Gram(mean, excess))
        return grams
