"""Counting the work of any computation on cores, which unlike time owes nothing to the machine.

A unit is one multiplication in a product or a factorisation, or one entry that anything else reads
or writes. Compiled passes are counted step by step, from the scripts that actually run.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from ttrie._sampling.cpu import kernels, program, stages
from ttrie._sampling.cpu.plan import Plan

_FACTORISATIONS = np.linalg.qr, np.linalg.svd, np.linalg.inv, np.linalg.eigh
_work = [0]


class Counted(np.ndarray):
    """An array that counts what NumPy does with it, and with all that is computed from it."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        result = getattr(ufunc, method)(
            *_viewed(inputs, np.ndarray), **_viewed(options, np.ndarray)
        )
        if ufunc is np.matmul:
            _work[0] += np.size(result) * inputs[0].shape[-1]
        else:
            _work[0] += max(map(np.size, (result, *inputs)))
        return _viewed(result, Counted)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        result = function(*_viewed(inputs, np.ndarray), **_viewed(options, np.ndarray))
        if function in _FACTORISATIONS:
            _work[0] += inputs[0].size * min(inputs[0].shape)
        elif isinstance(result, np.ndarray) and not np.may_share_memory(result, _first(inputs)):
            _work[0] += result.size
        return _viewed(result, Counted)


def counted(cores: Any) -> list[np.ndarray]:
    return [core.view(Counted) for core in cores]


def work_of(run: Callable[[], object]) -> int:
    """Return the work of a call on `counted` cores, within `counting_passes`."""
    before = _work[0]
    run()
    return _work[0] - before


@contextmanager
def counting_passes() -> Iterator[None]:
    """Have each compiled pass add the work of its steps."""
    write, run = program.Program._step, kernels.CpuKernels._along_plan

    def noting(self: Any, stage: Any, *arguments: Any, **constants: Any) -> None:
        vars(self).setdefault("notes", []).append((stage, arguments, constants))
        write(self, stage, *arguments, **constants)

    def adding(self: Any, task: Any, tables: Any, slopes: Any, values: Any) -> Any:
        if isinstance(tables[0], Counted):
            notes = self._program(task, tables, tables[0].dtype).notes
            _work[0] += sum(_step_work(self._plan, *note) for note in notes)
            _work[0] += sum(table.size for table in (*tables, *slopes))
        return run(self, task, tables, slopes, values)

    kernels._tried_program.cache_clear()
    with (
        patch.object(program.Program, "_step", noting),
        patch.object(kernels.CpuKernels, "_along_plan", adding),
    ):
        try:
            yield
        finally:
            kernels._tried_program.cache_clear()


def _step_work(plan: Plan, stage: Any, arguments: Any, constants: Any) -> int:
    if stage is stages.meet:
        width = arguments[6]
        return plan.count * width * (1 + constants["to_left"] + constants["to_right"])
    level = plan.levels[(arguments[0].base - program._LEVELS) // 4]
    return level.parents.size * arguments[-1] * sum(constants.get("strip", [1]))


def _viewed(nest: Any, kind: type) -> Any:
    if isinstance(nest, np.ndarray):
        return nest.view(kind)
    if isinstance(nest, dict):
        return {key: _viewed(value, kind) for key, value in nest.items()}
    if isinstance(nest, list | tuple):
        parts = [_viewed(part, kind) for part in nest]
        return parts if isinstance(nest, list) else tuple(parts)
    return nest


def _first(nest: Any) -> np.ndarray:
    return _first(nest[0]) if isinstance(nest, list | tuple) else np.asarray(nest)
