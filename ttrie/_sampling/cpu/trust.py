"""Whether this process may use compiled passes. After one fault, the portable ones serve."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

_faults: list[str] = []


class UntrustedError(Exception):
    """Compiled code must not be used."""


@contextmanager
def on_trial() -> Iterator[None]:
    """Take any failure inside as a fault of the compiled code: warn, and raise `UntrustedError`."""
    if _faults:
        raise UntrustedError
    try:
        yield
    except (MemoryError, UntrustedError):  # the first says nothing about the code
        raise
    except Exception as error:  # the loader, LLVM and the comparison each have their own
        _faults.append(f"{type(error).__name__}: {error}")
        warnings.warn(
            f"the compiled passes failed their check ({_faults[0]}). The slower portable path "
            "takes their place; reinstall llvmlite, or pass tuned=False",
            RuntimeWarning,
            stacklevel=3,
        )
        raise UntrustedError from error


def is_faultless() -> bool:
    return not _faults


def compiled_kernels(count: int, dtype: np.dtype) -> Callable | None:
    """Return `CpuKernels`, if it can be trusted to plan `count` samples."""
    # Numba's switch is how users of the scientific stack say that nothing shall be compiled.
    disabled = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    # Plans number their samples in 32 bits, with some room for keys.
    return None if disabled or _faults or not 0 < count < 2**31 - 2**13 else _loaded(dtype)


@cache
def _loaded(dtype: np.dtype) -> Callable | None:
    try:
        with on_trial():
            from ttrie._sampling.cpu import kernels, trial  # LLVM is slow to load

            trial.check_planning(dtype)
    except UntrustedError:
        return None
    return kernels.CpuKernels
