"""Bringing the samples, or a draw of them that spares rare slices, to the host.

A sample is drawn with probability limit * max(1 / m, max over modes of q / (n * count)), where
count is the number of samples in its slice, n the size of the mode, and q `_QUOTA`. The draw is
made in NumPy from the sample's own bits, so neither chunks, order nor library change it.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ttrie._arrays import to_numpy
from ttrie._cores.ranks import Shape
from ttrie._sampling.samples import Samples, fingerprints
from ttrie._sampling.sharded.pooling import joined
from ttrie._sampling.shards import Shards

# Each slice keeps about this share of what an average slice of its mode keeps, if it has as many.
_QUOTA = 0.5
# Hashing is several times faster in batches that stay in the cache.
_BATCH = 2**15


def gathered(shards: Shards[Samples], shape: Shape, size: int, limit: int, seed: int) -> Samples:
    """Return all samples if `limit` allows, or else about that many, sorted by their indices."""
    if size <= limit:
        samples = joined(shards.collect(_on_host))
    else:
        counts = shards.sum(_slice_counts, shape)
        total = max(1, counts[0].sum())
        rates = [limit * np.maximum(1 / total, _QUOTA / (c.size * c.clip(1))) for c in counts]
        samples = joined(shards.collect(_drawn, rates, seed))
        if samples.size > limit:  # as the quotas come on top of the even draw
            priorities = _priorities(samples, rates, seed)
            samples = samples.select(priorities <= np.partition(priorities, limit - 1)[limit - 1])
    numbers = [samples.values] if samples.weights is None else [samples.weights, samples.values]
    return samples.select(np.lexsort([*numbers, *reversed(samples.columns)]))


def _on_host(samples: Samples) -> Samples:
    weights = None if samples.weights is None else to_numpy(samples.weights)
    return Samples(tuple(map(to_numpy, samples.columns)), to_numpy(samples.values), weights)


def _batches(samples: Samples) -> Iterator[Samples]:
    """Yield the samples of positive weight on the host, in at least one batch."""
    host = _on_host(samples)
    for start in range(0, max(1, host.size), _BATCH):
        span = slice(start, start + _BATCH)
        weights = None if host.weights is None else host.weights[span]
        batch = Samples(tuple(column[span] for column in host.columns), host.values[span], weights)
        yield batch if weights is None else batch.select(weights > 0)


def _slice_counts(samples: Samples, shape: Shape) -> list[np.ndarray]:
    counted = slice(None) if samples.weights is None else to_numpy(samples.weights) > 0
    return [np.bincount(to_numpy(c)[counted], minlength=n) for c, n in zip(samples.columns, shape)]


def _drawn(samples: Samples, rates: Sequence[np.ndarray], seed: int) -> Samples:
    highest, drawn = max(rate.max() for rate in rates), []
    for batch in _batches(samples):
        likely = batch.select(_lots(batch, seed) < highest)
        drawn.append(likely.select(_priorities(likely, rates, seed) < 1))
    return joined(drawn)


def _priorities(samples: Samples, rates: Sequence[np.ndarray], seed: int) -> np.ndarray:
    """Return each sample's lot over its rate. Those below 1 are drawn."""
    own = (rate[column] for rate, column in zip(rates, samples.columns))
    return _lots(samples, seed) / reduce(np.maximum, own)


def _lots(samples: Samples, seed: int) -> np.ndarray:
    # The value takes part, so that repeated measurements of one entry draw separately.
    bits = samples.values.view(f"i{samples.values.itemsize}")
    return fingerprints([bits, *samples.columns], seed).view(np.uint64) / 2.0**64
