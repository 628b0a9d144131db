"""An array library that computes nothing, and writes on a tape what it would have done.

It has only as much of the array API as the replayed functions use.
"""

import math
import sys
from collections.abc import Sequence
from itertools import accumulate
from operator import mul
from types import SimpleNamespace
from typing import Any

from ttrie._native.script import Place
from ttrie._native.tape import Tape
from ttrie._native.tracing import Reals, Value, loop
from ttrie._native.trust import UnrecordableError

_SHORTEST_LOOP = 8


class Symbol:
    """An array of up to three axes, at a place that a tape knows. Strides count entries."""

    def __init__(
        self, tape: Tape, place: Place, shape: Sequence[int], strides: Sequence[int] | None = None
    ) -> None:
        self.device, self.dtype, self.place = tape, tape.dtype, place
        self.shape, self.size = tuple(shape), math.prod(shape)
        dense = tuple(accumulate(self.shape[:0:-1], mul, initial=1))[::-1][: len(shape)]
        self.strides = dense if strides is None else tuple(strides)
        self.is_dense = strides is None or all(
            length == 1 or a == b for length, a, b in zip(shape, strides, dense)
        )
        _require(self.size > 0 and len(shape) <= 3)

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return sys.modules[__name__]

    @property
    def T(self) -> "Symbol":
        return Symbol(self.device, self.place, self.shape[::-1], self.strides[::-1])

    @property
    def mT(self) -> "Symbol":
        _require(len(self.shape) == 2)
        return self.T

    def __getitem__(self, span: slice) -> "Symbol":
        return self._stretch(0, *span.indices(self.shape[0])[:2])

    def __matmul__(self, other: "Symbol") -> "Symbol":
        _require(len(self.shape) == len(other.shape) == 2 and self.shape[1] == other.shape[0])
        (rows, inner), columns = self.shape, other.shape[1]
        out = empty((rows, columns), self.device)
        # BLAS sees the transposes of arrays in row-major order, so it gets (A B)ᵀ = Bᵀ Aᵀ.
        (a_form, a, a_step), (b_form, b, b_step) = self._for_blas(), other._for_blas()
        operands = 1.0, b, b_step, a, a_step, 0.0, out.place, columns
        self.device.fortran("gemm", b_form, a_form, columns, rows, inner, *operands)
        return out

    def __mul__(self, factor: float) -> "Symbol":
        out = self.copy()
        self.device.fortran("scal", self.size, float(factor), out.place, 1)
        return out

    def __truediv__(self, divisor: float) -> "Symbol":
        return self * (1 / divisor)

    def __add__(self, other: "Symbol", sign: float = 1.0) -> "Symbol":
        _require(self.shape == other.shape)
        out = self.copy()
        self.device.fortran("axpy", self.size, sign, other._dense().place, 1, out.place, 1)
        return out

    def __sub__(self, other: "Symbol") -> "Symbol":
        return self.__add__(other, -1.0)

    def copy(self) -> "Symbol":
        out = empty(self.shape, self.device)
        out.assign(self)
        return out

    def assign(self, source: "Symbol") -> None:
        _require(self.shape == source.shape)
        if self.is_dense and source.is_dense:
            self.device.move(self.place, source.place, self.size * self.dtype.itemsize)
            return
        # Write in order, except that a short axis makes a poor innermost loop.
        axes = [*zip(self.shape, self.strides, source.strides), *[(1, 0, 0)] * 3][:3]
        axes.sort(key=lambda axis: (min(axis[0], _SHORTEST_LOOP), -axis[1]))
        self.device.step(_copy, self.place, source.place, *(x for axis in axes for x in axis))

    def _dense(self) -> "Symbol":
        return self if self.is_dense else self.copy()

    def _stretch(self, axis: int, start: int, stop: int) -> "Symbol":
        place = self.place.after(start * self.strides[axis] * self.dtype.itemsize)
        shape = (*self.shape[:axis], stop - start, *self.shape[axis + 1 :])
        return Symbol(self.device, place, shape, self.strides)

    def _for_blas(self) -> tuple[str, Place, int]:
        if not self.is_dense and self.T.is_dense:
            return "T", self.place, self.shape[0]
        return "N", self._dense().place, self.shape[1]


def empty(shape: Sequence[int], device: Tape) -> Symbol:
    return Symbol(device, device.claim(math.prod(shape) * device.dtype.itemsize), shape)


def zeros(shape: Sequence[int], dtype: Any, device: Tape) -> Symbol:
    out = empty(shape, device)
    device.clear(out.place, out.size * dtype.itemsize)
    return out


def eye(size: int, dtype: Any, device: Tape) -> Symbol:
    out = empty((size, size), device)
    device.fortran("laset", "A", size, size, 0.0, 1.0, out.place, size)
    return out


def reshape(array: Symbol, shape: Sequence[int]) -> Symbol:
    rest = array.size // abs(math.prod(shape))
    shape = [rest if length == -1 else length for length in shape]
    _require(math.prod(shape) == array.size)
    return Symbol(array.device, array._dense().place, shape)


def permute_dims(array: Symbol, axes: Sequence[int]) -> Symbol:
    shape, strides = ([each[axis] for axis in axes] for each in (array.shape, array.strides))
    return Symbol(array.device, array.place, shape, strides)


def concat(parts: Sequence[Symbol], axis: int | None = 0) -> Symbol:
    if axis is None:
        return concat([reshape(part, (-1,)) for part in parts])
    first, ends = parts[0], list(accumulate(part.shape[axis] for part in parts))
    out = empty((*first.shape[:axis], ends[-1], *first.shape[axis + 1 :]), first.device)
    for part, start, stop in zip(parts, [0, *ends], ends):
        out._stretch(axis, start, stop).assign(part)
    return out


def _diagonal(matrix: Symbol) -> Symbol:
    return Symbol(matrix.device, matrix.place, [min(matrix.shape)], [sum(matrix.strides)])


def _qr(matrix: Symbol) -> tuple[Symbol, Symbol]:
    tape, (rows, columns) = matrix.device, matrix.shape
    _require(rows >= columns)
    basis, triangle = matrix.T.copy(), zeros((columns, columns), tape.dtype, tape)
    scales, work, status = (tape.claim(8 * columns) for _ in range(3))
    tape.fortran("geqr2", rows, columns, basis.place, rows, scales, work, status)
    tape.fortran("lacpy", "U", columns, columns, basis.place, rows, triangle.place, columns)
    tape.fortran("org2r", rows, columns, columns, basis.place, rows, scales, work, status)
    return basis.T, triangle.T


def _inverse_triangle(upper: Symbol) -> Symbol:
    tape, size, inverse = upper.device, upper.shape[0], upper.T.copy()
    _require(upper.shape == (size, size))
    tape.fortran("trti2", "U", "N", size, inverse.place, size, tape.claim(8))
    return inverse.T


linalg = SimpleNamespace(diagonal=_diagonal, qr=_qr, inverse_triangle=_inverse_triangle)


def _require(condition: bool) -> None:
    if not condition:
        raise UnrecordableError


def _copy(
    target: Reals,
    source: Reals,
    planes: Value,
    target_plane: Value,
    source_plane: Value,
    rows: Value,
    target_row: Value,
    source_row: Value,
    columns: Value,
    target_column: Value,
    source_column: Value,
) -> None:
    """Each length is followed by the two strides along it."""
    for plane in loop(0, planes):
        for row in loop(0, rows):
            written = target + (plane * target_plane + row * target_row)
            read = source + (plane * source_plane + row * source_row)
            for column in loop(0, columns):
                written[column * target_column] = read[column * source_column]
