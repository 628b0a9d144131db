"""Bringing the samples, or a draw of them that spares rare slices, to the host.

A sample is drawn with probability limit * max(1 / m, max over modes of q / (n * count)), where
count is the number of samples in its slice, n the size of the mode, and q `_QUOTA`. The draw is
made in NumPy from the sample's own bits, so neither chunks, order nor library change it. Only
where most samples are copies of others, which would win or lose together, do positions count too.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from ttrie._arrays import to_numpy
from ttrie._cores.ranks import Shape
from ttrie._sampling.samples import Samples, Units, joined
from ttrie._sampling.shards import Shards

# Each slice keeps about this share of what an average slice of its mode keeps, if it has as many.
_QUOTA = 0.5
# Hashing and counting are several times faster in batches that stay in the cache.
_BATCH = 2**16
LOTS = 2**32

_Winners: TypeAlias = tuple[Samples, np.ndarray]
"""Drawn samples and their priorities: the lot over the bar."""


class SliceTotals(NamedTuple):
    """Per mode and slice, the number of samples of positive weight, and their weight."""

    counts: list[np.ndarray]
    weights: list[np.ndarray]


def slice_totals(samples: Samples, shape: Shape, units: Units) -> SliceTotals:
    """Count on the host, which needs no plan of the passes."""
    counts, weights = ([np.zeros(size, kind) for size in shape] for kind in (np.int64, float))
    for batch in host_batches(samples, max(_BATCH, *shape)):
        scaled = None if batch.weights is None else batch.weights / units.weight
        for mode, (column, size) in enumerate(zip(batch.columns, shape)):
            counts[mode] += (count := np.bincount(column, minlength=size))
            weights[mode] += count if scaled is None else np.bincount(column, scaled, size)
    return SliceTotals(counts, weights)


def negative_counts(samples: Samples, shape: Shape) -> list[np.ndarray]:
    counts = [np.zeros(size, np.int64) for size in shape]
    for batch in host_batches(samples, max(_BATCH, *shape)):
        for count, column in zip(counts, batch.select(batch.values < 0).columns):
            count += np.bincount(column, minlength=len(count))
    return counts


def everything(shards: Shards[Samples]) -> Samples:
    """Return all samples, sorted by their indices."""
    return _sorted(joined(shards.collect(Samples.mapped, to_numpy)))


def drawn(shards: Shards[Samples], counts: Sequence[np.ndarray], limit: int, seed: int) -> Samples:
    """Return about `limit` samples and no more, sorted by their indices."""
    lottery = _Lottery(counts, limit, seed)
    samples, priorities = _together(shards.collect(_winners, lottery, False))
    if np.unique(priorities).size < min(limit, counts[0].sum()) / 2:
        samples, priorities = _together(shards.collect(_winners, lottery, True))
    if samples.size > limit:  # as the quotas come on top of the even draw
        samples = samples.select(priorities < np.partition(priorities, limit)[limit])
    return _sorted(samples)


class Hash:
    """Turns rows of up to `width` integers into lots that are uniform below `LOTS`.

    In 32 bits this is several times faster than `fingerprints`, but different rows may tie.
    """

    def __init__(self, width: int, seed: int) -> None:
        self._keys = np.random.default_rng(seed).integers(LOTS, size=width + 3, dtype=np.uint32) | 1

    def __call__(self, words: Sequence[np.ndarray]) -> np.ndarray:
        offset, first, second, *factors = self._keys
        lots = np.full(words[0].size, offset)
        for word, factor in zip(words, factors):
            lots += np.multiply(word, factor, dtype=np.uint32, casting="unsafe")
        for factor in first, second:
            lots ^= lots >> 16
            lots *= factor
        return lots


class _Lottery:
    """Each sample draws a lot below `LOTS`, and wins if that is below the bar of its slices."""

    def __init__(self, counts: Sequence[np.ndarray], limit: int, seed: int) -> None:
        self._even_bar = LOTS * limit / max(1, counts[0].sum())
        quotas = (LOTS * limit * _QUOTA / (c.size * np.where(c, c, np.inf)) for c in counts)
        self._bars = {mode: bar for mode, bar in enumerate(quotas) if bar.max() > self._even_bar}
        # A word for each index, for each half of the value, and for the position.
        self._lots = Hash(len(counts) + 3, seed)

    def winners(self, samples: Samples, first: int | None) -> _Winners:
        """Draw, also by position if that of the `first` sample is given."""
        # The value takes part, so that repeated measurements of one entry draw separately.
        words = [*samples.columns, *np.ascontiguousarray(samples.values)[:, None].view(np.uint32).T]
        if first is not None:
            words.append(np.arange(first, first + samples.size))
        bar = self._even_bar
        for mode, bars in self._bars.items():
            bar = np.maximum(bar, bars[samples.columns[mode]])
        priorities = self._lots(words) / bar
        won = np.flatnonzero(priorities < 1)
        return samples.select(won), priorities[won]


def _winners(samples: Samples, lottery: _Lottery, by_position: bool) -> _Winners:
    firsts = itertools.count(0, _BATCH) if by_position else itertools.repeat(None)
    return _together(map(lottery.winners, host_batches(samples), firsts))


def _together(parts: Iterable[_Winners]) -> _Winners:
    samples, priorities = zip(*parts)
    return joined(samples), np.concatenate(priorities)


def _sorted(samples: Samples) -> Samples:
    numbers = [samples.values] if samples.weights is None else [samples.weights, samples.values]
    return samples.select(np.lexsort([*numbers, *reversed(samples.columns)]))


def host_batches(samples: Samples, length: int = _BATCH) -> Iterator[Samples]:
    """Yield the samples of positive weight on the host, in at least one batch."""
    host = samples.mapped(to_numpy)
    for start in range(0, max(1, host.size), length):
        batch = host.mapped(itemgetter(slice(start, start + length)))
        yield batch if batch.weights is None else batch.select(batch.weights > 0)
