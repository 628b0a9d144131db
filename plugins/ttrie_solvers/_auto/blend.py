"""Weighing the models by their held-out misfits.

The weights w ≥ 0 sum to 1, and minimise the mean square of Σ w_m e_m, where e_m is the misfit of
model m. One model stands alone, the train or slice means first, unless the blend is clearly better.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.optimize

from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._models.field import Field

# A smaller weight is not worth its refit.
_LEAST_WEIGHT = 0.04
# A gain is significant at this many standard errors, over holes.
_SIGNIFICANT = 2.0

Weights: TypeAlias = dict[str, float]


class Fold:
    """One split, and what each model made of it."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.fields: dict[str, Field] = {}
        self.misfits: dict[str, np.ndarray] = {}

    def enter(self, name: str, field: Field) -> None:
        misfits = self.split.misfits(field)
        if np.isfinite(misfits).all():
            self.fields[name], self.misfits[name] = field, misfits

    def error(self, weights: Mapping[str, float]) -> float:
        return self.split.error(self.blended(weights))

    def blended(self, weights: Mapping[str, float]) -> np.ndarray:
        """Return the misfits of a blend."""
        return np.array(list(weights.values())) @ [self.misfits[name] for name in weights]


class _Pool(NamedTuple):
    """The weighted misfits of all folds, one row per model, and the hole that each lies in."""

    misfits: dict[str, np.ndarray]
    holes: np.ndarray

    def squares(self, weights: Weights) -> np.ndarray:
        blended = sum(weight * self.misfits[name] for name, weight in weights.items())
        return np.bincount(self.holes, np.square(blended))


def best_weights(folds: Sequence[Fold], names: Sequence[str] | None = None) -> Weights:
    """Return the weights for the models named, by default all that every fold has."""
    names = [n for n in names or folds[0].misfits if all(n in fold.misfits for fold in folds)]
    rows = {
        name: np.concatenate([f.misfits[name] * np.sqrt(f.split.held.weights) for f in folds])
        for name in names
    }
    pool = _Pool(rows, pooled_holes(folds))
    blend = _least_squares(rows)
    blend = _least_squares({name: rows[name] for name in blend if blend[name] >= _LEAST_WEIGHT})
    best = min(names, key=lambda name: rows[name] @ rows[name])
    for name in filter(names.__contains__, ["train", "means", best]):
        if not _is_clearly_better(pool.squares(blend), pool.squares({name: 1.0})):
            return {name: 1.0}
    return blend


def pooled_holes(folds: Sequence[Fold]) -> np.ndarray:
    """Number the held-out holes of all folds from 0."""
    holes = [fold.split.holes * len(folds) + number for number, fold in enumerate(folds)]
    return np.unique(np.concatenate(holes), return_inverse=True)[1]


def _least_squares(rows: Mapping[str, np.ndarray]) -> Weights:
    # The least ‖E v‖² + (1 − Σ v)² over v ≥ 0 is at a multiple of the weights sought.
    matrix = np.linalg.qr(np.column_stack(list(rows.values())), "r")
    matrix /= np.linalg.norm(matrix, axis=0).min() + 1e-100
    target = np.append(np.zeros(len(matrix)), 1)
    shares, _ = scipy.optimize.nnls(np.vstack([matrix, np.ones(len(rows))]), target, maxiter=1000)
    return {name: float(share) for name, share in zip(rows, shares / shares.sum()) if share}


def _is_clearly_better(blend: np.ndarray, single: np.ndarray) -> bool:
    """Compare the squared misfits, hole by hole."""
    gains = single - blend
    gain = 1 - math.sqrt(blend.sum() / single.sum()) if single.any() else 0.0
    is_significant = gains.sum() > _SIGNIFICANT * gains.std() * math.sqrt(len(gains))
    return gain > (SETTINGS.blend_gain if is_significant else SETTINGS.sure_blend_gain)
