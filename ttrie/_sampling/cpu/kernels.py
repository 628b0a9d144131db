"""`Kernels` for NumPy arrays: plans a shard once, then shares each pass among threads."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial, wraps
from itertools import pairwise
from typing import Any

import numpy as np

from ttrie._arrays import Array, Cores
from ttrie._native.memory import address
from ttrie._native.replay import Residence, shared_partial
from ttrie._native.tape import Tape
from ttrie._native.trust import UnrecordableError, UntrustedError, on_trial
from ttrie._sampling.cpu.plan import Outline, Plan
from ttrie._sampling.cpu.program import Answer, Program, Task
from ttrie._sampling.cpu.trial import check_pass
from ttrie._sampling.portable import PortableKernels
from ttrie._sampling.threads import at_once, default_threads

# Multiplications that repay waking a thread, and that cost as much as an entry of its own sums.
_WORK_PER_THREAD, _WORK_PER_SUM = 5_000_000, 64
_WORK_PER_SAMPLE = 32

_tried_variants: set[int] = set()


def _or_portable(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def guarded(self: "CpuKernels", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except UntrustedError:
            return getattr(self._portable(), method.__name__)(*arguments)

    return guarded


class CpuKernels:
    """The tuned passes. A given thread count always adds in the same order."""

    def __init__(
        self,
        rows: Sequence[np.ndarray],
        sizes: Sequence[int],
        values: np.ndarray | None,
        weights: np.ndarray | None,
        threads: int | None = 1,
    ) -> None:
        self._threads = threads or default_threads()
        self._plan = Plan(rows, sizes, values, weights)
        self._outline = self._plan.outline

    @property
    def residence(self) -> Residence:
        plan = self._plan
        assert plan.values is not None
        stand_in = shared_partial(_Recorded, self._outline, plan.values.dtype, self._threads)
        return Residence(stand_in, [plan.batches, address(plan.values), *plan.addresses])

    @_or_portable
    def entries(self, tables: Cores) -> np.ndarray:
        found, entries = (np.empty(self._plan.count, tables[0].dtype) for _ in range(2))
        self._run(Task("entries"), tables, values=found)
        entries[self._plan.order] = found
        return entries

    @_or_portable
    def cost(self, tables: Cores) -> Array:
        return self._run(Task("cost"), tables)[0] / 2

    @_or_portable
    def cost_gradient(self, tables: Cores) -> tuple[Array, Cores]:
        squares, gradient, _ = self._run(Task("cost_gradient"), tables)
        return squares / 2, gradient

    @_or_portable
    def curvature(self, tables: Cores, slopes: Cores) -> Array:
        return self._run(Task("curvature"), tables, slopes)[0]

    @_or_portable
    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        return self._run(Task("gauss_newton"), tables, slopes)[1]

    @_or_portable
    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        return self._run(Task("hessian"), tables, slopes)[1:]

    @_or_portable
    def marginal(self, tables: Cores, block: int, power: int) -> np.ndarray:
        block = len(tables) - 1 - block if self._outline.reversed else block
        return self._run(Task("marginal", block, power), tables)[1][0]

    def _run(
        self, task: Task, tables: Cores, slopes: Cores = (), values: np.ndarray | None = None
    ) -> Answer:
        if not self._outline.reversed:
            return self._along_plan(task, tables, slopes, values)
        squares, *parts = self._along_plan(task, _mirrored(tables), _mirrored(slopes), values)
        return squares, _mirrored(parts[0]), _mirrored(parts[1])

    def _along_plan(self, task: Task, tables: Cores, slopes: Cores, values: Any) -> Answer:
        plan, values = self._plan, self._plan.values if values is None else values
        if not self._fits(tables):
            raise ValueError("the cores must have the shape of the tensor that was sampled")
        program = self._program(task, tables, values.dtype)
        run = partial(program.run, [address(values), *plan.addresses], program.pack(tables, slopes))
        threads = min(plan.batches, self._repaid_threads(tables))
        shares = pairwise([plan.batches * thread // threads for thread in range(threads + 1)])
        return program.unpack(at_once([partial(run, *share) for share in shares]))

    def _fits(self, tables: Cores) -> bool:
        """Compiled code checks no bounds, so a table that is too short must never reach it."""
        sizes = tuple([table.shape[1] for table in tables])
        return sizes[:: -1 if self._outline.reversed else 1] == self._outline.sizes

    def _program(self, task: Task, tables: Cores, dtype: np.dtype) -> Program:
        shapes = tuple([table.shape for table in tables])
        return self._write(task, shapes, dtype, self._outline.batch, self._outline.weighted)

    def _write(self, *key: Any) -> Program:
        return _tried_program(*key)

    def _repaid_threads(self, tables: Cores) -> int:
        if self._threads == 1:
            return 1
        work = self._outline.samples * (_WORK_PER_SAMPLE + 4 * tables[-1].shape[0])
        for nodes, table in zip(self._outline.nodes, tables[1:]):
            work += 3 * nodes * table.shape[0] * table.shape[2]
        price = _WORK_PER_THREAD + _WORK_PER_SUM * sum(table.size for table in tables)
        return max(1, min(self._threads, work // price))

    def _portable(self) -> PortableKernels:
        return self._fallback

    @cached_property
    def _fallback(self) -> PortableKernels:
        plan = self._plan
        return PortableKernels(plan.rows(), self._outline.sizes, plan.values, plan.weights)


class _Recorded(CpuKernels):
    """The stand-in on a tape for any kernels of one outline."""

    def __init__(self, outline: Outline, dtype: np.dtype, threads: int, tape: Tape) -> None:
        if dtype != tape.dtype:
            raise UnrecordableError
        self._outline, self._threads, self._tape = outline, threads, tape
        self._batches, *self._arrays = (tape.argument() for _ in range(6 + 4 * len(outline.nodes)))

    def _along_plan(self, task: Task, tables: Cores, slopes: Cores, values: Any) -> Answer:
        if not self._fits(tables) or self._repaid_threads(tables) > 1:
            raise UnrecordableError
        program = self._program(task, tables, self._tape.dtype)
        return program.record(self._tape, self._arrays, self._batches, tables, slopes)

    def _portable(self) -> PortableKernels:
        raise UnrecordableError


class _Candidate(CpuKernels):
    """The same passes without the check, for the check itself."""

    def _write(self, *key: Any) -> Program:
        return Program(*key)


def _mirrored(tables: Cores) -> Cores:
    return [table.T for table in reversed(tables)]


@lru_cache(maxsize=1024)
def _tried_program(
    task: Task, shapes: tuple[tuple[int, ...], ...], dtype: np.dtype, batch: int, weighted: bool
) -> Program:
    """Write a program, and try it first if it has a variant that is new to this process."""
    with on_trial():
        program = Program(task, shapes, dtype, batch, weighted)
        if not program.variants <= _tried_variants:
            check_pass(_Candidate, task, [*(shape[0] for shape in shapes), 1], dtype, weighted)
            _tried_variants.update(program.variants)
    return program
