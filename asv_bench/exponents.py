"""Count how work grows with each size, plot it beside the paper's bound, and fail on an excess.

python -m asv_bench.exponents [--plot FILE]

Times would also grow as arrays leave the caches. The asv suite tracks those.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from asv_bench import cases
from asv_bench.cases import SOLVERS, Case
from asv_bench.counting import counted, counting_passes, work_of
from asv_bench.timing import blas_threads, heading, row
from asv_bench.workloads import Workload
from ttrie.plugin import Embedded, Geometry, Quotient

CENTRE = cases.CENTRE | {"samples": 20_000}
# Counting needs no more samples to see their growth, but more modes, as the outer ones are cheap.
SWEEPS = cases.SWEEPS | {
    "d": (4, 8, 16, 32, 64, 128),
    "samples": (3000, 10_000, 30_000, 100_000, 300_000, 1_000_000),
}
PASSES = ("cost and gradient", "Gauss-Newton product", "Hessian product")
GEOMETRIES = {"quotient geometry": Quotient(), "embedded geometry": Embedded()}
SPARE = 0.2

Series = dict[str, list[int]]
"""Work by what was counted, and then by point."""


def limit(axis: str, part: str) -> int:
    return 1 if axis != "r" else 2 if part in PASSES else 3


def measure(case: Case) -> Iterator[tuple[str, int]]:
    objective, cores = case.objective, counted(case.start)
    partials = counted(objective.cost_gradient(cores)[1])
    yield PASSES[0], work_of(partial(objective.cost_gradient, cores))
    yield PASSES[1], work_of(partial(objective.gauss_newton, cores, partials))
    yield PASSES[2], work_of(partial(objective.hessian, cores, partials))
    for name, geometry in GEOMETRIES.items():
        yield name, work_of(partial(_geometry_step, geometry, cores, partials))
    for name in SOLVERS:
        yield name, work_of(partial(next, case.iterates(name, cores)))


def sweep(axis: str) -> Series:
    points = []
    for size in SWEEPS[axis]:
        d, n, samples, r = (CENTRE | {axis: size}).values()
        with counting_passes():
            points.append(dict(measure(Case(*Workload((n,) * d, r, samples).draw()))))
    return {part: [point[part] for point in points] for part in points[0]}


def _geometry_step(geometry: Geometry, cores: Any, partials: Any) -> None:
    point = geometry.point(cores)
    gradient = geometry.gradient(point, partials)
    geometry.transport(point, geometry.retract(point, -gradient), gradient)


def exponent(sizes: Sequence[int], work: Any) -> float:
    """Return the slope of log work against log size on the upper half of a sweep."""
    half = len(sizes) // 2
    return float(np.polyfit(np.log(sizes[half:]), np.log(work[half:]), 1)[0])


def plot(counts: dict[str, Series], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(17, 10), layout="constrained")
    panels = figure.subplots(2, len(counts), squeeze=False, sharey="row")
    for column, (axis, series) in zip(panels.T, counts.items()):
        sizes = np.array(SWEEPS[axis], float)
        d, n, samples, r = ({**CENTRE, axis: sizes}[key] for key in ("d", "n", "samples", "r"))
        bound = d * samples * r**2 + d * n * r**6
        for panel, parts in zip(column, ([*PASSES, *GEOMETRIES], SOLVERS)):
            for part in parts:
                label = f"{part}: {exponent(SWEEPS[axis], series[part]):z.2f}"
                panel.loglog(sizes, series[part], "o-", markersize=3, label=label)
            half = len(sizes) // 2
            level = np.median([series[part][half] for part in parts]) / bound[half]
            label = f"paper's bound: {exponent(SWEEPS[axis], bound):.2f}"
            panel.loglog(sizes[half:], level * bound[half:], "k--", label=label)
            panel.set_xticks(sizes, list(map(EngFormatter(sep=""), sizes)))
            panel.set_xticks([], minor=True)
            panel.set_xlabel("|Ω|" if axis == "samples" else axis)
            panel.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.15))
    panels[0, 0].set_ylabel("work of a pass, or of a step of the geometry")
    panels[1, 0].set_ylabel("work of an iteration")
    figure.suptitle(
        "Exponents on the upper half of each sweep, beside the paper's d|Ω|r² + dnr⁶ "
        "(drawn through the middle of the curves)"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path, default=Path("build/exponents.png"))
    args = parser.parse_args()
    with blas_threads(1):
        counts = {axis: sweep(axis) for axis in SWEEPS}
    plot(counts, args.plot)

    heading("", *counts)
    misses = []
    for part in (*PASSES, *GEOMETRIES, *SOLVERS):
        fitted = {axis: exponent(SWEEPS[axis], series[part]) for axis, series in counts.items()}
        row(part, *(f"{power:z.2f}" for power in fitted.values()))
        misses += [
            f"{part} grows as {axis}^{power:.2f}; the limit is {limit(axis, part)} + {SPARE}"
            for axis, power in fitted.items()
            if not power <= limit(axis, part) + SPARE
        ]
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
