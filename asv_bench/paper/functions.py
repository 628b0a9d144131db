"""The paper's function table: rank increase over four methods, beside the paper's errors.

Exits with an error if RCG (Q) is more than twice the paper's figure in any cell.
"""

import sys
import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
from tqdm import tqdm

import ttrie
from asv_bench.paper.common import command_line, markdown_table, paper_methods
from asv_bench.paper.problems import FUNCTION_RANK, FUNCTIONS, function_problem
from ttrie_solvers import RankIncreasing

CELLS = list(product(FUNCTIONS, (0.001, 0.01, 0.1)))
PAPER = {
    "RGD (E)": (9.13e-2, 2.60e-3, 1.21e-4, 1.17, 8.89e-2, 5.07e-4),
    "RGD (Q)": (1.05e-1, 2.60e-3, 1.40e-4, 2.16e-1, 5.80e-2, 5.33e-4),
    "RCG (E)": (9.60e-2, 1.20e-3, 8.09e-5, 9.76e-1, 7.23e-2, 5.62e-4),
    "RCG (Q)": (1.03e-1, 1.20e-3, 8.07e-5, 1.80e-1, 8.30e-3, 5.57e-4),
}
JUDGED, TARGET = "RCG (Q)", 2.0


def errors(method: str, function: str, fraction: float, seed: int) -> tuple[float, float]:
    """Return the error on 100 unseen entries, as in the paper, and on 2,000."""
    problem = function_problem(function, fraction, seed)
    solver = RankIncreasing(paper_methods(max_inner=1)[method])
    with warnings.catch_warnings(action="ignore"):  # 160 samples may miss a slice
        fit = ttrie.complete(
            problem.observations, FUNCTION_RANK, solver=solver, tol=1e-5, seed=seed, threads=1
        ).tensor
    return problem.error(fit, 100), problem.error(fit, 2000)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = command_line(__doc__, quick=f"{JUDGED} and one seed, which is too few to judge")
    parser.add_argument("--methods", nargs="+", choices=list(PAPER), default=list(PAPER))
    options = parser.parse_args(arguments)
    methods, seeds = ([JUDGED], 1) if options.quick else (options.methods, 10)

    runs = tqdm(list(product(methods, CELLS, range(seeds))), unit="run")
    found = [errors(method, *cell, seed) for method, cell, seed in runs]
    medians = dict(zip(methods, np.median(np.reshape(found, (len(methods), -1, seeds, 2)), axis=2)))
    rows = [
        [method, label, *(f"{error:.2e}" for error in row)]
        for method, ours in medians.items()
        for label, row in [("paper", PAPER[method]), ("100", ours[:, 0]), ("2,000", ours[:, 1])]
    ]
    names = [f"{function}, {fraction}" for function, fraction in CELLS]
    print(markdown_table(["Method", "Scored on", *names], rows))
    if JUDGED not in medians:
        return 0
    ratios = medians[JUDGED][:, 0] / PAPER[JUDGED]
    print(f"{JUDGED} on 100 entries over the paper's: {ratios.round(2)}; the target is {TARGET}")
    return int(not options.quick and ratios.max() > TARGET)


if __name__ == "__main__":
    sys.exit(main())
