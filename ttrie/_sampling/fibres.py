"""The second moments of one unfolding of the sampled tensor, which the spectral start needs.

Let Z be the sparse unfolding at a bond, with its rows reduced by the bases before it. Only
samples that agree on all later indices, and so share a column or *fibre*, say anything about
Z Zᵀ off its diagonal. Numbering the fibres gives a shorter tensor on which products with Z are
ordinary passes.
"""

import math

from ttrie._arrays import Array, Cores, arange, beside_int64, moved, namespace, zeros
from ttrie._cores.moments import moment_core, normal_matrices
from ttrie._cores.ranks import Rank, Shape
from ttrie._sampling.layout import best_layout, table_rows
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Units, draw_lots, fingerprints

# More samples than this would slow the start down without improving it much.
_SAMPLES_PER_UNKNOWN = 20
_MIN_BUDGET = 2**16
_SPARSE_BUDGET = 2**17  # short fibres hold few pairs each, so they need more samples
_SAMPLES_PER_FIBRE = 8
# In root mean squares. A few large values would otherwise make eigenvectors of their own.
_CLIP = 1.5


class Fibres:
    """The samples of one shard that share a fibre after `mode`."""

    def __init__(
        self, samples: Samples, shape: Shape, rank: Rank, mode: int, units: Units, engine: Engine
    ) -> None:
        space = math.prod(shape[mode + 1 :])
        budget = max(_MIN_BUDGET, _SAMPLES_PER_UNKNOWN * rank[mode] * shape[mode] * rank[mode + 1])
        pool = _thinned(samples, max(budget, _SAMPLES_PER_FIBRE * space))
        if space <= min(budget, pool.size):
            kept, share, self._count = pool, 1.0, space
            fibre = table_rows(kept.columns[mode + 1 :], shape[mode + 1 :])
        else:
            sharing = -pool.size * math.expm1(-(pool.size / space))
            share = min(1.0, max(budget, _SPARSE_BUDGET) / max(sharing, 1.0))
            kept, fibre, self._count = _shared_fibres(pool, mode, share)
        self.size = kept.size
        if not self.size:
            return
        # How much of a sample's product with itself belongs in an unbiased estimate.
        self._own_share = min(1.0, pool.size / math.prod(shape) * share * pool.size / kept.size)
        kept = kept.in_units(units)
        values = namespace(kept.values).clip(kept.values, -_CLIP, _CLIP)
        values = values if kept.weights is None else values * kept.weights
        short = (*shape[: mode + 1], self._count)
        self._passes = Passes(
            Samples((*kept.columns[: mode + 1], fibre), values),
            short,
            best_layout(short, (*rank[: mode + 2], 1), self.size, engine.shares_products(values)),
            Units(),
            engine,
        )

    def own_products(self, bases: Cores, slices: int, reference: Array) -> Array:
        """Return the bias of Z Zᵀ: one `(r, r)` block for each of the mode's slices."""
        rank = bases[-1].shape[2] if bases else 1
        if not self.size:
            return zeros((slices, rank, rank), reference)
        rest = [zeros((rank * (rank + 1) // 2, slices, 1), reference), self._ones(1, reference)]
        marginal = self._passes.marginal([*map(moment_core, bases), *rest], len(bases), 2)
        return normal_matrices(marginal, rank, 1) * (1 - self._own_share)

    def apply(self, bases: Cores, block: Array) -> Array:
        """Return Z Zᵀ times a block of vectors that is shaped like a core."""
        if not self.size:
            return zeros(block.shape, block)
        return self._passes.marginal([*bases, block, self._columns(bases, block)], len(bases), 1)

    def square(self, bases: Cores, identity: Array) -> Array:
        """Do as `apply` for the identity, in one pass instead of two."""
        if not self.size:
            return zeros(identity.shape, identity)
        columns = self._columns(bases, identity)[:, :, 0]
        return namespace(columns).reshape(columns @ columns.mT, identity.shape)

    def _columns(self, bases: Cores, block: Array) -> Array:
        """Return blockᵀ Z, shaped like a last core."""
        ones = self._ones(block.shape[2], block)
        return self._passes.marginal([*bases, block, ones], len(bases) + 1, 1)

    def _ones(self, rank: int, reference: Array) -> Array:
        return zeros((rank, self._count, 1), reference) + 1


def _thinned(samples: Samples, count: int) -> Samples:
    """Keep about `count` samples, one from each stretch, at no regular spacing."""
    if (stride := samples.size // count) < 2:
        return samples
    stretches = beside_int64(arange(samples.size // stride, samples.values))
    return samples.select(stretches * stride + (fingerprints([stretches]) >> 32) % stride)


def _shared_fibres(samples: Samples, mode: int, share: float) -> tuple[Samples, Array, int]:
    """Draw a share of the fibres, and keep and number those with at least two samples."""
    keys = fingerprints(samples.columns[mode + 1 :])
    xp = namespace(keys)
    drawn = xp.nonzero(draw_lots(keys) < share)[0]
    if drawn.shape[0] < 2:
        return samples.select(drawn[:0]), drawn[:0], 0
    # With each place in the low bits of its key, a sort gives the order, much faster than argsort.
    bits = int(drawn.shape[0]).bit_length()
    tagged = xp.take(keys, drawn) >> bits << bits | arange(drawn.shape[0], keys)
    tagged = xp.sort(tagged, stable=False)
    order, keys = xp.take(drawn, tagged & (2**bits - 1)), tagged >> bits
    same = keys[1:] == keys[:-1]
    never = xp.zeros_like(same[:1])
    follows, leads = xp.concat([never, same]), xp.concat([same, never])
    opens = leads & ~follows
    fibre = xp.cumulative_sum(xp.astype(opens, xp.int64)) - 1
    shared = follows | leads
    numbers = moved(fibre[shared], samples.values)
    return samples.select(order[shared]), numbers, int(xp.count_nonzero(opens))
