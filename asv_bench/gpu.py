"""The fused CUDA kernels against the portable path on the same GPU, and against the CPU.

Run `python -m asv_bench.gpu`. It exits nonzero without a GPU, if a kernel falls back, if a fit is
wrong, or if the kernels are slower than the portable path.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import ttrie
from asv_bench.workloads import WORKLOADS, Workload, relative_error
from ttrie._arrays import to_numpy
from ttrie._sampling.passes import Engine
from ttrie._solving.objective import normalised_objective

CASES = {"W3": WORKLOADS["W3"], "100^5": Workload((100,) * 5, 8, 20_000_000)}
REPEATS = 5
LARGEST_ERROR = 1e-6


def why_no_gpu() -> str | None:
    """Return what keeps CuPy from running here, if anything does."""
    try:
        import cupy
    except ImportError:
        return 'needs CuPy and an NVIDIA GPU; CuPy is not installed (pip install ".[cuda12]")'
    try:
        cupy.zeros(1)
    except RuntimeError as error:
        return f"needs an NVIDIA GPU; CuPy cannot use one ({error})"
    return None


def measure(workload: Workload, put: Callable[[Any], Any], tuned: bool) -> dict[str, float]:
    """Return the milliseconds of each pass and of an RCG iteration, and the error of the fit."""
    truth, indices, values = workload.draw()
    data = ttrie.Observations(put(indices), put(values), truth.shape)
    objective, _ = normalised_objective(data._source, Engine(tuned))
    cores = [put(core) for core in truth.cores]
    # Each of these ends by reading from the device, so the clock sees all of its work.
    figures = {
        "cost": _milliseconds(lambda: objective.cost(cores)),
        "gradient": _milliseconds(lambda: to_numpy(objective.cost_gradient(cores)[1][-1])),
        "curvature": _milliseconds(lambda: objective.curvature(cores, cores)),
        "Gauss-Newton": _milliseconds(lambda: to_numpy(objective.gauss_newton(cores, cores)[-1])),
    }
    result = ttrie.complete(data, workload.rank, solver="rcg-quotient", tuned=tuned, progress=False)
    seconds = np.diff([record.seconds for record in result.history])
    fit = ttrie.TensorTrain([to_numpy(core) for core in result.tensor.cores])
    return {**figures, "iteration": 1e3 * np.median(seconds), "error": relative_error(fit, truth)}


def compare(name: str, workload: Workload, put: Callable[[Any], Any]) -> list[str]:
    """Print one workload's figures, and return its misses."""
    paths = {"fused": (put, True), "portable": (put, False), "CPU": (np.asarray, True)}
    figures = {path: measure(workload, *how) for path, how in paths.items()}
    print(f"\n{name}, {workload.samples:,} samples, float64; times in ms")
    print(" " * 10 + "".join(f"{column:>14}" for column in figures["fused"]))
    for path, row in figures.items():
        print(f"{path:<10}" + "".join(f"{figure:>14.3g}" for figure in row.values()))
    errors = {path: row.pop("error") for path, row in figures.items()}
    wrong = [f"{path} has error {e:.1e}" for path, e in errors.items() if not e <= LARGEST_ERROR]
    slow = [
        f"fused {column} is slower than portable"
        for column, figure in figures["fused"].items()
        if figure > figures["portable"][column]
    ]
    return [f"{name}: {miss}" for miss in wrong + slow]


def _milliseconds(run: Callable[[], object]) -> float:
    run()  # plans and compiles
    laps = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        run()
        laps.append(time.perf_counter() - began)
    return 1e3 * min(laps)


def main() -> str | None:
    if reason := why_no_gpu():
        return reason
    import cupy

    warnings.filterwarnings("error", "the CUDA kernel")
    properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    print(f"{properties['name'].decode()}, CuPy {cupy.__version__}")
    misses = [miss for case in CASES.items() for miss in compare(*case, cupy.asarray)]
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
