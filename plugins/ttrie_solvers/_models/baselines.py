"""The two fills that anyone would try first.

Slice means are the effects e that minimise Σ w (y − Σ_k e_k[i_k])² + λ Σ e², by backfitting.
Interpolation is linear between the nearest known cells of a fibre, and constant past the last.
"""

from collections.abc import Collection

import numpy as np

from ttrie_solvers._models.entries import Entries, along
from ttrie_solvers._models.field import Effects, Grid

_SWEEPS = 3


def slice_means(entries: Entries, modes: Collection[int] | None = None) -> Effects:
    """Fit effects to `modes`, by default all. λ is the variance in slices over that between."""
    effects = [np.zeros(size) for size in entries.shape]
    level = entries.mean(entries.values)
    rest = entries.values - level
    for _ in range(_SWEEPS):
        for mode in range(len(effects)) if modes is None else modes:
            rest += effects[mode][entries.columns[mode]]
            counts, means = entries.slice_sums(mode), entries.slice_means(mode, rest, 0.0, 1e-12)
            total, seen = entries.weights @ rest**2, int(np.count_nonzero(counts))
            explained = counts @ means**2
            within = max(total - explained, 0) / max(len(entries) - seen, 1)
            between = max(explained - (seen - 1) * within, 0) / counts.sum()
            effects[mode] = means * counts * between / (counts * between + within + 1e-300)
            rest -= effects[mode][entries.columns[mode]]
    effects[0] += level
    return Effects(effects)


def interpolation(entries: Entries, mode: int, places: np.ndarray, otherwise: Effects) -> Grid:
    """Interpolate along a mode whose slices lie at increasing `places`, unless a fibre is empty."""
    values, weights = entries.gridded()
    before, after = neighbours(weights > 0, mode)
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    low, high = (np.take_along_axis(values, ends, mode) for ends in (before, after))
    span = places[after] - places[before]
    share = (along(places, mode, values.ndim) - places[before]) / np.where(span > 0, span, np.inf)
    return Grid(np.where(before < 0, otherwise.full(), low + share * (high - low)))


def neighbours(known: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest known slice at or before each cell, and at or after it; -1 if none is."""
    size = known.shape[mode]
    slices = along(np.arange(size, dtype=np.int32), mode, known.ndim)
    before = np.maximum.accumulate(np.where(known, slices, -1), mode)
    after = np.flip(np.minimum.accumulate(np.flip(np.where(known, slices, size), mode), mode), mode)
    return before, np.where(after == size, -1, after)
