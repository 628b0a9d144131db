"""The tables of a train in one array of padded lines, as passes.cu reads them."""

from collections.abc import Sequence
from itertools import accumulate
from typing import TypeVar

from ttrie._arrays import Array, Cores, namespace, zeros

Item = TypeVar("Item")


def in_slot_order(per_table: Sequence[Item]) -> list[Item]:
    """Put the two end tables first, so that a row's number tells where its lines are."""
    return [per_table[0], per_table[-1], *per_table[1:-1]]


def first_line(item: int, ends: int, width: int) -> int:
    """Return where an item starts, if the first `ends` take one line and the others `width`."""
    return item if item < ends else ends + (item - ends) * width


class Numbering:
    """Consecutive numbers for the rows of all tables."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = tuple(sizes)
        self.slots = [0, *range(2, len(sizes)), 1]
        starts = [0, *accumulate(in_slot_order(sizes))]
        self.firsts = [starts[slot] for slot in self.slots]
        self.end_rows, self.rows = starts[2], starts[-1]

    def lines(self, width: int) -> int:
        """Return how many lines the packed tables take."""
        return first_line(self.rows, self.end_rows, width)

    def pack(self, tables: Cores, width: int, reference: Array) -> Array:
        """Copy the tables into a `(lines, width)` array like `reference`, padded with zeros."""
        xp, packed = namespace(reference), zeros((self.lines(width), width), reference)
        for block, table in enumerate(tables):
            rank, _, next_rank = table.shape
            lines = self._span(block, width)
            if self.slots[block] == 0:
                packed[lines, :next_rank] = table[0, :, :]
            elif self.slots[block] == 1:
                packed[lines, :rank] = table[:, :, 0].mT
            else:
                matrices = xp.reshape(packed[lines, :], (-1, width, width))  # a view
                matrices[:, :rank, :next_rank] = xp.permute_dims(table, (1, 0, 2))
        return packed

    def unpack(self, packed: Array, tables: Cores, block: int) -> Array:
        """Return the view of `packed` that is shaped like `tables[block]`."""
        xp, width = namespace(packed), packed.shape[1]
        rank, size, next_rank = tables[block].shape
        lines = packed[self._span(block, width), :]
        by_row = xp.reshape(
            lines, (size, width, 1) if self.slots[block] == 1 else (size, -1, width)
        )
        return xp.permute_dims(by_row[:, :rank, :next_rank], (1, 0, 2))

    def _span(self, block: int, width: int) -> slice:
        start, stop = self.firsts[block], self.firsts[block] + self.sizes[block]
        return slice(*(first_line(row, self.end_rows, width) for row in (start, stop)))
