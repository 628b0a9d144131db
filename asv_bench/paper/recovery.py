"""The paper's recovery table: its methods and two of ours from one start, beside its rates.

Each trial is appended to a file, so the same command goes on where it was stopped.
"""

import json
import math
import re
import time
import warnings
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import ttrie
from asv_bench.paper.common import command_line, markdown_table, paper_methods, shared_start
from asv_bench.paper.problems import recovery_problem
from ttrie.plugin import get_solver

CELLS = list(product((4, 8), (None, 25, 50, 100)))
PAPER = {
    "RGD (E)": (0.87, 0.39, 0.11, 0.02, 0.99, 0.98, 0.96, 0.83),
    "RGD (Q)": (1, 0.78, 0.59, 0.42, 1, 1, 1, 0.99),
    "RCG (E)": (0.99, 0.47, 0.14, 0.01, 1, 1, 0.98, 0.90),
    "RCG (Q)": (0.98, 0.71, 0.51, 0.32, 1, 1, 0.98, 0.98),
    "RGN (E)": (0.99, 0.30, 0.06, 0, 1, 0.98, 0.84, 0.12),
    "RGN (Q)": (0.99, 0.30, 0.08, 0.01, 1, 0.98, 0.88, 0.54),
    "FD-TR": (0.96, 0.74, 0.59, 0.41, 1, 1, 0.98, 0.90),
}
METHODS = paper_methods(max_inner=50) | {
    name: get_solver(name) for name in ("rcg-quotient", "rgn-quotient")
}
SUCCESS = 1e-3
# A fit this much worse off the samples than on them has spent a component on a few entries.
OVERFIT, OVERFIT_ITERATIONS = 10, 5


class Trial(NamedTuple):
    seed: int
    oversampling: int
    kappa: int | None
    method: str


class Outcome(NamedTuple):
    error: float
    iterations: int
    given_up: bool


def run(trial: Trial, give_up: bool) -> Outcome:
    truth, observations, start = _instance(trial.oversampling, trial.kappa, trial.seed)
    streak = 0

    def hopeless(result: ttrie.Result) -> bool:
        nonlocal streak
        overfit = distance(result.tensor, truth) > OVERFIT * result.history[-1].residual
        streak = streak + 1 if overfit else 0
        return streak >= OVERFIT_ITERATIONS

    with warnings.catch_warnings(action="ignore"):  # a diverged run is simply a failure
        result = ttrie.complete(
            observations,
            solver=METHODS[trial.method],
            init=start,
            tol=1e-4,
            max_iter=250,
            callback=hopeless if give_up else None,
            progress=False,
            threads=1,
        )
        error = distance(result.tensor, truth)
    return Outcome(error, result.iterations, result.status is ttrie.Status.STOPPED)


@lru_cache(maxsize=1)
def _instance(
    oversampling: int, kappa: int | None, seed: int
) -> tuple[ttrie.TensorTrain, ttrie.Observations, ttrie.TensorTrain]:
    truth, observations = recovery_problem(oversampling, kappa, seed)
    return truth, observations, shared_start(observations, truth.rank)


def distance(fit: ttrie.TensorTrain, truth: ttrie.TensorTrain) -> float:
    """Return the relative error on the whole tensor, to about 1e-8, from the cores alone."""

    def inner(first: ttrie.TensorTrain, second: ttrie.TensorTrain) -> float:
        gram = np.ones((1, 1))
        for a, b in zip(first.cores, second.cores):
            carried = gram @ b.reshape(len(b), -1)
            gram = a.reshape(-1, a.shape[2]).T @ carried.reshape(-1, b.shape[2])
        return float(gram[0, 0])

    return math.sqrt(abs(1 + (inner(fit, fit) - 2 * inner(fit, truth)) / inner(truth, truth)))


def load(path: Path) -> dict[Trial, Outcome]:
    """Read the trials so far. A later line replaces an earlier one; a torn line is skipped."""
    outcomes = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        if line.endswith("]]"):
            trial, outcome = json.loads(line)
            outcomes[Trial(*trial)] = Outcome(*outcome)
    return outcomes


def table(outcomes: dict[Trial, Outcome], methods: Sequence[str], trials: int) -> str:
    """Tabulate, for each method, the seeds that it has finished in every cell."""
    rows = []
    for method in methods:
        by_seed = (
            [outcomes.get(Trial(seed, *cell, method)) for cell in CELLS] for seed in range(trials)
        )
        if done := [cells for cells in by_seed if all(cells)]:
            rates = np.mean([[cell.error <= SUCCESS for cell in cells] for cells in done], axis=0)
            theirs = [f" ({rate:.2f})" for rate in PAPER.get(method, ())] or [""] * len(CELLS)
            cells = [f"{ours:.2f}{beside}" for ours, beside in zip(rates, theirs)]
            given_up = sum(cell.given_up for cells in done for cell in cells)
            rows.append([method, len(done), *cells, given_up])
    names = [f"OS {ratio}, κ {'≈ 1' if kappa is None else f'= {kappa}'}" for ratio, kappa in CELLS]
    return markdown_table(["Ours (paper)", "Trials a cell", *names, "Given up"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, quick="one trial a cell, with --give-up")
    parser.add_argument("--trials", type=int, default=100, help="trials a cell")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--results", type=Path, default=Path("build/paper/recovery.jsonl"))
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no trial after this")
    parser.add_argument("--page", type=Path, help="a Markdown file whose table to bring up to date")
    parser.add_argument(
        "--give-up",
        action="store_true",
        help=f"count a run as failed once its error is {OVERFIT} times its residual for "
        f"{OVERFIT_ITERATIONS} iterations; a later call without this runs those in full",
    )
    options = parser.parse_args(arguments)
    trials, give_up = (1, True) if options.quick else (options.trials, options.give_up)

    outcomes, deadline = load(options.results), time.monotonic() + options.seconds
    wanted = [
        Trial(seed, *cell, method)
        for seed, cell, method in product(range(trials), CELLS, options.methods)
    ]
    left = [t for t in wanted if t not in outcomes or (outcomes[t].given_up and not give_up)]
    options.results.parent.mkdir(parents=True, exist_ok=True)
    for trial in tqdm(left, total=len(wanted), initial=len(wanted) - len(left), unit="trial"):
        if time.monotonic() >= deadline:
            break
        outcomes[trial] = run(trial, give_up)
        with options.results.open("a") as file:
            file.write("\n" + json.dumps([trial, outcomes[trial]]))
    text = table(outcomes, options.methods, trials)
    print(text)
    if options.page:
        page = options.page.read_text(encoding="utf-8")
        page, found = re.subn(r"^\| Ours \(paper\).*(\n\|.*)*", text, page, flags=re.MULTILINE)
        if not found:
            parser.error(f"{options.page} holds no recovery table to replace")
        options.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
