"""Bringing samples of several shards together on one worker."""

import math
from functools import partial

from ttrie._arrays import moved
from ttrie._cores.ranks import Shape
from ttrie._sampling.samples import Samples, joined
from ttrie._sampling.shards import Shards
from ttrie._sampling.subsample import LOTS, Hash, host_batches

_POOLED_SAMPLES = 2**20
_SAMPLES_PER_SLICE = 100
_SAMPLES_PER_FIBRE = 8


def fibre_pool(shards: Shards[Samples], shape: Shape, size: int, mode: int) -> Shards[Samples]:
    """Return one shard of bounded size that holds a random draw of the fibres after `mode`.

    The spectral start learns only from samples that share a fibre and a shard. Without this,
    it would never see two slices together that lie in different chunks, as in sorted data.
    """
    if len(shards) == 1:
        return shards
    wanted = max(_POOLED_SAMPLES, _SAMPLES_PER_SLICE * shape[mode])
    if size > wanted:
        thinned = min(size, max(wanted, _SAMPLES_PER_FIBRE * math.prod(shape[mode + 1 :])))
        shards = shards.map(_drawn, mode, wanted / thinned, thinned / size)
    return shards.merged(joined, [range(len(shards))])


def _drawn(samples: Samples, mode: int, fibre_share: float, sample_share: float) -> Samples:
    kept = [*host_batches(samples)]
    for seed, (first, share) in enumerate([(mode + 1, fibre_share), (0, sample_share)]):
        if share < 1:
            lots = Hash(len(samples.columns), seed)
            kept = [batch.select(lots(batch.columns[first:]) < share * LOTS) for batch in kept]
    return joined(kept).mapped(partial(moved, reference=samples.values))
