"""Each pass as a list of steps, and where its tables and panels lie in memory.

With T_k the matrix of a node's row in table k, and primes for changes along the slopes:

    forward    P_k = P_(k-1) T_k           P'_k = P'_(k-1) T_k + P_(k-1) T'_k
    meet       x = P · T_last              D = Σ w f T_last, over the samples of each leaf
    backward   G_k = Σ P_(k-1) ⊗ D_k       D_(k-1) = Σ D_k T_kᵀ

P_0 is the first table and D_0 its gradient. f is the misfit for a gradient, x' for a Gauss-Newton
product and a power of y for a marginal. The Hessian product is the change of the gradient.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ttrie._arrays import Array, Cores
from ttrie._native.compiler import Stage, registers
from ttrie._native.memory import CACHE_LINE, address, aligned
from ttrie._native.script import FIRST_BASE, ROUND, Place, Script
from ttrie._native.symbols import Symbol, empty
from ttrie._native.tape import Tape
from ttrie._sampling.cpu import stages

# What an address counts from: the tables, a thread's own memory, or an array of the plan.
_INPUTS, _SUMS, _PANELS, _VALUES = range(FIRST_BASE, FIRST_BASE + 4)
_SECTIONS, _LEAVES, _LAST_ROWS, _WEIGHTS, _LEVELS = range(_VALUES + 1, _VALUES + 6)

# glibc gives memory back to the system, to fault it in again on the next pass, until it has seen
# a block of this size freed. That took a third of the time of passes at high ranks.
np.empty(31 * 2**20, np.uint8)


Answer: TypeAlias = tuple[Array, Cores, Cores]
"""Σ w f², the gradient and its change, as far as a pass makes them."""


class Task(NamedTuple):
    """The name of a method of `Kernels`, and the arguments of `marginal`."""

    name: str
    block: int = 0
    power: Any = 0

    @property
    def needs_slopes(self) -> bool:
        return self.name in ("curvature", "gauss_newton", "hessian")


class _Region(NamedTuple):
    """A table in a flat buffer: the arguments of `np.ndarray` that show it without its padding."""

    shape: tuple[int, ...]
    offset: int
    strides: tuple[int, ...]


class Program:
    """One pass for tables of given shapes. It holds no samples, so plans share it."""

    def __init__(
        self,
        task: Task,
        shapes: tuple[tuple[int, ...], ...],
        dtype: np.dtype,
        batch: int,
        weighted: bool,
    ) -> None:
        self._shapes, self._dtype, self._batch, self._weighted = shapes, dtype, batch, weighted
        self._registers, self._last = registers(dtype.itemsize), len(shapes) - 1
        self._padded = any(self._width(k) > shapes[k][2] for k in range(self._last))
        self._bytes = {_INPUTS: 0, _SUMS: CACHE_LINE, _PANELS: 0}  # the sums open with Σ w f²
        self._panels: dict[tuple[str, int], Place] = {}
        self._inputs: dict[tuple[bool, int, bool], _Region] = {}
        self._outputs: dict[tuple[bool, int], _Region] = {}
        self._script = Script(dtype.itemsize)
        if task.name == "marginal":
            self._write_marginal(task.block, task.power)
        else:
            self._write(task.name, task.needs_slopes)
        self.variants = self._script.routines

    def pack(self, tables: Cores, slopes: Cores) -> np.ndarray:
        """Store each row's vector or matrix in one piece, padded with zeros."""
        buffer = aligned(self._bytes[_INPUTS], np.zeros if self._padded else np.empty)
        for region, table in self._sources(tables, slopes):
            self._view(buffer, region)[...] = table
        return buffer

    def run(self, plan: Sequence[int], inputs: np.ndarray, first: int, stop: int) -> np.ndarray:
        """Return the sums over batches `first` to `stop`, as bytes for `unpack`.

        `plan` is the address of the values, and then `Plan.addresses`. Each batch goes through
        all steps before the next, so that its panels stay in cache.
        """
        memory = aligned(self._bytes[_SUMS], np.zeros), aligned(self._bytes[_PANELS], np.empty)
        self._script.run(address(inputs), *map(address, memory), *plan, first=first, stop=stop)
        return memory[0]

    def unpack(self, shares: list[np.ndarray]) -> Answer:
        """Add up the threads' sums."""
        sums = shares[0]
        for share in shares[1:]:
            sums[CACHE_LINE:].view(self._dtype)[...] += share[CACHE_LINE:].view(self._dtype)
        squares = sum(share[:8].view(np.float64).item() for share in shares)
        return self._answer(squares, partial(self._view, sums))

    def record(
        self, tape: Tape, plan: Sequence[Place], batches: Place, tables: Cores, slopes: Cores
    ) -> Answer:
        """Do as `pack`, `run` and `unpack` on one thread, for tables that are symbols."""

        def view(start: Place, region: _Region) -> Symbol:
            strides = [stride // self._dtype.itemsize for stride in region.strides]
            return Symbol(tape, start.after(region.offset), region.shape, strides)

        inputs, sums, panels = map(tape.claim, self._bytes.values())
        if self._padded:
            tape.clear(inputs, self._bytes[_INPUTS])
        for region, table in self._sources(tables, slopes):
            view(inputs, region).assign(table)
        tape.clear(sums, self._bytes[_SUMS])
        tape.repeat(self._script.given([inputs, sums, panels, *plan]), 0, batches)
        tape.step(stages.round_squares, sums, (squares := empty((), tape)).place)
        return self._answer(squares, partial(view, sums))

    def _sources(self, tables: Cores, slopes: Cores) -> Iterator[tuple[_Region, Array]]:
        for (moved, block, transposed), region in self._inputs.items():
            table = (slopes if moved else tables)[block]
            yield region, table.T if transposed else table

    def _answer(self, squares: Array, view: Callable[[_Region], Array]) -> Answer:
        parts: tuple[list[Array], list[Array]] = [], []
        for (moved, _), region in sorted(self._outputs.items()):
            parts[moved].append(view(region))
        return squares, *parts

    def _write(self, name: str, moving: bool) -> None:
        for block in range(1, self._last):
            self._forward(block)
            if moving:
                self._forward(block, slope=True)
                self._forward(block, moved=True, add=True)
        number: Any = "entry" if name == "entries" else "change" if moving else "misfit"
        if name in ("entries", "cost", "curvature"):
            self._meet(number)
            return
        hessian = name == "hessian"
        self._clear(self._last - 1)
        self._meet("misfit" if hessian else number, to_left=True, to_right=True)
        if hessian:
            self._clear(self._last - 1, moved=True)
            self._meet("change", to_left=True, to_right=True, moved=True)
            self._meet("misfit", to_left=True, to_right=True, moved=True, of_slopes=True)
        for block in range(self._last - 1, 0, -1):
            self._add_outer(block)
            self._clear(block - 1)
            self._backward(block)
            if hessian:
                self._add_outer(block, moved_left=True)
                self._add_outer(block, moved_right=True)
                self._clear(block - 1, moved=True)
                self._backward(block, moved=True)
                self._backward(block, slope=True)

    def _write_marginal(self, target: int, power: stages.Number) -> None:
        for block in range(1, target):
            self._forward(block)
        if target == self._last:
            self._meet(power, to_right=True)
            return
        self._clear(self._last - 1)
        self._meet(power, to_left=True)
        for block in range(self._last - 1, target, -1):
            self._clear(block - 1)
            self._backward(block)
        if target:
            self._add_outer(target)

    def _forward(
        self, block: int, *, moved: bool = False, slope: bool = False, add: bool = False
    ) -> None:
        """Carry the prefixes, or if `moved` their changes, through a table or its `slope`."""
        out, vectors = self._prefixes(block, moved or slope), self._prefixes(block - 1, moved)
        self._multiply(block, out, vectors, slope, backward=False, add=add)

    def _backward(self, block: int, *, moved: bool = False, slope: bool = False) -> None:
        out, vectors = self._suffixes(block - 1, moved or slope), self._suffixes(block, moved)
        self._multiply(block, out, vectors, slope, backward=True, add=True)

    def _multiply(
        self, block: int, out: Place, vectors: Place, slope: bool, *, backward: bool, add: bool
    ) -> None:
        rank, _, out_rank = self._shapes[block][:: -1 if backward else 1]
        width, out_width = map(self._registers.padded, (rank, out_rank))
        matrices = self._input(block, slope, transposed=backward)
        for start, strip in self._registers.strips(out_rank):
            arrays = self._at(out, start), out_width, vectors, width, self._at(matrices, start)
            constants = {"strip": strip, "backward": backward, "add": add}
            self._step(stages.multiply, *_level(block), *arrays, rank, **constants)

    def _add_outer(
        self, block: int, *, moved_left: bool = False, moved_right: bool = False
    ) -> None:
        rank, _, next_rank = self._shapes[block]
        left_width, width = map(self._registers.padded, (rank, next_rank))
        lefts, rights = self._prefixes(block - 1, moved_left), self._suffixes(block, moved_right)
        sums = self._output(block, moved_left or moved_right)
        for start, strip in self._registers.strips(next_rank):
            height = self._registers.tile_height(rank, strip)
            matrices = self._at(sums, start), self._summed_rows(block)
            vectors = lefts, left_width, self._at(rights, start), width
            constants = {"strip": strip, "height": height}
            self._step(stages.add_outer, *_level(block), *matrices, *vectors, rank, **constants)

    def _clear(self, block: int, *, moved: bool = False) -> None:
        if block:
            panel, width = self._suffixes(block, moved), self._width(block)
            self._step(stages.clear, *_level(block)[:2], panel, width, lanes=self._registers.lanes)

    def _meet(
        self,
        number: stages.Number,
        *,
        to_left: bool = False,
        to_right: bool = False,
        moved: bool = False,
        of_slopes: bool = False,
    ) -> None:
        last, joins = self._last, isinstance(number, str)
        sloped = number == "change" or of_slopes
        (_, strip), *more = self._registers.strips(self._shapes[last][0])
        self._step(
            stages.meet,
            *map(Place, (_SECTIONS, _LEAVES, _LAST_ROWS, _VALUES, _WEIGHTS, _SUMS)),
            self._width(last - 1),
            self._prefixes(last - 1, False) if joins or to_right else 0,
            self._input(last, False, transposed=True) if joins or to_left else 0,
            self._prefixes(last - 1, True) if sloped else 0,
            self._input(last, True, transposed=True) if sloped else 0,
            self._suffixes(last - 1, moved) if to_left else 0,
            self._output(last, moved) if to_right else 0,
            strip=strip[:1] if more else strip,
            repeated=bool(more),
            number=number,
            weighted=self._weighted,
            to_left=to_left,
            to_right=to_right,
            of_slopes=of_slopes,
        )

    def _step(self, stage: Stage, *arguments: Place | int, **constants: Any) -> None:
        self._script.step(stage, ROUND, *arguments, **constants)

    def _prefixes(self, block: int, moved: bool) -> Place:
        if not block:
            return self._input(0, moved, transposed=False)
        return self._panel("moved prefixes" if moved else "prefixes", block, self._width(block))

    def _suffixes(self, block: int, moved: bool) -> Place:
        if not block:
            return self._output(0, moved)
        # Suffixes are used as soon as they are made, so two panels take turns to hold them.
        width = max(map(self._width, range(2 - block % 2, self._last, 2)))
        return self._panel("moved suffixes" if moved else "suffixes", block % 2, width)

    def _panel(self, kind: str, number: int, width: int) -> Place:
        if (kind, number) not in self._panels:
            self._panels[kind, number] = Place(_PANELS, self._claim(_PANELS, self._batch * width))
        return self._panels[kind, number]

    def _input(self, block: int, slope: bool, *, transposed: bool) -> Place:
        if (key := (slope, block, transposed)) not in self._inputs:
            shape = self._shapes[block][:: -1 if transposed else 1]
            self._inputs[key] = self._region(_INPUTS, shape, shape[0])
        return Place(_INPUTS, self._inputs[key].offset)

    def _output(self, block: int, moved: bool) -> Place:
        if (key := (moved, block)) not in self._outputs:
            if block == self._last:
                shape, offset, strides = self._region(_SUMS, self._shapes[block][::-1], 1)
                self._outputs[key] = _Region(shape[::-1], offset, strides[::-1])
            else:
                rows = self._summed_rows(block)
                self._outputs[key] = self._region(_SUMS, self._shapes[block], rows)
        return Place(_SUMS, self._outputs[key].offset)

    def _summed_rows(self, block: int) -> int:
        rank, _, next_rank = self._shapes[block]
        strips = self._registers.strips(next_rank)
        return max(rank + -rank % self._registers.tile_height(rank, strip) for _, strip in strips)

    def _region(self, base: int, shape: tuple[int, ...], rows: int) -> _Region:
        width, size = self._registers.padded(shape[2]), self._dtype.itemsize
        offset = self._claim(base, shape[1] * rows * width)
        return _Region(shape, offset, (width * size, rows * width * size, size))

    def _claim(self, base: int, reals: int) -> int:
        """Reserve whole cache lines, and two more for stages that reach a little too far."""
        offset = self._bytes[base]
        self._bytes[base] += (-(-reals * self._dtype.itemsize // CACHE_LINE) + 2) * CACHE_LINE
        return offset

    def _width(self, block: int) -> int:
        return self._registers.padded(self._shapes[block][2])

    def _at(self, place: Place, reals: int) -> Place:
        return place.after(reals * self._dtype.itemsize)

    def _view(self, buffer: np.ndarray, region: _Region) -> np.ndarray:
        return np.ndarray(region.shape, self._dtype, buffer, region.offset, region.strides)


def _level(block: int) -> list[Place]:
    return [Place(_LEVELS + 4 * (block - 1) + field) for field in range(4)]
