"""A few stretches of the data along one mode, which a result keeps for its plot."""

import math
import operator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ttrie._api.observations import Observations, every
from ttrie._arrays import namespace
from ttrie._data.labels.axes import Labels
from ttrie._sampling.domain import grid_at
from ttrie._sampling.samples import Samples

_SHOWN = 3
# Each candidate is compared with every sample, so large data gets the fewest.
_FEWEST_CANDIDATES, _MOST_CANDIDATES, _COMPARISONS = 8, 64, 10**6
# As many slices as a wide panel shows one by one.
_LONGEST = 120


class Series(NamedTuple):
    """The `(m, d)` indices of a stretch along `mode`; its values, and which of them are holes."""

    mode: int
    indices: np.ndarray
    values: np.ndarray
    holes: np.ndarray

    @property
    def interest(self) -> int:
        """A stretch shows most if it has both known values and holes."""
        return int(self.holes.sum()) * int(np.isfinite(self.values).sum())


def some_series(observations: Observations, where: np.ndarray | None) -> list[Series]:
    """Read a few fibres along time, or else the longest mode, in one pass over the samples."""
    labels = observations._labels or Labels.numbered(observations.shape)
    axes = labels.axes
    mode = max(
        range(len(axes)),
        key=lambda k: (axes[k].size > 1, axes[k].is_time, bool(axes[k].ordered), axes[k].size),
    )
    anchors = np.unique(observations._sample[0] * (np.arange(len(axes)) != mode), axis=0)
    count = np.clip(_COMPARISONS // len(observations), _FEWEST_CANDIDATES, _MOST_CANDIDATES)
    anchors = np.random.default_rng(0).permutation(anchors)[:count]
    repeats = -(-len(observations) // math.prod(labels.shape))
    parts = observations._source.shards.collect(_on_fibres, mode, anchors.tolist(), repeats)
    indices, values = map(np.concatenate, zip(*parts))
    places = axes[mode].coordinates
    order = np.arange(axes[mode].size) if places is None else np.argsort(places)
    series = []
    for anchor in anchors:
        on_fibre = np.delete(indices == anchor, mode, axis=1).all(axis=1)
        fibre = np.full(axes[mode].size, np.nan)
        fibre[indices[on_fibre, mode]] = values[on_fibre]
        slices = order[_richest_stretch(np.isnan(fibre[order]))]
        cells = np.tile(anchor, (len(slices), 1))
        cells[:, mode] = slices
        exists = True if where is None else grid_at(where, list(cells.T))
        series.append(Series(mode, cells, fibre[slices], np.isnan(fibre[slices]) & exists))
    shown = sorted(series, key=lambda one: -one.interest)[:_SHOWN]
    return sorted(shown, key=lambda one: one.indices[0].tolist())


def _richest_stretch(holes: np.ndarray) -> slice:
    """Find the stretch whose share of holes is nearest a third."""
    length = min(len(holes), _LONGEST)
    before = np.cumsum(np.r_[0, holes])
    distance = np.abs(before[length:] - before[:-length] - length / 3)
    best = np.flatnonzero(distance == distance.min())
    start = int(best[len(best) // 2])
    return slice(start, start + length)


def _on_fibres(
    samples: Samples, mode: int, anchors: list[list[int]], step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return every `step`-th sample of those that differ from an anchor in `mode` alone."""
    xp = namespace(samples.values)
    others = [k for k in range(len(samples.columns)) if k != mode]
    chosen = xp.zeros_like(samples.values, dtype=xp.bool)
    for anchor in anchors:
        # A shard's columns are only as wide as its own indices need.
        if all(anchor[k] <= xp.iinfo(samples.columns[k].dtype).max for k in others):
            chosen |= reduce(operator.and_, (samples.columns[k] == anchor[k] for k in others))
    return every(samples.select(chosen), step)
