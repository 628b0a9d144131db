"""Data of scikit-learn and TensorLy that no constant was chosen on, against ordinary methods."""

from argparse import Namespace
from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np
import pandas as pd

from asv_bench.auto.outcome import Row
from asv_bench.auto.scoring import Case, score

# IterativeImputer is too slow on wider unfoldings, and KNNImputer on longer ones.
_MOST_COLUMNS, _MOST_ROWS = 66, 2000


def untuned(options: Namespace) -> Iterator[Row]:
    ratios = []
    for name, case in _cases(np.random.default_rng(options.seed)):
        found = score(case, options.seed, options.transposed)
        error, peer = min((case.rmse(fills), peer) for peer, fills in _peers(case))
        ratios.append(found.rmse / error)
        yield Row(name, f"RMSE {found.rmse:<8.4g} {peer} {error:.4g}, {found}", ratios[-1] <= 1.05)
    mean = geometric_mean(ratios)
    yield Row("RMSE over the best peer's, geometric mean", f"{mean:.2f}", mean <= 1)


def _cases(rng: np.random.Generator) -> Iterator[tuple[str, Case]]:
    import sklearn.datasets as tables
    import tensorly.datasets as tensors

    # The last two are the share hidden, and the modes that a hole runs along.
    for name, truth, variables, share, along in [
        ("wine", tables.load_wine().data, 1, 0.25, ()),
        ("diabetes", tables.load_diabetes(scaled=False).data, 1, 0.25, ()),
        ("breast cancer", tables.load_breast_cancer().data, 1, 0.25, ()),
        ("digits", tables.load_digits().images[:600], -1, 0.5, ()),
        ("flower", tables.load_sample_image("flower.jpg")[::3, ::3], -1, 0.7, (2,)),
        ("serology", tensors.load_covid19_serology().tensor, -1, 0.25, (2,)),
        ("IL-2", tensors.load_IL2data().tensor, -1, 0.5, ()),
    ]:
        truth = np.asarray(truth, float)
        hidden = rng.random([1 if k in along else n for k, n in enumerate(truth.shape)]) < share
        known = ~np.isnan(truth)
        yield name, Case(truth, known & ~hidden, known & hidden, variables)


def _peers(case: Case) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the fills of each method on each unfolding, in the units of the score."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    for mode in range(case.truth.ndim):
        moved = np.moveaxis(case.data / case.units, mode, 0)
        rows = pd.DataFrame(moved.reshape(len(moved), -1))
        fills = [
            ("means", rows.fillna(rows.mean())),
            ("linear", rows.interpolate(limit_direction="both")),
        ]
        for table, back in (rows, np.asarray), (rows.T, np.transpose):
            kinds = [KNNImputer] * (len(table) <= _MOST_ROWS)
            for kind in kinds + [IterativeImputer] * (table.shape[1] <= _MOST_COLUMNS):
                fills.append(
                    (
                        kind.__name__,
                        back(kind(keep_empty_features=True).fit_transform(np.array(table))),
                    )
                )
        for name, filled in fills:
            whole = np.nan_to_num(np.asarray(filled), nan=np.nanmean(moved)).reshape(moved.shape)
            yield name, np.moveaxis(whole, 0, mode) * case.units
