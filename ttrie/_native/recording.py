"""One function, recorded for arguments of given shapes, and ready to run on any such arrays."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttrie._native.memory import address, aligned
from ttrie._native.script import Place
from ttrie._native.symbols import Symbol
from ttrie._native.tape import RESULTS, Tape
from ttrie._native.trust import UnrecordableError

# NumPy is called rarely enough on more entries than this, and has faster ways to factor them.
_LARGEST_ARGUMENT = 8192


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
    """Arguments are copied to the start of the scratch memory, and results to a new buffer.

    Each of the `outlines` is a shape, a tuple of shapes, or a function and what to call it with:
    given also the tape, that returns a stand-in for an object with memory of its own.
    """

    def __init__(self, function: Callable, dtype: np.dtype, outlines: Sequence[Any]) -> None:
        self._tape = tape = Tape(dtype)
        self._dtype, self._inputs, self._outputs = dtype, 0, 0
        start = tape.claim(0)
        arguments = [self._argument(outline, start) for outline in outlines]
        tape.claim(self._inputs * dtype.itemsize)
        self._slots = _mapped(self._result, function(*arguments), Symbol)
        self._assumptions = [(test, self._result(array)) for test, array in tape.assumptions]

    def run(self, arrays: Sequence[np.ndarray], addresses: Sequence[int]) -> np.ndarray | None:
        """Return the buffer of results, or None if the recording does not fit these arrays."""
        dtype, scratch = self._dtype, _scratch
        if scratch.memory.size < self._tape.scratch_bytes:
            scratch.grow(self._tape.scratch_bytes)
        try:
            inputs = np.ndarray(self._inputs, dtype, scratch.memory)
            np.concatenate(arrays, axis=None, out=inputs, casting="no")
        except TypeError:  # mixed precisions
            return None
        results = np.empty(self._outputs, dtype)
        self._tape.run(scratch.start, address(results), *addresses)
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

    def _argument(self, outline: Any, start: Place) -> Any:
        if outline and callable(outline[0]):
            return outline[0](*outline[1:], self._tape)
        if outline and isinstance(outline[0], tuple):
            return [self._argument(shape, start) for shape in outline]
        if len(outline) > 1 and math.prod(outline) > _LARGEST_ARGUMENT:
            raise UnrecordableError
        symbol = Symbol(self._tape, start.after(self._inputs * self._dtype.itemsize), outline)
        self._inputs += symbol.size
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
