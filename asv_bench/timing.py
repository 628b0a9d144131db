"""Clocks and tables for the speed benchmarks."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)
from threadpoolctl import threadpool_limits

clock = time.perf_counter


def blas_threads(count: int) -> Any:
    """Return a context in which BLAS and LAPACK use `count` threads."""
    return threadpool_limits(count, user_api="blas")


def seconds(run: Callable[[], object]) -> float:
    began = clock()
    run()
    return clock() - began


def fastest(run: Callable[[], object], budget: float = 0.2) -> float:
    """Return the seconds of the fastest call among those that fit in `budget`, at least two."""
    laps = [seconds(run), seconds(run)]
    while sum(laps) < budget:
        laps.append(seconds(run))
    return min(laps)


def race(runs: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Time several calls in turns, so that a slow spell of the machine hits them all."""
    laps = [{name: fastest(run, 0.1) for name, run in runs.items()} for _ in range(rounds)]
    return {name: min(lap[name] for lap in laps) for name in runs}


def heading(*columns: str) -> None:
    """Start a Markdown table."""
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(_cell, cells)) + " |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)
