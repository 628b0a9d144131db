"""How far each fill may be off, learned from the held-out misfits e.

Their typical size is σ(i) = exp(Σ_j β_j f_j(i) + Σ_k s_k[i_k] + g(x)). The f_j are `signs` of
doubt, with β ≥ 0; s has a shrunken effect for each slice; g follows the level x of the fill. All
maximise Laplace's likelihood, −Σ |e| / σ + log σ. The quantiles of e / σ then give the intervals,
where each e is divided by a σ that was fitted without its hole.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from ttrie_solvers._models.baselines import slice_means
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Effects

_CROSS_FITS, _SCORING_STEPS = 4, 5
# The most misfits that are used. More would cost time and change nothing.
_MOST_MISFITS = 30_000
# Each coefficient is drawn to 0 as by this many holes.
_RIDGE = 5.0
# A sign that varies less than this tells more of its fold than of its entry.
_LEAST_VARIATION = 0.1
# A misfit counts as at most this many times its typical size.
_LARGEST_RATIO = 8.0
_LEVEL_KNOTS = (0.01, 0.15, 0.5, 0.85, 0.995)
# Out to 1 in 10,000, denser in the tails.
_SHARES = scipy.special.ndtr(np.linspace(-3.7, 3.7, 75))
_REPORTED_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])


class Evidence(NamedTuple):
    """Held-out entries whose values are misfits, with the hole, fill and signs of each."""

    misfits: Entries
    holes: np.ndarray
    levels: np.ndarray
    signs: np.ndarray

    def select(self, chosen: np.ndarray) -> "Evidence":
        return Evidence(self.misfits.select(chosen), *(part[chosen] for part in self[1:]))


@dataclass(frozen=True)
class Size:
    """β, s, and g as its knots and heights."""

    coefficients: np.ndarray
    slices: Effects
    by_level: np.ndarray

    def log_at(self, evidence: Evidence) -> np.ndarray:
        known = evidence.signs @ self.coefficients + self.slices.at(evidence.misfits)
        return known + np.interp(evidence.levels, *self.by_level)


class Calibration(NamedTuple):
    """σ, and the quantiles and coverage as `Spread` has them."""

    size: Size
    quantiles: np.ndarray
    coverage: np.ndarray


def calibrated(evidence: Evidence) -> Calibration:
    stride = math.ceil(len(evidence.holes) / _MOST_MISFITS)
    evidence = evidence.select(np.arange(0, len(evidence.holes), stride))
    parts = np.random.default_rng(0).permutation(evidence.holes.max() + 1)[evidence.holes]
    parts = np.unique(parts, return_inverse=True)[1] % _CROSS_FITS
    size, ratios = _fitted(evidence), evidence.misfits.values.copy()
    for part in np.unique(parts):
        own = parts == part
        others = size if own.all() else _fitted(evidence.select(~own))
        ratios[own] /= np.exp(others.log_at(evidence.select(own)))
    return Calibration(size, quantiles(ratios), _coverage(ratios, parts))


def quantiles(ratios: np.ndarray) -> np.ndarray:
    """Return shares and their quantiles. Past the extreme ratios, the tails are exponential."""
    found = np.quantile(ratios, _SHARES, method="weibull")
    beyond = np.maximum(0, -np.log(np.minimum(_SHARES, 1 - _SHARES) * (len(ratios) + 1)))
    return np.stack([_SHARES, found + np.sign(_SHARES - 0.5) * beyond * np.abs(ratios).mean()])


def _coverage(ratios: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Count what each part's ratios make of intervals from the other parts."""
    if not parts.any():
        return np.empty((2, 0))
    covered = np.zeros(len(_REPORTED_LEVELS))
    for part in np.unique(parts):
        table, own = quantiles(ratios[parts != part]), ratios[parts == part, None]
        low, high = (np.interp((1 + side * _REPORTED_LEVELS) / 2, *table) for side in (-1, 1))
        covered += ((low <= own) & (own <= high)).sum(axis=0)
    return np.stack([_REPORTED_LEVELS, covered / len(ratios)])


def _fitted(evidence: Evidence) -> Size:
    """Alternate Fisher's scoring for β and g with the shrunken means for s."""
    entries, sizes = evidence.misfits, np.abs(evidence.misfits.values)
    sizes = sizes + 1e-3 * sizes.mean() + 1e-100
    knots = np.unique(np.quantile(evidence.levels, _LEVEL_KNOTS))
    hats = np.column_stack([np.interp(evidence.levels, knots, row) for row in np.eye(len(knots))])
    design = np.column_stack([evidence.signs, hats])
    centre, scale = design.mean(axis=0), design.std(axis=0) + _LEAST_VARIATION
    design = (design - centre) / scale
    ridge = _RIDGE * len(entries) / len(np.unique(evidence.holes))
    root = np.linalg.cholesky(design.T @ design + ridge * np.eye(len(centre))).T
    bounds = np.where(np.arange(len(centre)) < evidence.signs.shape[1], 0, -np.inf), np.inf
    grouped = [_Grouped(column, evidence.holes) for column in entries.columns]

    effects = [np.zeros(size) for size in entries.shape]
    level, linear = np.log(sizes).mean(), np.zeros(len(entries))
    for step in range(_SCORING_STEPS):
        logs = np.log(sizes) - level - linear - Effects(effects).at(entries)
        ratios = np.minimum(np.exp(logs), _LARGEST_RATIO)
        # Logarithms find the right order of size at once, where ratios would take many steps.
        working = linear + (ratios / ratios.mean() - 1 if step else logs)
        target = np.linalg.solve(root.T, design.T @ working)
        coefficients = scipy.optimize.lsq_linear(root, target, bounds, method="bvls").x
        linear, level = design @ coefficients, level + math.log(ratios.mean())
        if step == _SCORING_STEPS - 2:
            ratios = np.minimum(sizes * np.exp(-level - linear), _LARGEST_RATIO)
            for mode, column in enumerate(entries.columns):
                factors = grouped[mode].shrunken_means(ratios / ratios.mean(), entries.shape[mode])
                effects[mode], ratios = np.log(factors), ratios / factors[column]
    coefficients, count = coefficients / scale, evidence.signs.shape[1]
    heights = coefficients[count:] + level - centre @ coefficients
    return Size(coefficients[:count], Effects(effects), np.stack([knots, heights]))


class _Grouped:
    """Entries by slice, where all that share a hole count as one, as their misfits go together."""

    def __init__(self, slices: np.ndarray, holes: np.ndarray) -> None:
        keys, self._groups = np.unique(slices * (holes.max() + 1) + holes, return_inverse=True)
        self._slices = keys // (holes.max() + 1)

    def shrunken_means(self, ratios: np.ndarray, size: int) -> np.ndarray:
        """Return each slice's mean ratio, drawn to 1 as far as chance explains their spread."""
        pooled = np.bincount(self._groups, ratios) / np.bincount(self._groups)
        ones = np.ones(len(pooled))
        entries = Entries(self._slices[:, None], pooled / pooled.mean(), ones, (size,))
        return np.maximum(slice_means(entries).effects[0], 1 / _LARGEST_RATIO)
