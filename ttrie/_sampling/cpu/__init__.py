"""The passes tuned for NumPy arrays.

`plan` sorts a shard's samples into tries. `program` writes a pass as a script of `stages`, and
`kernels` runs programs on threads, once `trial` has checked them.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ttrie._native.trust import UntrustedError, is_trusted, on_trial

# Plans number their samples in 32 bits, with some room for keys.
_MOST_SAMPLES = 2**31 - 2**15


def compiled_kernels(count: int, dtype: np.dtype) -> Callable | None:
    """Return `CpuKernels`, if it can be trusted to plan `count` samples."""
    return _loaded(dtype) if is_trusted() and 0 < count < _MOST_SAMPLES else None


@cache
def _loaded(dtype: np.dtype) -> Callable | None:
    try:
        with on_trial():
            from ttrie._sampling.cpu import kernels, trial  # LLVM is slow to load

            trial.check_planning(dtype)
    except UntrustedError:
        return None
    return kernels.CpuKernels
