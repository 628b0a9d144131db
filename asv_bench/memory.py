"""Peak memory of a whole `complete` call at 10^7 samples, with the default solver and a rank.

Run `python -m asv_bench.memory` on Linux. The figure is the resident peak of a fresh process, less
what it held after imports and compilation. It includes the input arrays themselves.
"""

import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import ttrie
from asv_bench.timing import heading, row
from asv_bench.workloads import Workload, relative_error

CASES = {
    "100^5, rank 8": Workload((100,) * 5, 8, 10**7),
    "1000^3, rank 5": Workload((1000,) * 3, 5, 10**7),
}
LARGEST_MULTIPLE, LARGEST_ERROR = 3, 1e-6


def fit(path: Path, workload: Workload) -> tuple[int, ttrie.TensorTrain]:
    """Return the bytes that loading and completing the samples took, and the fit."""
    small = workload._replace(shape=(12,) * 4, samples=10_000)
    ttrie.complete(ttrie.Observations(*small.draw()[1:]), small.rank, progress=False)
    before = _status("VmRSS")
    inputs = dict(np.load(path))
    data = ttrie.Observations(**inputs, shape=workload.shape)
    result = ttrie.complete(data, workload.rank, progress=False)
    return _status("VmHWM") - before, result.tensor


def _status(field: str) -> int:
    # Unlike `getrusage`, this does not inherit the peak of the parent.
    (kilobytes,) = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(kilobytes)


def main() -> str | None:
    heading("", "inputs, MB", "peak, MB", "multiple", "error of the fit")
    misses = []
    for name, workload in CASES.items():
        truth, indices, values = workload.draw()
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn")) as process,
        ):
            np.savez(path := Path(folder, "samples.npz"), indices=indices, values=values)
            peak, tensor = process.submit(fit, path, workload).result()
        inputs, error = indices.nbytes + values.nbytes, relative_error(tensor, truth)
        row(name, inputs / 1e6, peak / 1e6, peak / inputs, error)
        if peak > LARGEST_MULTIPLE * inputs or not error <= LARGEST_ERROR:
            misses.append(f"{name}: {peak / inputs:.1f} times the inputs, error {error:.1e}")
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
