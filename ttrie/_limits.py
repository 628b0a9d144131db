"""Sizes past which a request is refused before anything is allocated."""

import math
import os
from collections.abc import Sequence

MAX_ORDER = 1000
MAX_MODE_SIZE = 2**31 - 1
MAX_RANK = 4096


def check_shape(shape: Sequence[int]) -> None:
    """Refuse an order or a mode size outside the limits."""
    if not 2 <= len(shape) <= MAX_ORDER:
        raise ValueError(
            f"a tensor needs from 2 to {MAX_ORDER} modes, got {len(shape)}; "
            "give one column of indices, or one axis, per mode"
        )
    for mode, size in enumerate(shape):
        if not 1 <= size <= MAX_MODE_SIZE:
            raise ValueError(
                f"shape[{mode}] must be from 1 to {MAX_MODE_SIZE}, got {size}; "
                "number the slices of each mode from 0 without gaps"
            )


def check_memory(size: int, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes passes the memory of this machine."""
    if size > (available := _physical_memory()):
        raise ValueError(
            f"{what} would take {_in_words(size)}, but this machine has "
            f"{_in_words(available)} of memory; {remedy}"
        )


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 2**40


def _in_words(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if size < 1000 ** (power + 1):
            return f"{size / 1000**power:.3g} {unit}"
    return f"about 10^{math.log10(size):.0f} bytes"
