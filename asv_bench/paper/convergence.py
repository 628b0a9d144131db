"""The paper's convergence plots for nine modes, by iteration and by seconds."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

import ttrie
from asv_bench.paper.common import command_line, markdown_table, paper_methods, shared_start
from asv_bench.paper.problems import condition_number, recovery_problem
from asv_bench.workloads import WORKLOADS
from ttrie.plugin import Quotient
from ttrie_solvers import GaussNewton, TrustRegion

METHODS = paper_methods(max_inner=100) | {
    "damped RGN (Q)": GaussNewton(Quotient()),
    "RTR (Q)": TrustRegion(Quotient()),
}
TENSORS = {"gaussian": None, "kappa-600": 600}
COLOURS = {"RGD": "#0072B2", "RCG": "#009E73", "damped": "#CC79A7", "RGN": "#D55E00", "TR": "0.2"}

Runs = dict[str, ttrie.Result]


def race(oversampling: int, kappa: int | None, seed: int, limit: float) -> tuple[float, Runs]:
    """Return the measured condition number, and each method's run from the same start."""
    shape, rank, _ = WORKLOADS["W2"]
    truth, observations = recovery_problem(oversampling, kappa, seed, shape, rank)
    start, runs = shared_start(observations, truth.rank), {}
    for name, solver in tqdm(METHODS.items(), f"OS {oversampling}", leave=False, unit="method"):
        settings = {"solver": solver, "init": start, "threads": 1, "progress": False}
        ttrie.complete(observations, max_iter=1, **settings)  # compiles the kernels
        runs[name] = ttrie.complete(
            observations, tol=1e-10, max_iter=250, time_limit=limit, **settings
        )
    return condition_number(truth), runs


def plot(races: dict[str, Runs], path: Path) -> None:
    figure = Figure(figsize=(10, 0.8 + 3.2 * len(races)), layout="constrained")
    grid = figure.subplots(len(races), 2, sharey=True, squeeze=False)
    for (title, runs), (by_iteration, by_time) in zip(races.items(), grid):
        for name, result in runs.items():
            colour = next(colour for key, colour in COLOURS.items() if key in name)
            style = {"color": colour, "linestyle": "-" if "(Q)" in name else "--", "label": name}
            residuals = [line.residual for line in result.history]
            seconds = [line.seconds - result.history[0].seconds for line in result.history]
            by_iteration.semilogy(residuals, **style)
            by_time.semilogy(seconds, residuals, **style)
        by_iteration.set(title=title, xlabel="iteration", ylabel="relative residual")
        by_time.set(title=title, xlabel="seconds", ylim=(1e-11, 10))
    for axes in grid.flat:
        axes.grid(alpha=0.25)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def summary(result: ttrie.Result) -> str:
    first, last = result.history[0], result.history[-1]
    text = f"{result.iterations}, {last.seconds - first.seconds:.2f} s"
    return text if result.status is ttrie.Status.CONVERGED else f"{text}, at {last.residual:.0e}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, quick="oversampling 20 only, and 1 s a run")
    parser.add_argument("--tensors", nargs="+", choices=list(TENSORS), default=list(TENSORS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=10.0, help="the time limit of each run")
    parser.add_argument("--images", type=Path, default=Path("build/paper"), help="the folder")
    options = parser.parse_args(arguments)
    ratios, limit = ((20,), 1.0) if options.quick else ((15, 20), options.seconds)

    races: dict[str, dict[str, Runs]] = {tensor: {} for tensor in options.tensors}
    for tensor, ratio in tqdm(list(product(options.tensors, ratios)), unit="tensor"):
        kappa, runs = race(ratio, TENSORS[tensor], options.seed, limit)
        races[tensor][f"OS {ratio}, κ = {kappa:.3g}"] = runs
    for tensor, its_races in races.items():
        plot(its_races, options.images / f"convergence-{tensor}.png")
    columns = {title: runs for its_races in races.values() for title, runs in its_races.items()}
    rows = [[name, *(summary(runs[name]) for runs in columns.values())] for name in METHODS]
    print(markdown_table(["Iterations, time", *columns], rows))
    print(f"The plots are in {options.images}.")


if __name__ == "__main__":
    main()
