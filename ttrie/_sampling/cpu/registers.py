"""The processor's vector registers, and how a vector of some rank is cut to fit them."""

import os
from functools import cache
from typing import NamedTuple

from llvmlite import binding

from ttrie._sampling.cpu.tracing import Strip

GROUP = 4
"""How many vectors share each load of a matrix. Four fill the pipeline even at one register."""


class Registers(NamedTuple):
    """The lanes of a register, and how many registers may hold running sums."""

    lanes: int
    sums: int

    def padded(self, rank: int) -> int:
        """Return the width of a stored vector: a power of two, or whole registers."""
        if rank <= self.lanes:
            return 1 << (rank - 1).bit_length()
        return -(-rank // self.lanes) * self.lanes

    def strips(self, rank: int) -> list[tuple[int, Strip]]:
        """Cut a vector into strips of about equal length; return the start of each, and itself."""
        width = self.padded(rank)
        lanes = [min(self.lanes, width - start) for start in range(0, width, self.lanes)]
        count = -(-len(lanes) // min(4, self.sums // GROUP))
        cuts = [len(lanes) * k // count for k in range(count + 1)]
        return [(a * self.lanes, tuple(lanes[a:b])) for a, b in zip(cuts, cuts[1:])]

    def tile_height(self, rank: int, strip: Strip) -> int:
        """Return how many rows of a matrix to sum at once, so that few are left over."""
        tiles = -(-rank // min(12, self.sums // len(strip)))
        return -(-rank // tiles)


@cache
def processor() -> tuple[str, str]:
    """Return LLVM's name for the processor and its features. Numba's variables override them."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return binding.get_host_cpu_name(), ""


@cache
def registers(itemsize: int) -> Registers:
    """Leave a quarter of the registers for operands. Any guess here gives correct code."""
    name, features = processor()
    if "+avx512f" in features.split(","):
        return Registers(64 // itemsize, 24)
    if binding.get_process_triple().startswith("x86") and name != "generic":
        return Registers(32 // itemsize, 12)
    return Registers(16 // itemsize, 24)
