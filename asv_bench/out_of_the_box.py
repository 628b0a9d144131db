"""What a user gets who sets nothing: the gain from all cores, and the cost of a first run.

python -m asv_bench.out_of_the_box [threads] [first_run]
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_info

import ttrie
from asv_bench.cases import Case
from asv_bench.roofline import arithmetic_loop
from asv_bench.timing import blas_threads, heading, race, row, run_parts, seconds
from asv_bench.workloads import WORKLOADS
from ttrie._sampling.threads import default_threads

THREAD_GAIN, FIRST_RUN = 1.6, 3
_ROOT = Path(__file__).parents[1]


def threads() -> Iterator[str]:
    """Time passes and whole solves, beside two products of matrices that show what cores allow."""
    (loop, _), (other, _) = arithmetic_loop(), arithmetic_loop()
    with ThreadPoolExecutor(1) as pool:
        laps = race({"one": loop, "two": lambda: (pool.submit(other), loop())[0].result()}, 10)
    print(f"\nA second core multiplies pure arithmetic by {2 * laps['one'] / laps['two']:.2f}")
    heading("one thread, ms, and the gain from all", "pass", "gain", "solve", "gain")
    for name, workload in WORKLOADS.items():
        case = Case(*workload.draw())
        passes = {
            count: partial(case.on(threads=count).objective.cost_gradient, case.start)
            for count in (1, default_threads())
        }
        one_pass, shared_pass = race({"one": passes[1], "all": passes[max(passes)]}, 15).values()
        with blas_threads(default_threads()):  # as BLAS is when no variable is set
            before = threadpool_info()
            solves = {"one": partial(_solve, case, 1), "all": partial(_solve, case, None)}
            one, shared = race(solves, 15).values()
            if threadpool_info() != before:
                yield f"{name}: the solve changed the settings of BLAS"
        row(name, 1e3 * one_pass, one_pass / shared_pass, 1e3 * one, one / shared)
        if name == "W3" and (gain := min(one_pass / shared_pass, one / shared)) < THREAD_GAIN:
            yield f"W3: all cores gain {gain:.2f}, not {THREAD_GAIN}"


def _solve(case: Case, count: int | None) -> None:
    options = {"solver": "rcg-quotient", "tol": 1e-7, "progress": False}
    ttrie.complete(case.observations(), case.truth.rank, threads=count, **options)


def first_run() -> Iterator[str]:
    """Time the README's first example in new processes, with an empty home and caches at first."""
    readme = (_ROOT / "README.md").read_text(encoding="utf-8")
    example = re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "examples").symlink_to(_ROOT / "examples")
        empty = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), folder)
        command = [sys.executable, "-c", example]
        run = partial(subprocess.check_call, command, cwd=folder, env=os.environ | empty)
        first, *later = (seconds(run) for _ in range(3))
    heading("first run, s", "later runs, s", "ratio")
    row(first, min(later), first / min(later))
    if first > FIRST_RUN * min(later):
        yield f"the first run takes {first / min(later):.1f} times as long as later ones"


if __name__ == "__main__":
    sys.exit(run_parts([threads, first_run], __doc__))
