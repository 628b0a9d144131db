"""One function, recorded for arguments of given shapes, and ready to run on any such arrays."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttrie._native.memory import address, aligned
from ttrie._native.symbols import Symbol
from ttrie._native.tape import INPUTS, RESULTS, Tape
from ttrie._native.trust import UnrecordableError

# On cores of this many entries, NumPy's faster factorisations make up for its overhead.
_LARGEST_CORE = 20_000


class _Slot(NamedTuple):
    """Where an array lies in a buffer; the offset is in bytes."""

    shape: tuple[int, ...]
    offset: int


class _Scratch(threading.local):
    """Each thread's working memory. All recordings share it, so that it stays in cache."""

    memory, start = np.empty(0, np.uint8), 0

    def grow(self, size: int) -> None:
        self.memory = aligned(size, np.empty)
        self.start = address(self.memory)


_scratch = _Scratch()


class Recording:
    """Arguments are laid end to end in one buffer, and results in another.

    Each of the `outlines` is a shape, a tuple of shapes, or the `Residence.stand_in` of an object.
    """

    def __init__(self, function: Callable, dtype: np.dtype, outlines: Sequence[Any]) -> None:
        self._tape = tape = Tape(dtype)
        self._dtype, self._input_bytes, self._outputs = dtype, 0, 0
        self._slots = _mapped(self._result, function(*map(self._argument, outlines)), Symbol)
        self._assumptions = [(test, self._result(array)) for test, array in tape.assumptions]
        tape.seal()

    def run(self, arrays: Sequence[np.ndarray], addresses: Sequence[int]) -> np.ndarray | None:
        """Return the buffer of results, or None if the recording does not fit these arrays."""
        dtype, scratch = self._dtype, _scratch
        for array in arrays:
            if array.dtype is not dtype and array.dtype != dtype:
                return None
        try:
            inputs: Any = bytearray().join(arrays)  # type: ignore[arg-type]
        except TypeError:  # some are not contiguous; NumPy is several times slower
            inputs = np.concatenate(arrays, axis=None)
        if scratch.memory.size < self._tape.scratch_bytes:
            scratch.grow(self._tape.scratch_bytes)
        results = np.empty(self._outputs, dtype)
        self._tape.run(address(inputs), scratch.start, address(results), *addresses)
        for test, slot in self._assumptions:
            if not test(np.ndarray(slot.shape, dtype, results, slot.offset)):
                return None
        return results

    def opened(self, results: np.ndarray) -> Any:
        """Return what the function would have: views of a run's results."""
        dtype = self._dtype
        return _mapped(lambda at: np.ndarray(at[0], dtype, results, at[1]), self._slots, _Slot)

    def symbols(self, tape: Tape) -> Any:
        """Do as `opened` for another tape, whose next argument is the address of the results."""
        if tape.dtype != self._dtype:
            raise UnrecordableError
        start = tape.argument()
        return _mapped(lambda at: Symbol(tape, start.after(at[1]), at[0]), self._slots, _Slot)

    def _argument(self, outline: Any) -> Any:
        if callable(outline):
            return outline(self._tape)
        if outline and isinstance(outline[0], tuple):
            return [*map(self._argument, outline)]
        if len(outline) > 1 and math.prod(outline) > _LARGEST_CORE:
            raise UnrecordableError
        symbol = Symbol(self._tape, INPUTS.after(self._input_bytes), outline)
        self._input_bytes += symbol.size * self._dtype.itemsize
        return symbol

    def _result(self, symbol: Symbol) -> _Slot:
        slot = _Slot(symbol.shape, self._outputs * self._dtype.itemsize)
        Symbol(self._tape, RESULTS.after(slot.offset), slot.shape).assign(symbol)
        self._outputs += symbol.size
        return slot


def _mapped(function: Callable, nest: Any, leaf: type) -> Any:
    """Apply a function to the leaves of nested lists and tuples, named ones too."""
    if (kind := type(nest)) is leaf:
        return function(nest)
    parts = [function(x) if type(x) is leaf else _mapped(function, x, leaf) for x in nest]
    return parts if kind is list else tuple.__new__(kind, parts)
