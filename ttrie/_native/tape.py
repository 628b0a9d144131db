"""A script that is being recorded, with the memory and the library routines that it may use."""

import ctypes
from array import array
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ttrie._native.memory import CACHE_LINE
from ttrie._native.script import FIRST_BASE, Place, Script
from ttrie._native.trust import UnrecordableError

INPUTS, SCRATCH, RESULTS = map(Place, range(FIRST_BASE, FIRST_BASE + 3))
# Beyond this many bytes the time goes to arithmetic and memory, and Python costs nothing.
_LARGEST_SCRATCH = 2**22


class Tape(Script):
    """Its runs are given `INPUTS`, `SCRATCH`, `RESULTS`, and then a number for each `argument`."""

    def __init__(self, dtype: np.dtype) -> None:
        super().__init__(dtype.itemsize)
        self.dtype, self.scratch_bytes = dtype, 0
        self.assumptions: list[tuple] = []
        self._bases = RESULTS.base
        self._constants: dict[tuple[str, float], int] = {}

    def argument(self) -> Place:
        self._bases += 1
        return Place(self._bases)

    def claim(self, size: int) -> Place:
        """Reserve `size` bytes of scratch memory, from the start of a cache line."""
        place = SCRATCH.after(self.scratch_bytes)
        self.scratch_bytes += size + -size % CACHE_LINE
        if self.scratch_bytes > _LARGEST_SCRATCH:
            raise UnrecordableError
        return place

    def clear(self, place: Place, size: int) -> None:
        self.call(_address(ctypes.memset), place, 0, size)

    def move(self, target: Place, source: Place, size: int) -> None:
        self.call(_address(ctypes.memmove), target, source, size)

    def fortran(self, name: str, *arguments: Place | str | int | float) -> None:
        """Call BLAS or LAPACK in this precision. They take even numbers by their address."""
        routine = _routine(("d" if self.dtype == np.float64 else "s") + name)
        self.call(routine, *(x if isinstance(x, Place) else self.constant(x) for x in arguments))

    def constant(self, value: str | int | float) -> int:
        # On a little-endian machine, a word also reads as a shorter integer or a letter.
        code = self.dtype.char if isinstance(value, float) else "q"
        key = code, ord(value) if isinstance(value, str) else value
        if key not in self._constants:
            self._constants[key] = self.pointer(array(code, key[1:]))
        return self._constants[key]


@cache
def _routine(name: str) -> int:
    """Return the address of a routine that SciPy exports for compiled extensions."""
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)


def _address(routine: Any) -> int:
    return ctypes.c_void_p.from_buffer(routine).value or 0
