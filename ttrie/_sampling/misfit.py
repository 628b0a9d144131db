"""What one shard's individual misfits say: weights for Huber's loss, quantiles, a scatter plot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ttrie._arrays import Array, Cores, like, namespace
from ttrie._sampling.passes import Engine, entries
from ttrie._sampling.samples import Samples, Units

# Quantiles do not add up over shards, but counts below fixed levels do.
_LEVELS = np.exp2(np.arange(-60, 20, 1 / 64))


def huber_weighted(
    samples: Samples, cores: Cores, units: Units, engine: Engine, threshold: float
) -> Samples:
    misfit = _misfit(samples, cores, units, engine)
    factors = threshold / namespace(misfit).where(misfit > threshold, misfit, threshold)
    return replace(samples, weights=factors * (1 if samples.weights is None else samples.weights))


def counts_below_levels(samples: Samples, cores: Cores, units: Units, engine: Engine) -> Array:
    misfit = _misfit(samples, cores, units, engine)
    xp = namespace(misfit)
    if samples.weights is not None:
        misfit = misfit[samples.weights > 0]
    return xp.searchsorted(xp.sort(misfit, stable=False), like(_LEVELS, misfit))


def quantiles(counts: Array, shares: Sequence[float]) -> list[float]:
    xp, total = namespace(counts), int(counts[-1])
    places = (int(xp.count_nonzero(counts < max(1, int(share * total)))) for share in shares)
    return [float(_LEVELS[min(place, _LEVELS.size - 1)]) for place in places]


def values_and_entries(samples: Samples, cores: Cores, units: Units, engine: Engine) -> Array:
    pair = [samples.values / units.value, entries(cores, samples.columns, engine)]
    return namespace(samples.values).stack(pair)


def _misfit(samples: Samples, cores: Cores, units: Units, engine: Engine) -> Array:
    values_then_entries = values_and_entries(samples, cores, units, engine)
    return abs(values_then_entries[0, :] - values_then_entries[1, :])
