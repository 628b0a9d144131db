"""Time per iteration and peak memory along each sweep, for every solver and path."""

import tracemalloc
from functools import lru_cache

import ttrie._sampling.cpu.kernels  # noqa: F401  (imported once, before asv forks for each point)
from asv_bench.cases import SOLVERS, SWEEPS, Case, sweep_point
from asv_bench.gpu import why_no_gpu
from asv_bench.timing import blas_threads

PATHS = ("portable", "dask", "cupy")


@lru_cache(maxsize=1)
def _case(axis: str, size: int, path: str) -> Case:
    if path == "cupy" and (reason := why_no_gpu()):
        raise NotImplementedError(reason)  # asv's signal to skip
    blas_threads(1)
    return Case(*sweep_point(axis, size).draw(), path)


class _Sweep:
    """A method is a solver on the tuned path, or `rcg-quotient` on another path."""

    axis: str
    # Each sample is the second iteration of a new run, so that all do the same work.
    number, repeat, rounds, warmup_time, timeout = 1, (3, 10, 5.0), 2, 0, 900

    def __init_subclass__(cls) -> None:
        cls.params = [(*SOLVERS, *PATHS), SWEEPS[cls.axis]]
        cls.param_names = ["method", cls.axis]

    def setup(self, method: str, size: int) -> None:
        self.solver, self.path = ("rcg-quotient", method) if method in PATHS else (method, "tuned")
        self.case = _case(self.axis, size, self.path)
        self.iterates = self.case.iterates(self.solver)

    def time_iteration(self, method: str, size: int) -> None:
        next(self.iterates)

    def track_peak_memory(self, method: str, size: int) -> int:
        """Count from checking the samples to the second iteration; on the device, for CuPy.

        asv's own `peakmem_` would mostly measure the drawing of the samples.
        """
        fresh = self.case.on(self.path)
        if self.path == "cupy":
            import cupy

            with cupy.cuda.using_allocator((pool := cupy.cuda.MemoryPool()).malloc):
                next(fresh.iterates(self.solver))
                return pool.total_bytes()
        tracemalloc.start()
        try:
            next(fresh.iterates(self.solver))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    track_peak_memory.unit = "bytes"


class Order(_Sweep):
    axis = "d"


class ModeSize(_Sweep):
    axis = "n"


class Samples(_Sweep):
    axis = "samples"


class Rank(_Sweep):
    axis = "r"
