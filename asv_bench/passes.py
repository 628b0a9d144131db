"""Cost and gradient against the NumPy baseline, and what the default start costs.

python -m asv_bench.passes [workloads] [start] [sweeps] [cliffs]
"""

import statistics
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import ttrie
from asv_bench.baseline import checked_baseline, estimated_seconds
from asv_bench.cases import SWEEPS, Case, sweep_point
from asv_bench.timing import fastest, heading, race, row, run_parts
from asv_bench.workloads import WORKLOADS, Workload
from ttrie._solving.start import default_start

TUNED_GAIN = {"W1": 50, "W2": 250, "W3": 130}
PORTABLE_GAIN, SWEEP_GAIN, START_ITERATIONS = 3, 8, 30
CLIFFS = {
    "rank 1": Workload((50,) * 5, 1, 200_000),
    "rank 7": Workload((50,) * 5, 7, 200_000),
    "rank 8": Workload((50,) * 5, 8, 200_000),
    "rank 9": Workload((50,) * 5, 9, 200_000),
    "rank 17": Workload((50,) * 5, 17, 200_000),
    "rank 33": Workload((50,) * 5, 33, 200_000),
    "2^100, rank 4": Workload((2,) * 100, 4, 50_000),
    "2,000^4, rank 8": Workload((2000,) * 4, 8, 500_000),
    "50,000 x 20,000, rank 10": Workload((50_000, 20_000), 10, 1_000_000),
    "10 x 50,000 x 10, rank 5": Workload((10, 50_000, 10), 5, 1_000_000),
}


def gradient(case: Case) -> partial[object]:
    return partial(case.objective.cost_gradient, case.start)


def workloads() -> Iterator[str]:
    heading("", "baseline, ms", "tuned, ms", "gain", "portable, ms", "gain")
    for name, workload in WORKLOADS.items():
        case = Case(*workload.draw())
        runs = {"tuned": gradient(case), "portable": gradient(case.on("portable"))}
        laps = race({"baseline": checked_baseline(case), **runs}, 2 if name == "W3" else 4)
        tuned, portable = (laps["baseline"] / laps[path] for path in runs)
        base_ms, tuned_ms, portable_ms = (1e3 * lap for lap in laps.values())
        row(name, base_ms, tuned_ms, tuned, portable_ms, portable)
        if tuned < TUNED_GAIN[name]:
            yield f"{name}: tuned is {tuned:.0f} times the baseline, not {TUNED_GAIN[name]}"
        if portable < PORTABLE_GAIN:
            yield f"{name}: portable is {portable:.1f} times the baseline, not {PORTABLE_GAIN}"


def start() -> Iterator[str]:
    heading("", "default start, ms", "iteration, ms", "iterations")
    for name, workload in WORKLOADS.items():
        case = Case(*workload.draw())
        cost = fastest(partial(default_start, case.objective, case.truth.rank, 0), 1)
        result = ttrie.complete(
            case.observations(), workload.rank, solver="rcg-quotient", threads=1, progress=False
        )
        iteration = statistics.median(np.diff([record.seconds for record in result.history]))
        row(name, 1e3 * cost, 1e3 * iteration, cost / iteration)
        if cost > START_ITERATIONS * iteration:
            yield f"{name}: the start costs {cost / iteration:.0f} iterations"


def sweeps() -> Iterator[str]:
    for axis, values in SWEEPS.items():
        points = ((f"{axis} = {n:,}", Case(*sweep_point(axis, n).draw())) for n in values)
        yield from _against_baseline(points)


def cliffs() -> Iterator[str]:
    return _against_baseline(_awkward_cases())


def _awkward_cases() -> Iterator[tuple[str, Case]]:
    for name, workload in CLIFFS.items():
        yield name, Case(*workload.draw())
    truth, indices, values = CLIFFS["rank 8"].draw()
    yield "rank 8, float32", Case(truth, indices, values.astype(np.float32))
    skewed = (np.random.default_rng(0).zipf(1.5, indices.shape) - 1) % truth.shape
    yield "rank 8, Zipf indices", Case(truth, skewed, truth.at(skewed))
    in_order = indices[np.lexsort(indices.T[::-1])]
    yield "rank 8, sorted indices", Case(truth, in_order, truth.at(in_order))


def _against_baseline(cases: Iterator[tuple[str, Case]]) -> Iterator[str]:
    heading("", "tuned, ms", "ns a sample", "gain")
    for name, case in cases:
        tuned = fastest(gradient(case))
        gain = estimated_seconds(case) / tuned
        row(name, 1e3 * tuned, 1e9 * tuned / case.values.size, gain)
        if gain < SWEEP_GAIN:
            yield f"{name}: tuned is {gain:.1f} times the baseline, not {SWEEP_GAIN}"


if __name__ == "__main__":
    sys.exit(run_parts([workloads, start, sweeps, cliffs], __doc__))
