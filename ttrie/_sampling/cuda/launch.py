"""Compiling and launching the kernels: the only code that calls CuPy by name."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ttrie._arrays import Array
from ttrie._extras import require

WIDTHS = (4, 8, 16, 24, 32, 48, 64)
"""The ranks that kernels are compiled for; others are padded up to the next one."""

# Small enough for a block to fit even if each thread takes all 255 registers.
THREADS_PER_BLOCK = 128


class Variant(NamedTuple):
    """One compilation of the kernels: `real` is "float" or "double"."""

    real: str
    width: int

    @property
    def options(self) -> tuple[str, ...]:
        return "-std=c++17", f"-DREAL={self.real}", f"-DWIDTH={self.width}"

    def launch(self, name: str, threads: int, *arguments: int | Array) -> None:
        """Queue a kernel on the current stream; it gets `threads`, then the other arguments.

        Arrays must be C-contiguous, because a raw kernel sees only their address.
        """
        typed = (np.int64(a) if isinstance(a, int | np.integer) else a for a in arguments)
        blocks = -(-threads // THREADS_PER_BLOCK)
        _kernel(self, name)((blocks,), (THREADS_PER_BLOCK,), (np.int64(threads), *typed))


VARIANTS = tuple(Variant(real, width) for real in ("float", "double") for width in WIDTHS)


def source() -> str:
    """Return the CUDA source of all kernels."""
    return files(__package__).joinpath("passes.cu").read_text(encoding="ascii")


def current_device() -> int:
    """Return the number of the GPU that this thread launches on."""
    return int(_cupy().cuda.runtime.getDevice())


@cache
def _kernel(variant: Variant, name: str) -> Any:
    """CuPy compiles a variant once per device, and keeps the result on disk."""
    return _cupy().RawModule(code=source(), options=variant.options).get_function(name)


@cache
def _cupy() -> Any:
    return require("cupy", extra="cuda12")
