"""What the timings of iterations leave out: checks, planning, the start and compilation."""

import subprocess
import sys
from functools import partial

from asv_bench.cases import Case
from asv_bench.timing import blas_threads, seconds
from asv_bench.workloads import WORKLOADS
from ttrie._solving.start import default_start

_FIRST_CALL = """
import numpy as np, ttrie
array = np.random.default_rng(0).random((30, 30, 30))
array[array < 0.8] = np.nan
ttrie.complete(array, 5, solver="rcg-quotient", max_iter=2)
"""


class Preparation:
    params, param_names = [tuple(WORKLOADS)], ["workload"]
    number, repeat, warmup_time, timeout = 1, (3, 10, 5.0), 0, 300

    def setup(self, workload: str) -> None:
        blas_threads(1)
        self.case = Case(*WORKLOADS[workload].draw())
        default_start(self.case.objective, self.case.truth.rank, 0)  # compiles and plans
        self.start = self.case.start
        self.unplanned = self.case.on().objective

    def time_checks(self, workload: str) -> object:
        return self.case.on().objective

    def time_plan(self, workload: str) -> None:
        self.unplanned._plan(self.case.truth.rank)

    def time_default_start(self, workload: str) -> None:
        default_start(self.case.objective, self.case.truth.rank, 0)


class FirstCall:
    """A new process that imports ttrie, compiles, and takes two iterations."""

    timeout = 300

    def track_seconds(self) -> float:
        return seconds(partial(subprocess.check_call, [sys.executable, "-c", _FIRST_CALL]))

    track_seconds.unit = "seconds"
