"""How close cost and gradient come to one core's arithmetic peak and memory bandwidth.

Run `python -m asv_bench.roofline`. It only reports: there is no target to miss.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from asv_bench.cases import Case, sweep_point
from asv_bench.timing import blas_threads, heading, race, row
from asv_bench.workloads import WORKLOADS
from ttrie._sampling.layout import best_layout

CASES = {**WORKLOADS, "10^7 samples": sweep_point("samples", 10**7), "r = 32": sweep_point("r", 32)}
_ORDER = 768
_STREAM = 2**25  # doubles, far more than a cache holds


def arithmetic_loop() -> tuple[Callable[[], object], int]:
    """Return a product of matrices, which BLAS runs near the peak, and its number of operations."""
    matrix, out = np.ones((_ORDER, _ORDER)), np.empty((_ORDER, _ORDER))
    return partial(np.matmul, matrix, matrix.copy(), out=out), 2 * _ORDER**3


def work(case: Case) -> tuple[int, int]:
    """Count the operations on the samples, without padding, and the bytes that they occupy."""
    rank, count = case.truth.rank, case.values.size
    layout = best_layout(case.truth.shape, rank, count)
    bonds = [rank[cut] for cut in layout[1:-1]]
    # An inner table has two products and an outer product; the ends share a dot and two updates.
    operations = sum(6 * a * b for a, b in pairwise(bonds)) + 2 * bonds[0] + 4 * bonds[-1]
    return count * operations, count * (4 * (len(layout) - 1) + 8)


def main() -> None:
    (loop, operations), stream = arithmetic_loop(), np.ones(_STREAM)
    laps = race({"loop": loop, "stream": lambda: stream @ stream})
    peak, bandwidth = operations / laps["loop"], stream.nbytes / laps["stream"]
    print(f"One core: {peak / 1e9:.1f} GFLOP/s, and {bandwidth / 1e9:.1f} GB/s read from memory")
    heading("", "ns a sample", "GFLOP/s", "GB/s", "what binds", "share of it")
    for name, workload in CASES.items():
        case = Case(*workload.draw())
        lap = race({name: partial(case.objective.cost_gradient, case.start)})[name]
        flops, traffic = (amount / lap for amount in work(case))
        share, bound = max((flops / peak, "arithmetic"), (traffic / bandwidth, "memory"))
        row(name, 1e9 * lap / workload.samples, flops / 1e9, traffic / 1e9, bound, f"{share:.0%}")


if __name__ == "__main__":
    with blas_threads(1):
        main()
