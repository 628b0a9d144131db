"""Trying compiled code on a small problem, before it is trusted with a user's samples."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ttrie._native.registers import GROUP
from ttrie._sampling.cpu.plan import Plan
from ttrie._sampling.cpu.program import Task
from ttrie._sampling.portable import PortableKernels

# Runs and leaves get whole groups and remainders, and plans are not reversed.
_FIRST_ROWS, _INNER_ROWS, _SAMPLES = 7, 2, 83


def check_planning(dtype: np.dtype) -> None:
    """Raise unless a plan of several batches and levels gives back the samples that it got."""
    sizes, count = (5, 3, 4, 6), 600
    rows = _rows(sizes, count)
    plan = Plan(rows, sizes, np.arange(count, dtype=dtype), None)
    order = np.argsort(np.asarray(plan.values))
    if not np.array_equal(np.stack(plan.rows())[:, order], rows):
        raise ArithmeticError("sorting changed the samples")


def check_pass(
    back_end: Callable, task: Task, rank: Sequence[int], dtype: np.dtype, weighted: bool
) -> None:
    """Raise unless a back end gives the portable path's answer at this rank."""
    rng, name = np.random.default_rng(0), task.name
    sizes, both = _problem(back_end, len(rank) - 1, dtype, name != "entries", weighted)
    # Products of such matrices stay near 1, however long the train.
    tables, slopes = (
        [(rng.uniform(0.8, 1.2, s) / s[0]).astype(dtype) for s in zip(rank, sizes, rank[1:])]
        for _ in range(2)
    )
    arguments = task[1:] if name == "marginal" else [slopes] * task.needs_slopes
    found, expected = (_flat(getattr(kernels, name)(tables, *arguments)) for kernels in both)
    gap = np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, expected)])
    if not gap <= 1000 * np.finfo(dtype).eps:
        raise ArithmeticError(f"{name} differs from the portable path by {gap:.1e}")


@lru_cache(maxsize=32)
def _problem(
    back_end: Callable, order: int, dtype: np.dtype, measured: bool, weighted: bool
) -> tuple[tuple[int, ...], list[Any]]:
    sizes = (_FIRST_ROWS, *[_INNER_ROWS] * (order - 2), _FIRST_ROWS)
    values, weights = np.random.default_rng(1).uniform(2, 3, (2, _SAMPLES)).astype(dtype)
    samples = values if measured else None, weights if weighted else None
    rows = _rows(sizes, _SAMPLES)
    for block in rows[:-1]:  # on a long train, chance alone would give no two samples one leaf
        block[: GROUP + 1] = 0
    return sizes, [kind(rows, sizes, *samples) for kind in (back_end, PortableKernels)]


def _rows(sizes: Sequence[int], count: int) -> list[np.ndarray]:
    rng = np.random.default_rng(2)
    return [rng.integers(size, size=count, dtype=np.int32) for size in sizes]


def _flat(answer: Any) -> list[np.ndarray]:
    if isinstance(answer, list | tuple):
        return [leaf for part in answer for leaf in _flat(part)]
    return [np.ravel(answer)]
