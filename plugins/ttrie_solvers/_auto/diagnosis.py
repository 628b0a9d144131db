"""Warnings about values that would wreck a fit, and about fits that are no use."""

import math

import numpy as np

from ttrie.plugin import warn
from ttrie_solvers._auto.blend import Blend, Fold
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._models.entries import Entries

# A marker repeats, and lies this many times as far from all other values as they reach: less if it
# is written with nines, or is the only negative one. So many others must show that reach.
_MARKER_GAP, _USUAL_MARKER_GAP, _FEWEST_OTHERS = 3.0, 0.5, 8
# Columns of a table are searched one by one, up to this many.
_MOST_COLUMNS = 200
# Wild values are at most this share, and lie this many times as far out as any other.
_WILD_SHARE, _WILD_GAP = 0.05, 5.0
# Large values that fill this share of their fibres are a feature of the data.
_CLUSTERED = 0.25
# An error within this share of the mean's, or this far above that of slice means, is a warning.
_CLOSE = 0.02


def warn_of_values(survey: Survey) -> None:
    entries, unit = survey.given.thinned(1_000_000), survey.problem.objective.unit
    if survey.robust:
        return
    if (marker := _marker(entries, survey.variables, unit)) is not None:
        share = np.mean(entries.values == marker)
        warn(
            f"{share:.2%} of the values are exactly {marker * unit:g}, far from all others. "
            "If that marks holes, replace it with NaN; as it is, it is fitted as data"
        )
    elif (wild := _wild(entries, survey.variables)).size:
        worst = wild[0]
        warn(
            f"a few wild values ({wild.size:,}) dominate the fit, such as "
            f"{entries.values[worst] * unit:g} at index {tuple(entries.indices[worst].tolist())}. "
            'Replace them with NaN, or give loss="huber"'
        )


def warn_of_fit(survey: Survey, fold: Fold, blend: Blend) -> None:
    """Judge the answer on the held-out entries of `fold`."""
    split, size = fold.split, np.median if survey.robust else np.mean
    levels = split.train.group_means(survey.variables, split.train.values)
    about_the_mean = split.held.values - levels[split.held.groups(survey.variables)[0]]
    error, of_mean, of_slices = (
        math.sqrt(size(split.held.weights * own**2))
        for own in (fold.final(blend), about_the_mean, fold.misfits["means"])
    )
    if error <= survey.exact:
        return
    if error > (1 - _CLOSE) * of_mean and of_slices > (1 - _CLOSE) * of_mean:
        warn(
            "the fit predicts held-out entries no better than their mean does; the samples "
            "may be too few or too noisy, or the tensor not of low rank"
        )
    elif error > (1 + _CLOSE) * of_slices and "means" not in blend.weights:
        warn(
            f"the fit predicts held-out entries worse than slice means do, by "
            f"{error / of_slices - 1:.0%}; leave out rank and loss if you gave them, or add samples"
        )


def _marker(entries: Entries, variables: int | None, unit: float) -> float | None:
    """Return a repeated extreme that stands apart, among all values or those of one column."""
    shortest = min(
        range(len(entries.shape)), key=lambda k: (entries.shape[k] == 1, entries.shape[k])
    )
    mode = shortest if variables is None else variables
    columns = range(entries.shape[mode]) if entries.shape[mode] <= _MOST_COLUMNS else ()
    for column in (None, *columns):
        values = (
            entries.values if column is None else entries.values[entries.columns[mode] == column]
        )
        for signed in (values, -values) if values.size else ():
            is_top = signed == signed.max()
            others, value = signed[~is_top], float(values[is_top][0])
            if is_top.sum() < 2 or others.size < _FEWEST_OTHERS or not value or not np.ptp(others):
                continue
            is_nines = set(f"{abs(value * unit):g}") <= set("9.")
            is_odd = value < 0 and not (values[~is_top] < 0).any()
            is_extreme = value in (entries.values.min(), entries.values.max())
            gap = (signed.max() - others.max()) / np.ptp(others)
            if gap > (
                _USUAL_MARKER_GAP if is_nines or is_odd else _MARKER_GAP if is_extreme else np.inf
            ):
                return value
    return None


def _wild(entries: Entries, variables: int | None) -> np.ndarray:
    """Return the positions of scattered values past a wide gap, the wildest first."""
    groups, _ = entries.groups(variables)
    sizes = np.abs(entries.values - entries.group_quantiles(variables, 0.5)[groups])
    sizes /= entries.with_values(sizes).group_quantiles(variables, 0.9)[groups] + 1e-300
    ranked = np.argsort(-sizes)[: 2 + int(_WILD_SHARE * len(sizes))]
    top = np.minimum(sizes[ranked], 1e100)
    gaps = np.flatnonzero((top[:-1] > _WILD_GAP * top[1:]) & (top[1:] > 0) & (top[:-1] < 1e100))
    wild = ranked[: gaps[-1] + 1 if gaps.size else 0]
    if len(sizes) < _FEWEST_OTHERS or not 2 * top[: wild.size] @ top[: wild.size] > sizes @ sizes:
        return wild[:0]
    multipliers = np.random.default_rng(0).integers(2**62, size=len(entries.shape))
    for column, multiplier in zip(entries.columns, multipliers):
        fibres = entries.indices @ multipliers - column * multiplier
        crossed = np.unique(fibres[wild]).size
        mates = np.isin(fibres, fibres[wild]).sum() - crossed
        if wild.size - crossed > _CLUSTERED * mates:
            return wild[:0]
    return wild
