"""Time to a residual of 1e-7 against another library: same samples, same start, one thread.

python -m asv_bench.peers teneva [W1 W2 ...]
python -m asv_bench.peers ttml --python OTHER_ENVIRONMENT/bin/python --limit 20
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ttrie
from asv_bench.cases import Case
from asv_bench.peer_runs import SETTINGS, TARGET
from asv_bench.timing import blas_threads, heading, race, row
from asv_bench.workloads import WORKLOADS, Workload
from ttrie._cores.products import scaled
from ttrie._solving.start import default_start

# No constant of the code is fitted to these.
OTHERS = {
    "A": Workload((30, 200, 60), (1, 4, 7, 1), 60_000),
    "B": Workload((24,) * 4, 6, 30_000),
    "C": Workload((8,) * 6, 3, 20_000),
    "D": Workload((600, 400), 12, 70_000),
}
# These have not even been profiled.
FRESH = {"E": Workload((15, 40, 25, 12), 4, 25_000), "F": Workload((250, 80, 50), 9, 120_000)}
ALL = WORKLOADS | OTHERS | FRESH
# Against teneva: the least gain on each workload, and the first solver's geometric mean on W1 to D.
SOLVERS = {"rgn-quotient": 60, "rcg-quotient": 40}
MEAN_GAIN = 100
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def compare(name: str, peer: str, python: str, limit: float) -> list[float]:
    """Print one workload's row, and return the gain of each solver."""
    case = Case(*ALL[name].draw())
    cores = scaled(default_start(case.objective, case.truth.rank, 0), case.unit)
    start = ttrie.TensorTrain(cores)

    def solve(solver: str) -> None:
        options = {"tol": TARGET, "threads": 1, "progress": False}
        result = ttrie.complete(case.observations(), init=start, solver=solver, **options)
        if result.history[-1].residual > TARGET:
            raise SystemExit(f"{name}: {solver} did not reach the residual")

    ours = list(race({solver: partial(solve, solver) for solver in SOLVERS}, 5).values())
    theirs = _run_peer(peer, python, limit, case, start)
    gains, reached = [theirs["seconds"] / lap for lap in ours], theirs["residual"] <= TARGET
    their_figures = [theirs[key] for key in ("setting", "steps", "seconds", "residual")]
    row(name, *ours, *their_figures, *(f"{'' if reached else 'over '}{g:.0f}" for g in gains))
    return gains


def misses(gains: dict[str, list[float]], peer: str) -> Iterator[str]:
    for name, found in gains.items():
        for (solver, target), gain in zip(SOLVERS.items(), found):
            if gain < (wanted := target if peer == "teneva" else 1):
                yield f"{name}: {solver} is {gain:.1f} times as fast as {peer}, not {wanted}"
    if peer == "teneva" and (seven := WORKLOADS | OTHERS).keys() <= gains.keys():
        means = np.exp(np.mean(np.log([gains[name] for name in seven]), axis=0))
        print("\nGeometric means on W1 to D:", ", ".join(f"{mean:.0f}" for mean in means))
        if means[0] < MEAN_GAIN:
            yield f"the mean gain is {means[0]:.0f}, not {MEAN_GAIN}"


def _run_peer(peer: str, python: str, limit: float, case: Case, start: ttrie.TensorTrain) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        np.savez(path, *start.cores, indices=case.indices, values=case.values)
        output = subprocess.check_output(
            [python, "-m", "asv_bench.peer_runs", peer, str(path), str(limit)],
            cwd=Path(__file__).parents[1],
            env=os.environ | _ONE_THREAD,
        )
    return json.loads(output.splitlines()[-1])


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peer", choices=SETTINGS)
    parser.add_argument("workloads", nargs="*", help=f"any of {', '.join(ALL)}")
    parser.add_argument("--python", default=sys.executable, help="an interpreter with the peer")
    parser.add_argument("--limit", type=float, default=300, help="seconds for each of its settings")
    args = parser.parse_args()
    names = args.workloads or list(ALL)
    if unknown := set(names) - set(ALL):
        parser.error(f"unknown workloads: {', '.join(sorted(unknown))}")
    ours, gains = [f"{s}, s" for s in SOLVERS], [f"gain of {s}" for s in SOLVERS]
    heading("", *ours, args.peer, "steps", "s", "residual", *gains)
    how = args.peer, os.path.abspath(args.python), args.limit
    with blas_threads(1):
        found = {name: compare(name, *how) for name in names}
    return "\n".join(misses(found, args.peer)) or None


if __name__ == "__main__":
    sys.exit(main())
