"""How a vector of some rank is cut to fit a processor's registers."""

from itertools import pairwise
from typing import NamedTuple, TypeAlias

Strip: TypeAlias = tuple[int, ...]
"""The lanes of each of the registers that hold some consecutive numbers."""

GROUP = 4
"""How many vectors share each load of a matrix or a prefix. Four fill the pipeline."""


class Registers(NamedTuple):
    """The lanes of a register, and how many registers may hold running sums."""

    lanes: int
    sums: int

    def padded(self, rank: int) -> int:
        """Return the width of a stored vector: whole registers, but a short one may end early.

        A last register of 1, 2 or 4 lanes saves more than the lost alignment costs.
        """
        whole = (rank - 1) // self.lanes * self.lanes
        if whole >= 3 * self.lanes:
            return whole + self.lanes
        return whole + (1 << (rank - whole - 1).bit_length())

    def strips(self, rank: int) -> list[tuple[int, Strip]]:
        """Cut a vector into strips of about equal length; return the start of each, and itself."""
        width = self.padded(rank)
        lanes = [min(self.lanes, width - start) for start in range(0, width, self.lanes)]
        count = -(-len(lanes) // min(4, self.sums // GROUP))
        cuts = [len(lanes) * k // count for k in range(count + 1)]
        return [(a * self.lanes, tuple(lanes[a:b])) for a, b in pairwise(cuts)]

    def tile_height(self, rank: int, strip: Strip) -> int:
        """Return how many rows of a matrix to sum at once, so that few are left over."""
        tiles = -(-rank // min(12, self.sums // len(strip)))
        return -(-rank // tiles)
