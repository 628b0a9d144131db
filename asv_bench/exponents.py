"""Fit how time grows along each sweep, plot it beside the paper's bound, and fail on an excess.

python -m asv_bench.exponents [d] [n] [samples] [r] [--plot FILE]

Timings are kept in build/exponents.json, so sweeps can be measured one at a time.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from asv_bench.cases import CENTRE, SOLVERS, SWEEPS, Case, sweep_point
from asv_bench.timing import blas_threads, clock, fastest, heading, row, seconds
from ttrie.plugin import Embedded, Geometry, Quotient

PASSES = ("cost and gradient", "Gauss-Newton product", "Hessian product")
GEOMETRIES = {"quotient geometry": Quotient(), "embedded geometry": Embedded()}
SPARE = 0.2
_SAVED = Path("build/exponents.json")
_SECONDS_PER_SOLVER, _ROUNDS = 0.1, 3

Timings = dict[str, dict[str, list[float]]]
"""Seconds by axis, then by what was timed, then by point."""


def limit(axis: str, part: str) -> int:
    return 1 if axis != "r" else 2 if part in PASSES else 3


def measure(case: Case) -> Iterator[tuple[str, float]]:
    objective, cores = case.objective, case.start
    partials = objective.cost_gradient(cores)[1]
    yield PASSES[0], fastest(partial(objective.cost_gradient, cores))
    yield PASSES[1], fastest(partial(objective.gauss_newton, cores, partials))
    yield PASSES[2], fastest(partial(objective.hessian, cores, partials))
    for name, geometry in GEOMETRIES.items():
        yield name, fastest(partial(_geometry_step, geometry, cores, partials))
    for name in SOLVERS:
        laps, deadline = [], clock() + _SECONDS_PER_SOLVER
        while clock() < deadline:
            laps.append(seconds(partial(next, case.iterates(name))))
        yield name, min(laps)


def sweep(axis: str) -> dict[str, list[float]]:
    """Keep the fastest of several rounds over all points, as a slow spell would tilt the fit."""
    cases = [Case(*sweep_point(axis, size).draw()) for size in SWEEPS[axis]]
    rounds = [[dict(measure(case)) for case in cases] for _ in range(_ROUNDS)]
    return {
        part: [min(lap[part] for lap in laps) for laps in zip(*rounds)] for part in rounds[0][0]
    }


def _geometry_step(geometry: Geometry, cores: Any, partials: Any) -> None:
    point = geometry.point(cores)
    gradient = geometry.gradient(point, partials)
    geometry.transport(point, geometry.retract(point, -gradient), gradient)


def exponent(axis: str, laps: list[float]) -> float:
    """Return the slope of log time against log size on the upper half of a sweep."""
    half = len(laps) // 2
    return float(np.polyfit(np.log(SWEEPS[axis][half:]), np.log(laps[half:]), 1)[0])


def plot(timings: Timings, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(17, 10), layout="constrained")
    panels = figure.subplots(2, len(timings), squeeze=False, sharey="row")
    for column, (axis, series) in zip(panels.T, timings.items()):
        sizes = np.array(SWEEPS[axis], float)
        d, n, samples, r = ({**CENTRE, axis: sizes}[key] for key in ("d", "n", "samples", "r"))
        bound = d * samples * r**2 + d * n * r**6
        for panel, parts in zip(column, ([*PASSES, *GEOMETRIES], SOLVERS)):
            for part in parts:
                label = f"{part}: {exponent(axis, series[part]):.2f}"
                panel.loglog(sizes, series[part], "o-", markersize=3, label=label)
            half = len(sizes) // 2
            level = np.median([series[part][half] for part in parts]) / bound[half]
            label = f"paper's bound: {exponent(axis, list(bound)):.2f}"
            panel.loglog(sizes[half:], level * bound[half:], "k--", label=label)
            panel.set_xticks(sizes, list(map(EngFormatter(sep=""), sizes)))
            panel.set_xticks([], minor=True)
            panel.set_xlabel("|Ω|" if axis == "samples" else axis)
            panel.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.15))
    panels[0, 0].set_ylabel("seconds for a pass, or for a step of the geometry")
    panels[1, 0].set_ylabel("seconds for an iteration")
    figure.suptitle(
        "Exponents on the upper half of each sweep, beside the paper's d|Ω|r² + dnr⁶ "
        "(drawn through the middle of the curves)"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("axes", nargs="*", help=f"which of {', '.join(SWEEPS)} to measure anew")
    parser.add_argument("--plot", type=Path, default=Path("build/exponents.png"))
    args = parser.parse_args()
    if unknown := set(args.axes) - set(SWEEPS):
        parser.error(f"unknown axes: {', '.join(sorted(unknown))}")
    timings: Timings = json.loads(_SAVED.read_text()) if args.axes and _SAVED.exists() else {}
    for axis in args.axes or SWEEPS:
        with blas_threads(1):
            timings[axis] = sweep(axis)
    _SAVED.parent.mkdir(exist_ok=True)
    _SAVED.write_text(json.dumps(timings))
    timings = {axis: timings[axis] for axis in SWEEPS if axis in timings}
    plot(timings, args.plot)

    heading("", *timings)
    misses = []
    for part in (*PASSES, *GEOMETRIES, *SOLVERS):
        fitted = {axis: exponent(axis, series[part]) for axis, series in timings.items()}
        row(part, *(f"{power:.2f}" for power in fitted.values()))
        misses += [
            f"{part} grows as {axis}^{power:.2f}; the limit is {limit(axis, part)} + {SPARE}"
            for axis, power in fitted.items()
            if not power <= limit(axis, part) + SPARE
        ]
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
