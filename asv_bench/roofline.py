"""How close cost and gradient come to one core's arithmetic peak.

Run `python -m asv_bench.roofline`. On a processor with AVX-512, this times AVX2 instead:

NUMBA_CPU_NAME=haswell OPENBLAS_CORETYPE=Haswell python -m asv_bench.roofline
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from asv_bench.cases import Case, sweep_point
from asv_bench.timing import heading, in_turns, row, run_parts
from asv_bench.workloads import WORKLOADS, Workload
from ttrie._sampling.cpu.plan import Plan
from ttrie._sampling.passes import Passes

RANKS, SHARE = (16, 17, 20, 24, 28, 32, 33, 40, 48, 56, 64), 0.5
# Release 0.1.0 took as long for a sample here as BLAS takes for this many operations, on a Zen 3.
MANY_SAMPLES, RELEASED_PRICE, GAIN = sweep_point("samples", 10**7), 385, 2
_ORDER = 768


def arithmetic_loop() -> tuple[Callable[[], object], int]:
    """Return a product of matrices, which BLAS runs near the peak, and its number of operations."""
    matrix, out = np.ones((_ORDER, _ORDER)), np.empty((_ORDER, _ORDER))
    return partial(np.matmul, matrix, matrix.copy(), out=out), 2 * _ORDER**3


def operations(passes: Passes, rank: tuple[int, ...]) -> tuple[int, int]:
    """Count what the samples need one by one, and what remains as they share products.

    Neither padding nor the building of tables counts.
    """
    plan: Plan = passes._kernels._plan
    bonds = [rank[cut] for cut in passes._layout[1:-1]][:: -1 if plan.outline.reversed else 1]
    # An inner table has two products and an outer product; the last a dot product and two updates.
    inner, last = [6 * a * b for a, b in pairwise(bonds)], 6 * bonds[-1] * plan.count
    shared = sum(level.parents.size * each for level, each in zip(plan.levels, inner))
    return plan.count * sum(inner) + last, shared + last


def measure(name: str, workload: Workload) -> tuple[float, float]:
    """Print a row; return the share of the peak, and a sample's time in operations of BLAS."""
    case, (loop, work) = Case(*workload.draw()), arithmetic_loop()
    lap, loop_lap = in_turns([partial(case.objective.cost_gradient, case.start), loop], 12)
    peak, rank = work / loop_lap, case.truth.rank
    shares = [count / lap / peak for count in operations(case.objective._plan(rank).item, rank)]
    price = peak * lap / workload.samples
    row(name, 1e9 * lap / workload.samples, price, peak / 1e9, *(f"{x:.0%}" for x in shares))
    return shares[0], price


def _heading() -> None:
    heading("", "ns a sample", "in operations of BLAS", "peak, GFLOP/s", "share", "as performed")


def workloads() -> Iterator[str]:
    _heading()
    for name, workload in WORKLOADS.items():
        measure(name, workload)
    if (gain := RELEASED_PRICE / measure("10⁷ samples", MANY_SAMPLES)[1]) < GAIN:
        yield f"10⁷ samples: {gain:.1f} times as fast as the release, not {GAIN}"


def ranks() -> Iterator[str]:
    _heading()
    for rank in RANKS:
        if (share := measure(f"rank {rank}", sweep_point("r", rank))[0]) < SHARE:
            yield f"rank {rank}: {share:.0%} of the peak, not {SHARE:.0%}"


if __name__ == "__main__":
    sys.exit(run_parts([workloads, ranks], __doc__))
