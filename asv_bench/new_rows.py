"""Fill new rows of real tables with `ttrie.sklearn.Imputer` and with scikit-learn's imputers.

Exits with 1 if the error or the speed misses its target.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from asv_bench.timing import heading, row
from ttrie.sklearn import Imputer

HIDDEN = 0.25
OLD = 0.75
# The new rows of a short table are repeated, with other holes, until there are this many.
NEW_ROWS = 300
# IterativeImputer fits a regression for each column in each round, and takes too long beyond this.
WIDEST_ITERATIVE = 100
BUNDLED = ("iris", "wine", "diabetes", "breast_cancer", "digits", "linnerud")
# Each table of the corpus, with its rows along axis 0. They keep their order: the last are new.
CORPUS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "transformer": lambda hours: hours,
    "pm25": lambda hours: hours,
    "economy": lambda countries: countries.reshape(-1, countries.shape[-1]),
    "highway": lambda positions: positions.T,
    "metro": lambda stations: stations.swapaxes(0, 1),
    "taxi": lambda trips: np.moveaxis(trips, -1, 0),
    "weather": lambda hours: hours,
}


class Scores(NamedTuple):
    """Each imputer's RMS error in standard deviations of the columns, and our CPU seconds."""

    ours: float
    iterative: float
    knn: float
    fit: float
    transform: float


def load(name: str, corpus: Path, rng: np.random.Generator) -> np.ndarray:
    if name in BUNDLED:  # shuffled, since some are sorted by class
        return rng.permutation(getattr(datasets, f"load_{name}")().data)
    with np.load(corpus / f"{name}.npz") as case:
        return CORPUS[name](case["truth"].astype(float))


def timed(run: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return run(*arguments), time.process_time() - began


def compare(table: np.ndarray, old_holes: float, rng: np.random.Generator) -> Scores:
    old, truth = np.split(table, [int(OLD * len(table))])
    truth = np.concatenate([truth] * (-(-NEW_ROWS // len(truth)) if table.ndim == 2 else 1))
    old = np.where(rng.random(old.shape) < old_holes, np.nan, old)
    new = np.where(rng.random(truth.shape) < HIDDEN, np.nan, truth)
    mean, deviation = np.nan_to_num(np.nanmean(old, axis=0)), np.nanstd(old, axis=0)
    scored = np.isnan(new) & ~np.isnan(truth) & (deviation > 0)
    deviation = np.where(deviation > 0, deviation, 1.0)

    def error(filled: np.ndarray) -> float:
        return float(np.sqrt(np.mean(((filled - truth) / deviation)[scored] ** 2)))

    def peer_error(peer: Any) -> float:
        flat_old, flat_new = (((x - mean) / deviation).reshape(len(x), -1) for x in (old, new))
        filled = peer.set_params(keep_empty_features=True).fit(flat_old).transform(flat_new)
        return error(mean + deviation * filled.reshape(new.shape))

    imputer, fit = timed(Imputer().fit, old)
    filled, transform = timed(imputer.transform, new)
    narrow = table[0].size <= WIDEST_ITERATIVE
    iterative = peer_error(IterativeImputer()) if narrow else np.nan
    return Scores(error(filled), iterative, peer_error(KNNImputer()), fit, transform)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_bench.new_rows", description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder of the corpus's .npz files")
    parser.add_argument("--tables", nargs="+", choices=[*BUNDLED, *CORPUS])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # of empty columns, and of IterativeImputer's ten rounds

    heading(
        *("Table", "Shape", "ttrie", "Iterative", "KNN", "ttrie / better"),
        *("The same, old rows whole", "Fit, s", "Fit / transform"),
    )
    ratios, speeds = [], []
    for name in options.tables or [*BUNDLED, *CORPUS]:
        rng = np.random.default_rng(options.seed)
        table = load(name, options.corpus, rng)
        holed, whole = (compare(table, old_holes, rng) for old_holes in (HIDDEN, 0.0))
        ratios.append([got.ours / np.fmin(got.iterative, got.knn) for got in (holed, whole)])
        # Fitting again would take in the new rows' holes, so it is the fit with holes that counts.
        speeds.append(holed.fit / holed.transform)
        row(
            *(name, " × ".join(map(str, table.shape))),
            *("" if np.isnan(error) else f"{error:.3f}" for error in holed[:3]),
            *(f"{ratio:.2f}" for ratio in ratios[-1]),
            *(f"{holed.fit:.1f}", f"{speeds[-1]:.0f}"),
        )
    means = gmean(ratios)
    print(f"\nError over the better peer's, geometric means: {means.round(2)} (target: 1 or less)")
    print(f"Fit over transform, least: {min(speeds):.0f} (target: 10 or more)")
    return int(means.max() > 1 or min(speeds) < 10)


if __name__ == "__main__":
    raise SystemExit(main())
