"""Clocks and tables for the speed benchmarks."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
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


def in_turns(runs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Return each call's least seconds on the processor, for calls that use one thread."""

    def lap(run: Callable[[], object]) -> float:
        began = time.process_time()
        run()
        return time.process_time() - began

    return [min(laps) for laps in zip(*([lap(run) for run in runs] for _ in range(rounds)))]


def run_parts(parts: Sequence[Callable[[], Iterator[str]]], usage: str | None) -> str | None:
    """Run the parts that the command line names, or all, and return the targets that they miss."""
    by_name = {part.__name__: part for part in parts}
    if set(names := sys.argv[1:] or by_name) - set(by_name):
        return usage
    with blas_threads(1):
        return "\n".join(miss for name in names for miss in by_name[name]()) or None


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
