"""Vector registers for Numba, whose own vectoriser gives up on loops as short as a rank.

A *line* is a fixed number of floats that travel together, and a *tile* is a square matrix of
lines, less any last rows that are known to be padding. Arrays of lines are NumPy record arrays,
so their type tells the compiler both sizes. LLVM lowers the vectors to whatever the processor has.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

Function = TypeVar("Function", bound=Callable[..., Any])
intrinsic: Any = extending.intrinsic  # its annotations describe the compiler's side of a call
_FUSED = ("contract", "nsz")
# Compiled code allocates nothing, so it can do without Numba's reference counts.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: Function) -> Function:
    """Compile an entry point, cached on disk wherever a folder is writable."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile a function that only compiled code calls, which halves the time to compile it."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def line_type(dtype: np.dtype, lanes: int, used: int | None = None) -> np.dtype:
    """Return the record type of one line. Tiles leave out their rows from `used` on."""
    field = np.dtype((dtype, (used or lanes,)))
    return np.dtype({"names": ["used"], "formats": [field], "itemsize": lanes * dtype.itemsize})


class _Line(types.Type):
    def __init__(self, lines: Any) -> None:
        self.scalar = lines.dtype.typeof("used").dtype
        self.lanes = 8 * lines.dtype.size // self.scalar.bitwidth
        super().__init__(f"Line({self.scalar}, {self.lanes})")


@register_model(_Line)
class _LineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, line: _Line) -> None:
        scalar = manager.lookup(line.scalar).get_value_type()
        super().__init__(manager, line, ir.VectorType(scalar, line.lanes))


class _Memory:
    """Emits loads and stores for the lines of an array from one position on."""

    def __init__(self, context: Any, builder: Any, lines: Any, array: Any, position: Any) -> None:
        self.builder = builder
        self.vector = context.get_value_type(_Line(lines))
        self.depth = _tile(lines).count
        data = context.make_array(lines)(context, builder, array).data
        self.first = builder.gep(builder.bitcast(data, self.vector.as_pointer()), [position])

    def load(self, offset: int = 0) -> Any:
        return self.builder.load(self.line(offset), align=4)

    def store(self, value: Any, offset: int = 0) -> None:
        self.builder.store(value, self.line(offset), align=4)

    def broadcast(self, lane: int) -> Any:
        scalars = self.builder.bitcast(self.first, self.vector.element.as_pointer())
        scalar = self.builder.load(self.builder.gep(scalars, [_int(lane)]))
        return _splat(self.builder, scalar, self.vector)

    def line(self, offset: int) -> Any:
        return self.builder.gep(self.first, [_int(offset)])


def _int(value: int) -> Any:
    return ir.Constant(ir.IntType(32), value)


def _shuffle(builder: Any, vector: Any, lanes: list[int], other: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, other or vector, mask)


def _splat(builder: Any, scalar: Any, vector: Any) -> Any:
    single = builder.insert_element(ir.Constant(vector, None), scalar, _int(0))
    return _shuffle(builder, single, [0] * vector.count)


def _multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=_FUSED), addend, flags=_FUSED)


def _tile(lines: Any) -> Any:
    return types.UniTuple(_Line(lines), lines.dtype.typeof("used").shape[0])


@intrinsic
def lane_count(_: Any, lines: Any) -> Any:
    """Return the width of the lines, as a constant."""
    lanes = _Line(lines).lanes
    return types.intp(lines), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def zero_line(_: Any, lines: Any) -> Any:
    """Return a line of zeros."""
    line = _Line(lines)
    return line(lines), lambda context, *_: ir.Constant(context.get_value_type(line), None)


@intrinsic
def load(_: Any, lines: Any, position: Any) -> Any:
    """Return `lines[position]`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _Memory(context, builder, lines, *args).load()

    return _Line(lines)(lines, types.intp), emit


@intrinsic
def store(_: Any, lines: Any, position: Any, line: Any) -> Any:
    """Set `lines[position] = line`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        _Memory(context, builder, lines, *args[:2]).store(args[2])

    return types.void(lines, types.intp, line), emit


@intrinsic
def load_tile(_: Any, lines: Any, position: Any) -> Any:
    """Return the tile whose first line is `lines[position]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = _Memory(context, builder, lines, *args)
        rows = [memory.load(row) for row in range(memory.depth)]
        return context.make_tuple(builder, signature.return_type, rows)

    return _tile(lines)(lines, types.intp), emit


@intrinsic
def load_transposed(_: Any, lines: Any, position: Any) -> Any:
    """Return the transpose of the tile whose first line is `lines[position]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = _Memory(context, builder, lines, *args)
        lanes = memory.vector.count
        rows, half = [memory.load(row) for row in range(lanes)], lanes // 2
        halves = [[low + k // 2 + k % 2 * lanes for k in range(lanes)] for low in (0, half)]
        # Each round interleaves the upper rows with the lower ones, as a riffle shuffle does.
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:])
            rows = [_shuffle(builder, a, picks, b) for a, b in pairs for picks in halves]
        return context.make_tuple(builder, signature.return_type, rows[: memory.depth])

    return _tile(lines)(lines, types.intp), emit


@intrinsic
def prefetch_tile(_: Any, lines: Any, position: Any) -> Any:
    """Start fetching the tile at `lines[position]` into the second cache."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        memory, options = _Memory(context, builder, lines, *args), [_int(0), _int(2), _int(1)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(x.type for x in options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for row in range(memory.depth):
            builder.call(function, [builder.bitcast(memory.line(row), cgutils.voidptr_t), *options])

    return types.void(lines, types.intp), emit


@intrinsic
def store_tile(_: Any, lines: Any, position: Any, tile: Any) -> Any:
    """Write a tile from `lines[position]` on."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        memory = _Memory(context, builder, lines, *args[:2])
        for row in range(memory.depth):
            memory.store(builder.extract_value(args[2], row), row)

    return types.void(lines, types.intp, tile), emit


@intrinsic
def add_scaled(_: Any, addend: Any, factor: Any, line: Any) -> Any:
    """Return `addend + factor * line`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _multiply_add(builder, _splat(builder, args[1], args[2].type), args[2], args[0])

    return line(line, line.scalar, line), emit


@intrinsic
def add_times(_: Any, addend: Any, first: Any, second: Any) -> Any:
    """Return `addend + first * second`, lane by lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _multiply_add(builder, args[1], args[2], args[0])

    return addend(addend, first, second), emit


@intrinsic
def sum_lanes(_: Any, line: Any) -> Any:
    """Return the sum of a line."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        (vector,) = args
        while half := vector.type.count // 2:
            low, high = list(range(half)), list(range(half, 2 * half))
            vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
        return builder.extract_element(vector, _int(0))

    return line.scalar(line), emit


@intrinsic
def add_product(_: Any, addend: Any, lines: Any, position: Any, tile: Any) -> Any:
    """Return `addend + lines[position] @ tile`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        memory, total = _Memory(context, builder, lines, *args[1:3]), args[0]
        for row in range(memory.depth):
            line = builder.extract_value(args[3], row)
            total = _multiply_add(builder, memory.broadcast(row), line, total)
        return total

    return addend(addend, lines, types.intp, tile), emit


@intrinsic
def add_outer(_: Any, tile: Any, lines: Any, position: Any, line: Any) -> Any:
    """Return `tile + outer(lines[position], line)`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        memory = _Memory(context, builder, lines, *args[1:3])
        rows = [
            _multiply_add(
                builder, memory.broadcast(row), args[3], builder.extract_value(args[0], row)
            )
            for row in range(memory.depth)
        ]
        return context.make_tuple(builder, tile, rows)

    return tile(tile, lines, types.intp, line), emit
