"""NumPy arrays as plain memory."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

CACHE_LINE = 64
_address_of, _first_byte = ctypes.addressof, ctypes.c_char.from_buffer


def address(array: Any) -> int:
    try:  # three times as fast, but only for arrays that are writable and not empty
        return _address_of(_first_byte(array))
    except (TypeError, ValueError):
        return array.ctypes.data


def aligned(size: int, make: Callable[..., np.ndarray]) -> np.ndarray:
    """Return `size` bytes from `np.zeros` or `np.empty` that start a cache line."""
    raw = make(size + CACHE_LINE, np.uint8)
    skip = -address(raw) % CACHE_LINE
    return raw[skip : skip + size]
