"""Kriging on the dense grid, with a kernel that is a sum of Kronecker products.

Values z, less the slice means that are well known, are a Gaussian process f plus noise:

    K = Σ_t a_t K_t1 ⊗ … ⊗ K_td        N = σ² N_1 ⊗ … ⊗ N_d / weights
    E[f | z] = K Pᵀ (P K Pᵀ + N)⁻¹ z

where P picks the known cells, and `mode_priors.kernel` has the factors. Their parameters maximise
the summed likelihood of many small sub-grids, at a cost that does not grow with the data.

With K_tk = R_tk R_tkᵀ, the mean is R u = Σ_t (R_t1 ⊗ … ⊗ R_td) u_t, where

    (1 / a + Rᵀ Pᵀ N⁻¹ P R) u = Rᵀ Pᵀ N⁻¹ z.

Conjugate gradients solve that with one product per mode and term. Each R_tk has orthogonal
columns, so the diagonal is known, and is the preconditioner.

Covariances of slices are first measured on pairs of known cells, which are few. They are then
measured again on the filled grid, much as in a step of expectation-maximisation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import chain

import numpy as np
from scipy.linalg import blas, lapack

from ttrie_solvers._models.baselines import slice_means
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Grid
from ttrie_solvers._models.mode_priors.kernel import TERMS, ModeKernel, Parameters
from ttrie_solvers._models.mode_priors.resemblance import differences, unfolded
from ttrie_solvers._models.mode_priors.roots import Root

# Learning takes one sub-grid a step. Small data repeats itself, and needs fewer steps.
_FEWEST_STEPS, _MOST_STEPS, _SAMPLES_PER_STEP, _SUBGRID_SAMPLES = 50, 320, 10, 160
# Adam's step, for parameters that are logarithms, and the memories of its two averages.
_RATE, _MOMENTUM, _MEMORY = 0.08, 0.8, 0.97
# Less noise than this share of the variance is lost in single precision.
_LEAST_NOISE = 1e-5
# Slice means are taken out if their steps have this many times the variance of their errors.
# Otherwise they would bring more roughness than they remove.
_WELL_KNOWN_MEANS = 5.0


class Kriging:
    """The kernel's ingredients. `coordinates` increase, or are None for a mode with no order."""

    def __init__(self, entries: Entries, coordinates: Sequence[np.ndarray | None]) -> None:
        self._centred_modes = _modes_with_known_means(entries)
        rest = entries.values - slice_means(entries, self._centred_modes).at(entries)
        self._unit = math.sqrt(entries.mean(rest**2)) or 1.0
        self._entries = entries = entries.with_values(rest / self._unit)
        self._values, self._weights = entries.gridded()
        values, known = self._values.astype(np.float32), (self._weights > 0).astype(np.float32)
        self._density = float(known.mean(dtype=float))
        steps = {
            mode: differences(values, known, mode)
            for mode, places in enumerate(coordinates)
            if places is not None and len(places) > 2
        }
        smoothest = sorted(steps, key=lambda mode: _mean_square(*steps[mode]))
        # Steps along the smoothest other mode show how slices resemble each other in detail.
        self._across = [[k for k in smoothest if k != mode][:1] for mode in range(values.ndim)]
        self._modes = [
            ModeKernel(mode, values, known, [steps[k] for k in self._across[mode]], places)
            for mode, places in enumerate(coordinates)
        ]

    @property
    def has_covariances(self) -> bool:
        return any(mode.has_covariances for mode in self._modes)

    def remeasure(self, entries: Entries, mean: Grid) -> None:
        """Take the covariances of slices from `entries` with their holes filled by `mean`."""
        filled = mean.values.copy()
        filled.ravel()[entries.flat] = entries.values
        filled -= slice_means(entries, self._centred_modes).full().astype(np.float32)
        for number, (mode, across) in enumerate(zip(self._modes, self._across)):
            grids = chain([filled], (np.diff(filled, axis=other) for other in across))
            mode.remeasure(unfolded(grid, number) for grid in grids)

    def learn(
        self,
        rng: np.random.Generator,
        stop: Callable[[], bool],
        start: list[Parameters] | None = None,
        share: float = 1.0,
    ) -> list[Parameters]:
        """Return each mode's parameters and then the common ones, after a share of Adam's steps."""
        common = {"strengths": np.log(np.geomspace(0.1, 0.6, TERMS)), "noise": np.log([0.03])}
        parameters = start or [*(mode.start(rng) for mode in self._modes), common]
        vector = _flattened(parameters)
        parameters = _views(vector, parameters)
        momentum, square = np.zeros_like(vector), np.zeros_like(vector)
        steps = min(_MOST_STEPS, _FEWEST_STEPS + len(self._entries) // _SAMPLES_PER_STEP)
        steps = round(share * steps)
        for step in range(1, steps + 1):
            if stop():
                break
            gradient = _flattened(self.likelihood(parameters, *self._subgrid(rng))[1])
            if not np.isfinite(gradient).all():  # a kernel that rounding left indefinite
                continue
            momentum += (1 - _MOMENTUM) * (gradient - momentum)
            square += (1 - _MEMORY) * (gradient**2 - square)
            rate = _RATE * min(1, 2 * (1 - step / steps))
            vector -= rate * momentum / (np.sqrt(square / (1 - _MEMORY**step)) + 1e-3)
        return parameters

    def likelihood(
        self, parameters: list[Parameters], slices: list[np.ndarray], cells: Sequence[np.ndarray]
    ) -> tuple[float, list[Parameters]]:
        """Return the negative log likelihood of some cells of a sub-grid, and its derivatives."""
        where = tuple(chosen[cell] for chosen, cell in zip(slices, cells))
        values, common = self._values[where], parameters[-1]
        factors, log_noises, backwards = zip(
            *(
                mode.factors(own, chosen)
                for mode, own, chosen in zip(self._modes, parameters, slices)
            )
        )
        picks = [np.eye(len(chosen))[cell] for chosen, cell in zip(slices, cells)]
        spread = [factor[:, :, cell].take(cell, axis=1) for factor, cell in zip(factors, cells)]
        strengths = np.exp(common["strengths"])
        others = _products_of_the_others(spread)
        kernel = np.einsum("t,tij,tij->ij", strengths, others[0], spread[0])
        log_noise = common["noise"] + sum(own[cell] for own, cell in zip(log_noises, cells))
        noise = np.exp(log_noise) / self._weights[where]
        kernel[np.diag_indices_from(kernel)] += noise + _LEAST_NOISE

        # The derivative by the kernel is (K⁻¹ − α αᵀ) / 2, with α = K⁻¹ z.
        root, _ = lapack.dpotrf(kernel.T, overwrite_a=True)
        half_log_determinant = np.log(root.diagonal()).sum()
        inverse_root, _ = lapack.dtrtri(root, overwrite_c=True)
        inverse = inverse_root @ inverse_root.T
        alpha = inverse @ values
        by_kernel = (inverse - alpha[:, None] * alpha) / 2
        by_noise = by_kernel.diagonal() * noise
        share, gradients = len(values) / len(self._entries), []
        for mode, own, pick, other, backward in zip(
            self._modes, parameters, picks, others, backwards
        ):
            by_factors = strengths[:, None, None] * (pick.T @ (other * by_kernel) @ pick)
            gradients.append(backward(by_factors, by_noise @ pick))
            for name, part in mode.prior_gradient(own).items():
                gradients[-1][name] += share * part
        by_strengths = (by_factors * factors[-1]).sum(axis=(1, 2))
        gradients.append({"strengths": by_strengths, "noise": by_noise.sum(keepdims=True)})
        return half_log_determinant + alpha @ values / 2, gradients

    def _subgrid(self, rng: np.random.Generator) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Draw slices round a sample, in random proportions; return them and their known cells."""
        centre = self._entries.indices[rng.integers(len(self._entries))]
        log_sizes, room = np.log(self._entries.shape), math.log(_SUBGRID_SAMPLES / self._density)
        shares, counts = rng.gamma(3.0, size=len(centre)), np.ones(len(centre), int)
        for mode in np.argsort(log_sizes / shares):
            side = min(log_sizes[mode], room * shares[mode] / shares.sum())
            counts[mode] = max(1, round(math.exp(side)))
            room, shares[mode] = room - math.log(counts[mode]), 0
        slices = [
            np.unique(np.append(mode.nearby(int(at), count, rng), at))
            for mode, at, count in zip(self._modes, centre, counts)
        ]
        cells = np.argwhere(self._weights[np.ix_(*slices)])
        if len(cells) > 1.3 * _SUBGRID_SAMPLES:
            cells = rng.permutation(cells)[: int(1.3 * _SUBGRID_SAMPLES)]
        used = [np.unique(column, return_inverse=True) for column in cells.T]
        return [s[kept] for s, (kept, _) in zip(slices, used)], [cell for _, cell in used]

    def means(self, parameters: list[Parameters], entries: Entries, spare: float) -> Iterator[Grid]:
        """Yield ever better posterior means, in place. `spare` is added to the noise's variance."""
        effects = slice_means(entries, self._centred_modes)
        centred = entries.with_values((entries.values - effects.at(entries)) / self._unit)
        values, weights = (grid.ravel().astype(np.float32) for grid in centred.gridded())
        roots, noises = zip(*(mode.roots(own) for mode, own in zip(self._modes, parameters)))
        terms, noise = (
            list(zip(*roots)),
            np.float32(np.exp(parameters[-1]["noise"][0]) + spare / self._unit**2),
        )
        precision = weights / (noise * _outer(noises) + _LEAST_NOISE)
        prior = np.exp(-parameters[-1]["strengths"]).astype(np.float32)[:, None]
        spectra = np.array([_outer([root.spectrum for root in term]) for term in terms])
        preconditioner = 1 / (prior + weights.mean() / (noise + _LEAST_NOISE) * spectra)

        remainder = _contract(terms, precision * values)
        mean = effects.full().ravel().astype(np.float32)
        search = remainder * preconditioner
        square = float(np.vdot(remainder, search))
        while square > 0:
            change = _expand(terms, search)
            image = _contract(terms, precision * change)
            image += prior * search
            if not (curvature := float(np.vdot(search, image))) > 0:
                break
            step = square / curvature
            mean += self._unit * step * change
            blas.saxpy(image.ravel(), remainder.ravel(), a=-step)
            yield Grid(mean.reshape(entries.shape))
            np.multiply(remainder, preconditioner, out=image)
            square, previous = float(np.vdot(remainder, image)), square
            search *= square / previous
            search += image
        yield Grid(mean.reshape(entries.shape))


def _modes_with_known_means(entries: Entries) -> list[int]:
    means, modes = slice_means(entries), []
    noise = entries.mean((entries.values - means.at(entries)) ** 2)
    for mode, effects in enumerate(means.effects):
        error = noise * np.mean(1 / (entries.slice_sums(mode) + 0.01))
        if len(effects) > 1 and np.mean(np.diff(effects) ** 2) / 2 > _WELL_KNOWN_MEANS * error:
            modes.append(mode)
    return modes


def _expand(terms: Sequence[Sequence[Root]], amplitudes: np.ndarray) -> np.ndarray:
    """Multiply by R."""
    grids = (reduce(lambda g, root: root.expand(g), *pair) for pair in zip(terms, amplitudes))
    return reduce(np.add, (grid.ravel() for grid in grids))


def _contract(terms: Sequence[Sequence[Root]], grid: np.ndarray) -> np.ndarray:
    """Multiply by Rᵀ."""
    return np.array([reduce(lambda g, root: root.contract(g), t, grid).ravel() for t in terms])


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, [v.astype(np.float32) for v in vectors]).ravel()


def _products_of_the_others(arrays: list[np.ndarray]) -> list[np.ndarray]:
    return [reduce(np.multiply, arrays[:k] + arrays[k + 1 :]) for k in range(len(arrays))]


def _mean_square(values: np.ndarray, known: np.ndarray) -> float:
    return (float((values**2).sum()) + 2) / (float(known.sum()) + 1)


def _flattened(parameters: list[Parameters]) -> np.ndarray:
    return np.concatenate([part.ravel() for own in parameters for part in own.values()])


def _views(vector: np.ndarray, like: list[Parameters]) -> list[Parameters]:
    ends = np.cumsum([part.size for own in like for part in own.values()])
    parts = iter(np.split(vector, ends))
    return [{name: next(parts).reshape(part.shape) for name, part in own.items()} for own in like]
