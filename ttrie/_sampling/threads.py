"""ttrie's own threads, and keeping those of BLAS out of their way."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ttrie._arrays import Array, namespace

Answer = TypeVar("Answer")

_lock, _blas_limit, _solves = threading.Lock(), ExitStack(), 0


def default_threads() -> int:
    """Return `NUMBA_NUM_THREADS` if it is set, and else the usable cores."""
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() and int(setting):
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def at_once(jobs: Sequence[Callable[[], Answer]]) -> list[Answer]:
    """Run the first job here and each other one on a helper thread; return their answers."""
    if len(jobs) == 1:
        return [jobs[0]()]
    pool = _pool(os.getpid())
    others = [pool.submit(job) for job in jobs[1:]]
    return [jobs[0](), *(other.result() for other in others)]


def ahead(jobs: Sequence[Callable[[], Answer]]) -> Generator[Answer, None, None]:
    """Yield the answers in turn, while a helper thread works through the jobs after the first.

    Closing the generator drops the jobs that have not begun.
    """
    helper = ThreadPoolExecutor(1, thread_name_prefix="ttrie")
    try:
        later = deque(helper.submit(job) for job in jobs[1:])
        yield jobs[0]()
        while later:
            yield later.popleft().result()
    finally:
        helper.shutdown(cancel_futures=True)


@contextmanager
def single_threaded_blas(reference: Array) -> Iterator[None]:
    """Hold BLAS to one thread during a solve on NumPy arrays, and then restore its setting.

    After each product its idle threads spin for a while, on the cores that the passes need.
    The setting belongs to the process, so of overlapping solves the last to end restores it.
    """
    global _solves
    if namespace(reference) is not np:
        yield
        return
    with _lock:
        if not _solves:
            _blas_limit.enter_context(_blas().limit(limits=1))
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _blas_limit.close()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, and only loaded ones are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return helper threads, made on demand; keyed by `process` as they do not survive a fork."""
    return ThreadPoolExecutor(1024, thread_name_prefix="ttrie")
