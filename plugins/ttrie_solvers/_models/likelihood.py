"""The scale on which values are modelled.

A mode of *variables* is one whose slices have units of their own. A value y of variable v is

    z = (T_v(y) − level_v) / scale_v,

where T is the square root or log(y + c) if the variable is skewed and never negative, since its
noise then grows with its level. A belief z ± σ about a root has the mean T⁻¹(z) + σ².
"""

from dataclasses import dataclass, replace

import numpy as np

from ttrie_solvers._models.entries import Entries, along
from ttrie_solvers._models.field import Field, Grid, Terms

# Variables differ in log scale by this standard deviation from each slice to the next, or once by
# the second. The slices of a spectrum or a day differ as much, but gradually. More slices than a
# few are likelier stations than quantities, and must reach the second throughout.
_DISTINCT_SCALES, _MANY_SCALES, _FEW_VARIABLES = 0.65, 1.3, 64
# Gradual or not, log scales that spread this widely are taken for units.
_UNMISTAKABLE_SCALES = 2.0
# So are levels that lie this many standard deviations apart.
_DISTINCT_LEVELS = 10.0
_FEWEST_PER_VARIABLE = 12
# Values whose skewness exceeds this are taken by their roots, or by their logarithms if those do.
_SKEWED, _SKEWED_ROOTS = 1.2, 2.0
_SHIFT = 0.3
_DEVIATIONS_PER_IQR = 0.7413
# Weights that differ by more than this factor would slow a fit down, and gain it little.
_WIDEST_PRECISIONS = 1000.0


def variable_mode(entries: Entries, robust: bool) -> int | None:
    """Return the mode whose slices look like different quantities, if there is one."""
    evidence = {}
    for mode, size in enumerate(entries.shape):
        if size < 2 or len(entries) < _FEWEST_PER_VARIABLE * size:
            continue
        counts = np.bincount(entries.columns[mode], minlength=size)
        scales = deviations(entries, mode, robust, otherwise=0.0)
        usable = (counts >= _FEWEST_PER_VARIABLE / 2) & (scales > 0)
        if usable.sum() < 2:
            continue
        logs, chance = np.log(scales[usable]), 2 * np.mean(1 / counts[usable])
        spread, jumps = logs.var(ddof=1) - chance, np.diff(logs) ** 2 / 2 - chance
        signs = [spread > _UNMISTAKABLE_SCALES**2, jumps.mean() > _MANY_SCALES**2]
        if size <= _FEW_VARIABLES:
            steps = np.abs(np.diff(entries.group_means(mode, entries.values)[usable]))
            outstanding = (
                logs.max() - np.median(logs) > _MANY_SCALES < np.sqrt(max(2 * jumps.max(), 0))
            )
            is_apart = steps.max() > _DISTINCT_LEVELS * np.exp(logs.max())
            signs += [jumps.mean() > _DISTINCT_SCALES**2, outstanding, is_apart]
        if any(signs):
            evidence[mode] = spread
    return max(evidence, key=evidence.__getitem__, default=None)


def deviations(
    entries: Entries, mode: int | None, robust: bool, otherwise: float | None = None
) -> np.ndarray:
    """Return the standard deviation of each slice of `mode`, or of all values if it is None.

    A constant slice gets `otherwise`, by default its own size or else 1.
    """
    groups, _ = entries.groups(mode)
    means = entries.group_means(mode, entries.values)
    found = np.sqrt(entries.group_means(mode, (entries.values - means[groups]) ** 2))
    if robust:
        low, high = (entries.group_quantiles(mode, share) for share in (0.25, 0.75))
        inner = _DEVIATIONS_PER_IQR * (high - low)
        found = np.where(inner > 0, inner, found)
    fallback = np.where(means, np.abs(means), 1.0) if otherwise is None else otherwise
    return np.where(found > 1e-12 * np.abs(means), found, fallback)


def noise_precision(misfits: Entries, mode: int | None, scales: np.ndarray) -> np.ndarray:
    """Return 1 / the noise of each variable, with a mean of 1, from values divided by `scales`.

    Its logarithm is drawn to a line in the log scale, as far as chance explains the rest. So noise
    that was alike before the division is found to be so.
    """
    counts = np.bincount(misfits.groups(mode)[0], minlength=len(scales))
    noise = misfits.group_means(mode, misfits.values**2)
    if (seen := noise > 0).sum() < 2:
        return np.ones(len(scales))
    # The logarithm of a mean of n squares is low by about 1 / n, with a variance of 2 / n.
    logs, chance = np.log(noise[seen]) + 1 / counts[seen], 2 / counts[seen] + 2 / counts[seen] ** 2
    design = np.column_stack([np.ones(len(scales)), np.log(scales / scales.max())])
    line = design @ np.linalg.lstsq(design[seen] / chance[:, None] ** 0.5, logs / chance**0.5)[0]
    rest = logs - line[seen]
    between = max(0.0, float(np.average(rest**2 - chance, weights=1 / chance)))
    line[seen] += rest * between / (between + chance)
    precisions = np.exp(np.minimum(line.max() - line, np.log(_WIDEST_PRECISIONS)))
    return precisions / precisions.mean()


@dataclass(frozen=True, eq=False)
class Warp:
    """The map from y to z, with one item per variable. T is y itself, √y or log(y + shift)."""

    mode: int | None
    is_root: np.ndarray
    is_log: np.ndarray
    shifts: np.ndarray
    levels: np.ndarray
    scales: np.ndarray
    highest: np.ndarray
    """The largest T(y) that a belief may reach, lest the inverse of T blow an error up."""

    @classmethod
    def of(cls, entries: Entries, mode: int | None, transforms: bool) -> "Warp":
        _, count = entries.groups(mode)
        values, sizes = entries.values, np.abs(entries.values)
        signed = entries.group_means(mode, values < 0) > 0
        skewed = transforms & ~signed & (_skewness(entries, mode, values) > _SKEWED)
        zeros = entries.group_means(mode, values == 0)
        is_log = skewed & (_skewness(entries, mode, np.sqrt(sizes)) > _SKEWED_ROOTS) & (zeros < 0.1)
        # The shift keeps the smallest values from weighing more than those near the mean.
        shifts = _SHIFT * entries.group_means(mode, sizes) + 1e-300
        plain = cls(mode, skewed & ~is_log, is_log, shifts, np.zeros(count), *np.ones((2, count)))
        warped, highest = plain.apply(entries), np.full(count, -np.inf)
        np.maximum.at(highest, entries.groups(mode)[0], warped.values)
        levels, scales = entries.group_means(mode, warped.values), deviations(warped, mode, False)
        return replace(plain, levels=levels, scales=scales, highest=highest + scales / 2)

    @property
    def name(self) -> str | None:
        return "log" if self.is_log.any() else "root" if self.is_root.any() else None

    def apply(self, entries: Entries) -> Entries:
        return entries.with_values(self._warped(entries.values, entries.groups(self.mode)[0]))

    def grid(self, field: Field) -> Grid:
        """Return z for every cell of a belief about y."""
        values = field.full()
        return Grid(self._warped(values, self._groups(values)))

    def _groups(self, grid: np.ndarray) -> np.ndarray:
        return along(np.arange(len(self.levels)), self.mode or 0, grid.ndim)

    def _warped(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        sizes = np.maximum(values, 0)
        values = np.where(self.is_root[groups], np.sqrt(sizes), values)
        values = np.where(self.is_log[groups], np.log(sizes + self.shifts[groups]), values)
        return (values - self.levels[groups]) / self.scales[groups]

    def variances(self, warped: Field, held: Entries) -> np.ndarray:
        """Return the mean square error in z of each variable, on entries that have y."""
        return held.group_means(self.mode, (self.apply(held).values - warped.at(held)) ** 2)

    def values(self, warped: np.ndarray, groups: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return y for beliefs about z with these means, and a variance for each variable."""
        plain = warped * self.scales[groups] + self.levels[groups]
        if self.is_root.any():
            squares = np.maximum(plain, 0) ** 2 + (variances * self.scales**2)[groups]
            plain = np.where(self.is_root[groups], squares, plain)
        if self.is_log.any():
            # The median: the mean of a logarithm's inverse rests on its tail.
            powers = np.exp(np.minimum(plain, self.highest[groups])) - self.shifts[groups]
            plain = np.where(self.is_log[groups], powers, plain)
        return plain

    def field(self, warped: Field, variances: np.ndarray) -> Field:
        """Do as `values` for every cell."""
        if self.name or not isinstance(warped, Terms):
            grid = warped.full()
            return Grid(self.values(grid, self._groups(grid), variances))
        factors = [np.column_stack([factor, np.ones(len(factor))]) for factor in warped.factors]
        factors[self.mode or 0][:, :-1] *= self.scales[:, None]
        factors[self.mode or 0][:, -1] = self.levels
        return Terms(factors)


def _skewness(entries: Entries, mode: int | None, values: np.ndarray) -> np.ndarray:
    centred = values - entries.group_means(mode, values)[entries.groups(mode)[0]]
    squares = centred * centred
    second, third = (entries.group_means(mode, power) for power in (squares, squares * centred))
    return third / (second**1.5 + 1e-300)
