"""Fifteen real data sets with holes: error, time, honesty and intervals.

Each `NAME.npz` has the `truth`, the masks `given` and `scored`, and `variables`: the axis whose
slices have different units, or -1. docs/solvers.md gives the sources.
"""

import os
import subprocess
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from asv_bench.auto.outcome import Row
from asv_bench.auto.scoring import LEVELS, Case, Score, score


class Reference(NamedTuple):
    """Fixed RMSEs on the same masks: the best ordinary method, ttrie 0.1.0, and the best known."""

    peer: float
    first_release: float
    best: float


REFERENCES = {
    "metro": Reference(24.95, 24.97, 23.74),
    "metro-sparse": Reference(38.05, 34.91, 34.44),
    "metro-days": Reference(47.6, 42.95, 41.19),
    "taxi": Reference(5.327, 3.844, 3.807),
    "highway": Reference(0.6556, 0.7304, 0.5996),
    "transformer": Reference(0.2974, 0.2106, 0.1763),
    "transformer-gaps": Reference(0.5799, 0.3003, 0.2752),
    "pm25": Reference(26.31, 20.01, 19.11),
    "weather": Reference(0.7078, 0.3178, 0.31),
    "peppers": Reference(15.25, 19.27, 13.47),
    "amino": Reference(15.92, 2.935, 2.914),
    "economy": Reference(0.3406, 1.886, 0.3053),
    "ratings": Reference(0.7342, 0.7352, 0.7208),
    "forest": Reference(0.02645, 0.0369, 0.02624),
    "seismic": Reference(0.04476, 0.03556, 0.03164),
}

# The first call compiles the loops of that release, so the second is timed.
_TIMING = """
import sys, time, numpy as np, ttrie
file = np.load(sys.argv[1])
data = np.where(file["given"], file["truth"].astype(float), np.nan)
for _ in range(2):
    began = time.process_time()
    ttrie.complete(data, threads=1, progress=False)
print(time.process_time() - began)
"""


def corpus(options: Namespace) -> Iterator[Row]:
    if options.corpus is None:
        raise SystemExit("give --corpus FOLDER; docs/solvers.md says what it holds")
    folder, scores = Path(options.corpus), {}
    unit = options.first_release and _seconds_of(options.first_release, folder / "metro.npz")
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            case = Case(file["truth"], file["given"], file["scored"], int(file["variables"]))
        found = scores[path.stem] = score(case, options.seed, options.transposed)
        known = REFERENCES.get(path.stem)
        ratio = f"{found.rmse / known.best:.3f} of the best, " if known else ""
        met = known and found.rmse <= 1.05 * min(known.peer, known.first_release)
        yield Row(path.stem, f"RMSE {found.rmse:<8.4g} {ratio}{found}", met)
    yield from _totals(scores, unit)


def _totals(scores: dict[str, Score], unit: float | None) -> Iterator[Row]:
    every, count = list(scores.values()), len(scores)
    if ratios := [
        s.rmse / REFERENCES[name].best for name, s in scores.items() if name in REFERENCES
    ]:
        mean = geometric_mean(ratios)
        yield Row("RMSE over the best known, geometric mean", f"{mean:.3f}", mean <= 1)
    mean, worst = geometric_mean(s.seconds for s in every), max(s.seconds for s in every)
    yield Row("Seconds, geometric mean; worst", f"{mean:.1f}; {worst:.1f}", None)
    if unit:
        figure = f"{mean / unit:.2f}; {worst / unit:.2f} (of {unit:.1f} s)"
        yield Row("The same over 0.1.0 on metro", figure, mean <= 1.2 * unit and worst <= 6 * unit)
    honest = sum(1 / 1.3 <= each.honesty <= 1.3 for each in every)
    yield Row("validation_error within 1.3x", f"{honest} of {count}", honest >= count - 1)
    negative = sum(each.negative_fills > 0 for each in every)
    yield Row("Cases with negative fills of data that has none", str(negative), not negative)
    covered = [each.coverage[LEVELS.index(0.9)] for each in every]
    close = sum(0.87 <= share <= 0.93 for share in covered)
    figure = f"{close} of {count}, least {min(covered):.1%}"
    yield Row("90% intervals cover 87 to 93%", figure, close >= count - 2 and min(covered) >= 0.82)
    mean = geometric_mean(each.interval_score for each in every)
    yield Row("Interval score over a constant width's, geometric mean", f"{mean:.2f}", mean <= 0.85)


def _seconds_of(python: str, path: Path) -> float:
    command = [python, "-I", "-c", _TIMING, str(path)]
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.run(command, env=single, capture_output=True, check=True).stdout)
