"""Making trains: constant ones, and wider ones that stay close to a given train."""

import math

import numpy as np

from ttrie._arrays import Array, Cores, like, namespace, zeros
from ttrie._cores.orthogonal import normalised, rescaled
from ttrie._cores.ranks import Rank, Shape


def constant_train(shape: Shape, value: float, reference: Array) -> list[Array]:
    """Return the rank-1 train whose entries all equal `value`, stored like `reference`."""
    cores = [zeros((1, size, 1), reference) + 1 for size in shape]
    cores[-1] = cores[-1] * value
    return cores


def widened(cores: Cores, rank: Rank, rng: np.random.Generator, size: float) -> list[Array]:
    """Raise a train to `rank` by a random change of relative `size` at each raised bond."""
    xp = namespace(cores[0])
    unit, log_scale = normalised(cores)

    def noise(*shape: int) -> Array:
        return like(rng.standard_normal(shape) * math.sqrt(size / rank_before), cores[0])

    wider = []
    for k, core in enumerate(unit):
        rank_before, slices, rank_after = core.shape
        core = xp.concat([core, noise(rank_before, slices, rank[k + 1] - rank_after)], axis=2)
        wider.append(xp.concat([core, noise(rank[k] - rank_before, slices, rank[k + 1])], axis=0))
    # The zero train has no scale of its own; the data's is 1.
    return rescaled(wider, log_scale if math.isfinite(log_scale) else math.log(size))
