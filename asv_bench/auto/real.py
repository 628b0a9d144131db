"""Cases on measured data.

The Hangzhou metro data comes from Xinyu Chen's transdim (MIT licence). The kinetic fluorescence
data (Nikolajsen, Booksh, Hansen and Bro) and the Indian Pines image (Baumgardner, Biehl and
Landgrebe) ship with TensorLy.
"""

import math
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import scipy.io

from asv_bench.auto.outcome import Outcome, Row, honesty, timed

# RMSE of LRTC-TNN (Chen, Yang and Sun 2020) with θ = 0.1, on these very masks.
LRTC_TNN = {
    ("entries", 0.3): 24.95,
    ("entries", 0.7): 29.55,
    ("entries", 0.9): 38.05,
    ("days", 0.3): 47.60,
    ("days", 0.7): 41.83,
}


def hangzhou_kept(kind: str, rate: float) -> np.ndarray:
    draw = np.random.RandomState(1000).rand
    lots = draw(80, 108, 25).transpose(0, 2, 1) if kind == "entries" else draw(80, 25)[:, :, None]
    return lots > rate


def hangzhou(options: Namespace) -> Iterator[Row]:
    if options.hangzhou is None:
        raise SystemExit("give --hangzhou PATH; docs/solvers.md says where to get the file")
    truth, ratios = scipy.io.loadmat(options.hangzhou)["tensor"].astype(float), []
    for (kind, rate), rival in LRTC_TNN.items():
        kept, case = hangzhou_kept(kind, rate), f"Hangzhou, {kind} {rate}"
        hidden = ~kept & (truth > 0)
        outcome, error = _complete(truth, kept & (truth > 0), hidden)
        rmse = error * math.sqrt(np.mean(truth[hidden] ** 2))
        ratios.append(rmse / rival)
        figure = f"RMSE {rmse:.2f}, LRTC-TNN {rival}, {outcome.seconds:.0f} s"
        yield Row(case, figure, outcome.seconds < 60)
        yield honesty(case, [outcome], [error])
    mean = math.prod(ratios) ** (1 / len(ratios))
    yield Row("Hangzhou: RMSE / LRTC-TNN, geometric mean", f"{mean:.3f}", mean <= 1.1)


def kinetic(options: Namespace) -> Iterator[Row]:
    from tensorly.datasets import load_kinetic

    data = load_kinetic()
    yield from _against_tensorly("kinetic", data.tensor, ~data.missing_values_position, options)


def pines(options: Namespace) -> Iterator[Row]:
    from tensorly.datasets import load_indian_pines

    truth = np.asarray(load_indian_pines().tensor, dtype=float)
    yield from _against_tensorly("Indian Pines", truth, np.ones(truth.shape, bool), options, 0.0355)


def _complete(truth: np.ndarray, kept: np.ndarray, hidden: np.ndarray) -> tuple[Outcome, float]:
    outcome = timed(np.where(kept, truth, np.nan))
    return outcome, outcome.error(np.argwhere(hidden), truth[hidden])


def _draw(truth: np.ndarray, kept: np.ndarray, fit: np.ndarray, path: str) -> None:
    """Show three bands of a hyperspectral image in false colour."""
    from matplotlib.figure import Figure

    bands = [49, 26, 16]
    low, high = np.percentile(truth[:, :, bands], [1, 99], axis=(0, 1))
    panels = {
        "Given: 10% of the entries": np.where(kept, truth, 0),
        "ttrie.impute(array)": np.where(kept, truth, fit),
        "Truth": truth,
    }
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (title, cube) in zip(figure.subplots(1, 3), panels.items()):
        axes.imshow(
            np.clip((cube[:, :, bands] - low) / (high - low), 0, 1), interpolation="nearest"
        )
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=100)


def _against_tensorly(
    case: str, truth: np.ndarray, measured: np.ndarray, options: Namespace, best: float = math.inf
) -> Iterator[Row]:
    from tensorly import cp_to_tensor, tucker_to_tensor
    from tensorly.decomposition import parafac, tucker

    kept = measured & (np.random.default_rng(0).random(truth.shape) < 0.1)
    hidden = measured & ~kept
    outcome, error = _complete(truth, kept, hidden)
    yield honesty(case, [outcome], [error])
    if options.picture and truth.ndim == 3:
        _draw(truth, kept, outcome.result.tensor.full(), options.picture)

    # TensorLy imputes from what lies under the mask, and does far better from the mean than zero.
    start = np.where(kept, truth, truth[kept].mean())
    settings = {
        "mask": kept.astype(float),
        "n_iter_max": options.peer_iterations,
        "random_state": 0,
    }
    for rank in options.peer_ranks:
        ranks = [min(rank, size) for size in truth.shape]
        fits = {
            "CP": cp_to_tensor(parafac(start.copy(), rank, **settings)),
            "Tucker": tucker_to_tensor(tucker(start.copy(), ranks, tol=1e-8, **settings)),
        }
        for name, fit in fits.items():
            rival = np.linalg.norm((fit - truth)[hidden]) / np.linalg.norm(truth[hidden])
            best = min(best, float(rival))
            yield Row(f"{case}: TensorLy {name}, rank {rank}", f"{rival:.4f}", None)
    fit = outcome.result.tensor
    met = error <= best if best < math.inf else None
    yield Row(f"{case}: ttrie", f"{error:.4f}, {fit}, {outcome.seconds:.0f} s", met)
