"""Products and sums by table row, for arrays that have no scatter-add.

Samples of one row are dealt into pieces of equal width, so that a single batched product treats
them all. A row with many samples gets several pieces, which are summed the same way in turn.
"""

from functools import cached_property

from ttrie._arrays import Array, arange, namespace, widest, zeros


class Grouping:
    """Some items, each of which belongs to one of `size` rows."""

    def __init__(self, rows: Array, size: int) -> None:
        self.rows, self.size = rows, size

    @cached_property
    def _pieces(self) -> "_Pieces":
        return _Pieces(self.rows, self.size)

    def multiply(self, vectors: Array, matrices: Array) -> Array:
        """Return each item's vector `(m, a)` times the matrix `(size, a, b)` of its row."""
        xp, pieces = namespace(vectors), self._pieces
        product = pieces.deal(vectors) @ xp.take(matrices, pieces.rows, axis=0)
        return xp.take(xp.reshape(product, (-1, matrices.shape[2])), pieces.places, axis=0)

    def sum_outer(self, first: Array, second: Array, factors: Array) -> Array:
        """Return, per row, the sum of factor * outer(first, second): `(size, a, b)`."""
        xp, pieces = namespace(first), self._pieces
        scale = pieces.deal(factors) * xp.astype(pieces.filled, factors.dtype)
        return pieces.by_row((pieces.deal(first) * scale[:, :, None]).mT @ pieces.deal(second))

    def sum(self, items: Array, factors: Array | None = None) -> Array:
        """Return, per row, the sum of factor * item."""
        xp, pieces = namespace(items), self._pieces
        scale = xp.astype(pieces.filled, items.dtype)
        if factors is not None:
            scale = scale * pieces.deal(factors)
        sums = scale[:, None, :] @ pieces.deal(xp.reshape(items, (items.shape[0], -1)))
        return pieces.by_row(xp.reshape(sums, (-1, *items.shape[1:])))


class _Pieces:
    def __init__(self, rows: Array, size: int) -> None:
        xp, count = namespace(rows), rows.shape[0]
        order = xp.argsort(rows, stable=True)
        in_order = xp.astype(xp.take(rows, order), widest(rows, integer=True))
        bounds = xp.searchsorted(in_order, arange(size + 1, rows))
        counts = bounds[1:] - bounds[:-1]
        most, used = int(xp.max(counts)), int(xp.count_nonzero(counts))
        width = most if most * used <= 2 * count else max(2, -(-3 * count // (2 * used)))

        shares = (counts + (width - 1)) // width
        firsts = xp.cumulative_sum(shares, include_initial=True)
        piece = arange(int(firsts[-1]), rows)
        self.rows = xp.searchsorted(firsts, piece, side="right") - 1
        starts = xp.take(bounds, self.rows) + (piece - xp.take(firsts, self.rows)) * width
        slots = starts[:, None] + arange(width, rows)
        self.filled = slots < xp.take(bounds, self.rows + 1)[:, None]
        slots = xp.reshape(xp.clip(slots, max=count - 1), (-1,))
        self._members = xp.astype(xp.take(order, slots), xp.int32)
        occupied = xp.nonzero(xp.reshape(self.filled, (-1,)))[0]
        self.places = xp.astype(xp.take(occupied, xp.argsort(order)), xp.int32)

        self._further = Grouping(self.rows, size) if most > width else None
        # Rows without items read the zero that `by_row` appends.
        self._sources = xp.where(counts > 0, firsts[:-1], firsts[-1])

    def deal(self, items: Array) -> Array:
        xp = namespace(items)
        dealt = xp.take(items, self._members, axis=0)
        return xp.reshape(dealt, (*self.filled.shape, *items.shape[1:]))

    def by_row(self, sums: Array) -> Array:
        if self._further is not None:
            return self._further.sum(sums)
        xp = namespace(sums)
        padded = xp.concat([sums, zeros((1, *sums.shape[1:]), sums)])
        return xp.take(padded, self._sources, axis=0)
