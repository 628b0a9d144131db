"""Sizes past which a request is refused before anything is allocated."""

import math
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

MAX_ORDER = 1000
MAX_MODE_SIZE = 2**31 - 1
MAX_RANK = 4096
MAX_DENSE_ENTRIES = 10**11
MAX_COLUMNS = 100_000
MAX_CELLS = 2 * 10**9

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_shape(shape: Sequence[int]) -> None:
    """Refuse an order or a mode size outside the limits."""
    if not 2 <= len(shape) <= MAX_ORDER:
        raise ValueError(
            f"a tensor needs from 2 to {MAX_ORDER} modes, got {len(shape)}; "
            "give one column of indices, or one axis, per mode"
        )
    for mode, size in enumerate(shape):
        if not 1 <= size <= MAX_MODE_SIZE:
            cost = (
                f", whose core would take {size_in_words(8 * size)} at rank 1" if size > 0 else ""
            )
            raise ValueError(
                f"shape[{mode}] must be from 1 to {MAX_MODE_SIZE}, got {size}{cost}; "
                "number the slices of each mode from 0 without gaps"
            )


def check_dense(
    shape: Sequence[int],
    what: str,
    remedy: str = "list only the known entries, as a table",
    itemsize: int = 8,
) -> None:
    """Refuse to form `what`, an array of `shape`, past the limit or the memory."""
    entries = math.prod(map(int, shape))
    sizes = " x ".join(map(str, shape)) if len(shape) <= 10 else f"{len(shape)} modes"
    what = f"{what} ({sizes})"
    if entries > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"{what} would take {size_in_words(entries * itemsize)}, and is past the limit of "
            f"{MAX_DENSE_ENTRIES:,} dense entries; {remedy}"
        )
    check_memory(entries * itemsize, what, remedy)


def check_table(rows: int, columns: int, source: str) -> None:
    """Refuse a table that has too many columns, or too many cells for the limit or the memory."""
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{source} has {columns:,} columns, past the limit of {MAX_COLUMNS:,}; "
            "save it with a row per entry, or as .npy"
        )
    remedy = "split it, or save it as long Parquet and pass --scheduler"
    if rows * columns > MAX_CELLS:
        raise ValueError(f"{source} has over {MAX_CELLS:,} cells, which is the limit; {remedy}")
    check_memory(8 * rows * columns, f"{rows:,} rows of {source}", remedy)


def check_memory(size: int, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes passes the memory of this machine."""
    if size > (available := _memory()):
        raise ValueError(
            f"{what} would take {size_in_words(size)}, but this machine has "
            f"{size_in_words(available)} of memory; {remedy}"
        )


@cache
def _memory() -> int:
    """The physical memory, or a container's share of it."""
    try:
        sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 2**40
    for path in _CONTAINER_LIMITS:
        try:
            sizes.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue  # no container, or one without a limit
    return min(sizes)


def size_in_words(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB", "EB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"about 10^{math.log10(size):.0f} bytes"
