"""Bringing samples of several shards together on one worker."""

import math
from collections.abc import Sequence

from ttrie._arrays import Array, namespace
from ttrie._cores.ranks import Shape
from ttrie._sampling.samples import Samples, draw_lots, fingerprints
from ttrie._sampling.shards import Shards

_POOLED_SAMPLES = 2**20
_SAMPLES_PER_SLICE = 100
_SAMPLES_PER_FIBRE = 8
# Lots of their own, so that they do not coincide with those of a held-out part or of `Fibres`.
_FIBRE_SEED, _SAMPLE_SEED = -1, -2


def joined(shards: Sequence[Samples]) -> Samples:
    """Return the samples of `shards`, in order, as one shard."""
    first, *rest = filled = [shard for shard in shards if shard.size] or shards[:1]
    if not rest:
        return first
    concat = namespace(first.values).concat
    return Samples(
        tuple(concat(column) for column in zip(*(shard.columns for shard in filled))),
        concat([shard.values for shard in filled]),
        None if first.weights is None else concat([shard.weights for shard in filled]),
    )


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
    for columns, share, seed in [
        (slice(mode + 1, None), fibre_share, _FIBRE_SEED),
        (slice(None), sample_share, _SAMPLE_SEED),
    ]:
        if share < 1:
            lots: Array = draw_lots(fingerprints(samples.columns[columns], seed))
            samples = samples.select(lots < share)
    return samples
