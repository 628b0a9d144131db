"""The plan by which one batch's sums are taken without atomics.

Each sample has one *share* in each table. Sorted by row, the shares of a row form a *run*, which
is cut into short *pieces*. Threads first add up each piece, then the pieces of each run, so a row
that holds most of the samples still keeps many threads busy.
"""

from ttrie._arrays import Array, arange, namespace, to_numpy

SHARES_PER_PIECE = 64


class Segments:
    """The runs and pieces of the samples from `start` on, whose `(slots, size)` rows are given.

    `slot_pieces` and `slot_runs` say where those of each slot begin, and where the last ends.
    """

    def __init__(self, rows: Array, start: int) -> None:
        xp, (slots, size) = namespace(rows), rows.shape
        self.start, self.size = start, size
        flat = xp.reshape(rows, (-1,))
        order = xp.argsort(flat, stable=True)
        in_order = xp.take(flat, order)

        edge = xp.ones_like(in_order[:1], dtype=xp.bool)
        # One position past the last share opens a last, empty run, which closes the others.
        opens = xp.concat([edge, in_order[1:] != in_order[:-1], edge])
        run_bounds = xp.nonzero(opens)[0]
        run = xp.cumulative_sum(xp.astype(opens, xp.int64)) - 1
        within = arange(slots * size + 1, rows) - xp.take(run_bounds, run)
        piece_bounds = xp.nonzero(within % SHARES_PER_PIECE == 0)[0]

        self.shares = xp.astype(order, xp.int32)
        self.piece_starts = xp.astype(piece_bounds, xp.int32)
        self.run_starts = xp.astype(xp.searchsorted(piece_bounds, run_bounds), xp.int32)
        self.run_rows = xp.take(in_order, run_bounds[:-1])
        slot_bounds = arange(slots + 1, rows) * size
        self.slot_pieces: list[int] = to_numpy(xp.searchsorted(piece_bounds, slot_bounds)).tolist()
        self.slot_runs: list[int] = to_numpy(xp.searchsorted(run_bounds, slot_bounds)).tolist()
