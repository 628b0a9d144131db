"""Letting a worker reuse its temporary arrays' memory for as long as it holds shards.

Dask starts workers with a setting under which glibc takes every array above 128 kB fresh from the
system. The page faults then make a pass half as slow again, and hashing five times slower.
"""

import ctypes
import os
import platform
import threading
import weakref
from functools import cache
from typing import NamedTuple

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _Thresholds(NamedTuple):
    """The free bytes that the heap keeps, and the size from which an array bypasses it."""

    trim: int
    mmap: int


_OF_DASK = _Thresholds(2**16, 2**17)
# Room for tables and batches. The arrays of large shards still go back to the system at once.
_FOR_PASSES = _Thresholds(2**25, 2**22)


class Lease:
    """While one exists, the heap suits the passes."""


_leases: "weakref.WeakSet[Lease]" = weakref.WeakSet()
_lock = threading.Lock()


def lease() -> Lease | None:
    """Return the process's lease, or None if its heap is not set as Dask sets it."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") != str(_OF_DASK.trim) or not _is_glibc():
        return None
    with _lock:
        shared = next(iter(_leases), None)
        if shared is None:
            _leases.add(shared := Lease())
            _apply(_FOR_PASSES)
            weakref.finalize(shared, _apply, _OF_DASK)
    return shared


@cache
def _is_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"


def _apply(thresholds: _Thresholds) -> None:
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_TRIM_THRESHOLD, thresholds.trim)
    mallopt(_M_MMAP_THRESHOLD, thresholds.mmap)
