"""`Kernels` for NumPy arrays: plans a shard once, then shares each pass among threads."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial, wraps
from itertools import pairwise
from typing import Any

import numpy as np

from ttrie._arrays import Cores
from ttrie._sampling.cpu.plan import Plan
from ttrie._sampling.cpu.program import Program, Task
from ttrie._sampling.cpu.trial import check_pass
from ttrie._sampling.cpu.trust import UntrustedError, is_faultless, on_trial
from ttrie._sampling.portable import PortableKernels
from ttrie._sampling.threads import at_once, default_threads

# Multiplications that repay waking a thread, and that cost as much as an entry of its own sums.
_WORK_PER_THREAD, _WORK_PER_SUM = 1_500_000, 8
_WORK_PER_SAMPLE = 32

_tried_variants: set[int] = set()


def _or_portable(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def guarded(self: "CpuKernels", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except UntrustedError:
            return getattr(self._portable, method.__name__)(*arguments)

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

    @_or_portable
    def entries(self, tables: Cores) -> np.ndarray:
        found, entries = (np.empty(self._plan.count, tables[0].dtype) for _ in range(2))
        self._run(Task("entries"), tables, values=found)
        entries[self._plan.order] = found
        return entries

    @_or_portable
    def cost(self, tables: Cores) -> float:
        return self._run(Task("cost"), tables)[0] / 2

    @_or_portable
    def cost_gradient(self, tables: Cores) -> tuple[float, Cores]:
        squares, gradient, _ = self._run(Task("cost_gradient"), tables)
        return squares / 2, gradient

    @_or_portable
    def curvature(self, tables: Cores, slopes: Cores) -> float:
        return self._run(Task("curvature"), tables, slopes)[0]

    @_or_portable
    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        return self._run(Task("gauss_newton"), tables, slopes)[1]

    @_or_portable
    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        return self._run(Task("hessian"), tables, slopes)[1:]

    @_or_portable
    def marginal(self, tables: Cores, block: int, power: int) -> np.ndarray:
        block = len(tables) - 1 - block if self._plan.reversed else block
        return self._run(Task("marginal", block, power), tables)[1][0]

    def _run(
        self, task: Task, tables: Cores, slopes: Cores = (), values: np.ndarray | None = None
    ) -> tuple[float, Cores, Cores]:
        plan = self._plan
        values = plan.values if values is None else values
        assert values is not None
        tables, slopes = self._oriented(tables), self._oriented(slopes)
        shapes = tuple([table.shape for table in tables])
        program = self._program(task, shapes, values.dtype, plan.batch, plan.weights is not None)
        run = partial(program.run, plan, values, program.pack(tables, slopes))
        squares, parts = program.unpack(at_once([partial(run, *s) for s in self._shares(tables)]))
        gradient, change = ([*map(np.ascontiguousarray, self._oriented(part))] for part in parts)
        return squares, gradient, change

    def _program(self, *key: Any) -> Program:
        if not is_faultless():
            raise UntrustedError
        return _tried_program(*key)

    def _shares(self, tables: Cores) -> list[tuple[int, int]]:
        """Split the batches among as many threads as the work repays."""
        plan, threads = self._plan, self._threads
        batches = plan.first_samples.size - 1
        if threads > 1:
            work = plan.count * (_WORK_PER_SAMPLE + 4 * tables[-1].shape[0])
            for level, table in zip(plan.levels, tables[1:]):
                work += 3 * level.parents.size * table.shape[0] * table.shape[2]
            price = _WORK_PER_THREAD + _WORK_PER_SUM * sum(table.size for table in tables)
            threads = max(1, min(threads, batches, work // price))
        return list(pairwise([batches * thread // threads for thread in range(threads + 1)]))

    def _oriented(self, tables: Cores) -> Cores:
        return [table.T for table in reversed(tables)] if self._plan.reversed else tables

    @cached_property
    def _portable(self) -> PortableKernels:
        plan = self._plan
        return PortableKernels(plan.rows(), plan.sizes, plan.values, plan.weights)


class _Candidate(CpuKernels):
    """The same passes without the check, for the check itself."""

    def _program(self, *key: Any) -> Program:
        return Program(*key)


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
