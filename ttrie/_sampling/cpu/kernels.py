"""`Kernels` for NumPy arrays: sorts a shard once, then shares each pass among threads."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from ttrie._arrays import Cores
from ttrie._sampling.cpu import fused, loops
from ttrie._sampling.cpu.ordering import Ordering
from ttrie._sampling.cpu.packing import Packing, packing_for

# Line operations that repay waking a thread.
_WORK_PER_THREAD = 400_000
_FUSED_KINDS = loops.COST, loops.GRADIENT, loops.CURVATURE, loops.GAUSS_NEWTON
_LONGEST_RUN = 64


class _Sums(NamedTuple):
    packing: Packing
    squares: float
    gradient: np.ndarray
    change: np.ndarray

    def tables(self, flat: np.ndarray) -> Cores:
        return [self.packing.unpack(flat, block) for block in range(len(self.packing.shapes))]


class CpuKernels:
    """The tuned passes. A given thread count always adds in the same order."""

    def __init__(
        self,
        rows: Sequence[np.ndarray],
        sizes: Sequence[int],
        values: np.ndarray | None,
        weights: np.ndarray | None,
        threads: int | None,
    ) -> None:
        self._threads = threads or int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        self._values, self._weights = values, weights
        if values is None:
            self._rows = np.stack(rows)
            return
        ordering = Ordering(rows, sizes)
        self._rows = np.empty((len(rows), values.size), np.int32)
        for source, out in zip(rows, self._rows):
            ordering.apply(source, out)
        self._values = ordering.apply(values, np.empty_like(values))
        self._weights = None if weights is None else ordering.apply(weights, np.empty_like(weights))

    def entries(self, tables: Cores) -> np.ndarray:
        out = np.zeros(self._rows.shape[1], tables[0].dtype)
        self._run(loops.ENTRIES, tables, values=out)
        return out

    def cost(self, tables: Cores) -> float:
        return self._run(loops.COST, tables).squares / 2

    def cost_gradient(self, tables: Cores) -> tuple[float, Cores]:
        sums = self._run(loops.GRADIENT, tables)
        return sums.squares / 2, sums.tables(sums.gradient)

    def curvature(self, tables: Cores, slopes: Cores) -> float:
        return self._run(loops.CURVATURE, tables, slopes).squares

    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        sums = self._run(loops.GAUSS_NEWTON, tables, slopes)
        return sums.tables(sums.change)

    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        sums = self._run(loops.HESSIAN, tables, slopes)
        return sums.tables(sums.gradient), sums.tables(sums.change)

    def marginal(self, tables: Cores, block: int, power: int) -> np.ndarray:
        sums = self._run(loops.MARGINAL, tables, target=block, power=power)
        return sums.packing.unpack(sums.gradient, block)

    def _run(
        self,
        kind: int,
        tables: Cores,
        slopes: Cores | None = None,
        *,
        target: int = 0,
        power: int = 0,
        values: np.ndarray | None = None,
    ) -> _Sums:
        values = self._values if values is None else values
        assert values is not None
        values = _writable(values)
        weights = values[:0] if self._weights is None else _writable(self._weights)
        packing = packing_for(tuple(table.shape for table in tables), values.dtype)
        two = kind in _FUSED_KINDS and len(tables) == 2
        three = kind in _FUSED_KINDS and len(tables) == 3 and packing.single_tile
        line = packing.trimmed_line if three else packing.line
        inputs = _writable(self._rows), values, weights, packing.blocks, packing.pack(tables, line)
        packed_slopes = None if slopes is None else packing.pack(slopes, line)
        gradient_lines = packing.lines * (kind in (loops.GRADIENT, loops.HESSIAN, loops.MARGINAL))
        change_lines = packing.lines * (kind in (loops.GAUSS_NEWTON, loops.HESSIAN))
        # Each thread owns a copy of the sums, so large tables leave room for fewer threads.
        shares = values.size * packing.work // (_WORK_PER_THREAD + packing.lines)
        threads = max(1, min(self._threads, shares))

        def scratch(lines: int, numbers: int) -> tuple[np.ndarray, np.ndarray]:
            return packing.allocate(lines, clear=False).view(line), np.empty(numbers, values.dtype)

        def share(thread: int) -> tuple[float, np.ndarray]:
            sums = packing.allocate(gradient_lines + change_lines)
            lines = sums.view(line)
            span = values.size * thread // threads, values.size * (thread + 1) // threads
            optional = packed_slopes, lines if sums.size else None
            if two:
                return fused.two_tables(*span, *inputs, *optional), sums
            if three:
                space = scratch(2 * _LONGEST_RUN, _LONGEST_RUN)
                return fused.three_tables(*span, *inputs, *optional, *space), sums
            # One signature for all kinds, so that the general loops compile once.
            arrays = (
                (inputs[-1] if slopes is None else packed_slopes),
                lines,
                lines[gradient_lines:],
            )
            space = scratch(4 * packing.panel_lines, 2 * packing.batch)
            return loops.run_pass(kind, target, power, *span, *inputs, *arrays, *space), sums

        others = [_pool(os.getpid(), self._threads).submit(share, t) for t in range(1, threads)]
        squares, sums = share(0)
        for other in others:
            more_squares, more_sums = other.result()
            squares += more_squares
            sums += more_sums
        return _Sums(packing, squares, sums, sums[gradient_lines * packing.lanes :])


def _writable(array: np.ndarray) -> np.ndarray:
    """Shards that were sent between processes may come back read-only, another type to Numba."""
    return array if array.flags.writeable else array.copy()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Return helper threads; keyed by `process` because threads do not survive a fork."""
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="ttrie")
