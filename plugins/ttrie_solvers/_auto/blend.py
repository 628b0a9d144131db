"""Weighing the models by their held-out misfits.

The weights w ≥ 0 sum to 1, and minimise the mean square of Σ w_m e_m, where e_m is the misfit of
model m. One model stands alone, the train or slice means first, unless the blend is clearly better.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np
import scipy.optimize

from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field

# A smaller weight is not worth its refit.
_LEAST_WEIGHT = 0.04
# A gain is significant at this many standard errors, over holes.
_SIGNIFICANT = 2.0
HAT = 1.5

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


def best_weights(
    folds: Sequence[Fold],
    names: Sequence[str] | None = None,
    extra: Mapping[str, float] | None = None,
) -> Weights:
    """Return the weights for the models named, by default all that every fold has.

    `extra` has mean squares to add to each model's, as misfits that no other model shares.
    """
    names = [n for n in names or folds[0].misfits if all(n in fold.misfits for fold in folds)]
    roots, holes = (
        np.sqrt(np.concatenate([f.split.held.weights for f in folds])),
        pooled_holes(folds),
    )
    misfits = np.array([np.concatenate([f.misfits[n] for f in folds]) * roots for n in names])
    added = np.array([(extra or {}).get(name, 0.0) for name in names]) * (roots @ roots)
    gram = misfits @ misfits.T + np.diag(added)

    def squares(weights: np.ndarray) -> np.ndarray:
        by_hole = np.bincount(holes, (weights @ misfits) ** 2)
        return by_hole + weights**2 @ added / len(by_hole)

    blend = _least_squares(gram, np.ones(len(names), bool))
    blend = _least_squares(gram, blend >= _LEAST_WEIGHT)
    for name in filter(names.__contains__, ["train", "means", names[gram.diagonal().argmin()]]):
        if not _is_clearly_better(squares(blend), squares(np.eye(len(names))[names.index(name)])):
            return {name: 1.0}
    return {name: weight for name, weight in zip(names, blend.tolist()) if weight}


def doubts(fold: Fold, holes: Entries) -> dict[str, float]:
    """Return what each model seems to err by at real `holes` beyond its held-out mean square.

    If models a and b differ more there than on held-out entries, that rise is x_a + x_b.
    """
    errors = {name: fold.split.error(misfits) for name, misfits in fold.misfits.items()}
    names = [name for name in errors if errors[name] < HAT * min(errors.values())]
    if len(names) < 2 or not len(holes):
        return {}
    fills = {name: fold.fields[name].at(holes) for name in names}
    pairs = list(combinations(names, 2))
    rises = [
        holes.mean((fills[a] - fills[b]) ** 2)
        - fold.split.error(fold.misfits[a] - fold.misfits[b]) ** 2
        for a, b in pairs
    ]
    # A faint pull to 0 splits the rise evenly between two models.
    sums = np.vstack(
        [[[name in pair for name in names] for pair in pairs], 0.1 * np.eye(len(names))]
    )
    found, _ = scipy.optimize.nnls(sums, np.append(rises, np.zeros(len(names))))
    return dict(zip(names, found.tolist()))


def pooled_holes(folds: Sequence[Fold]) -> np.ndarray:
    """Number the held-out holes of all folds from 0."""
    holes = [fold.split.holes * len(folds) + number for number, fold in enumerate(folds)]
    return np.unique(np.concatenate(holes), return_inverse=True)[1]


def _least_squares(gram: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    # The least vᵀ G v + (1 − Σ v)² over v ≥ 0 is at a multiple of the weights sought.
    part = gram[np.ix_(allowed, allowed)]
    part = part / (part.diagonal().min() + 1e-200)
    root = np.linalg.cholesky(part + np.diag(1e-9 * (1 + part.diagonal()))).T
    matrix, target = np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1]
    weights = np.zeros(len(gram))
    weights[allowed] = scipy.optimize.nnls(matrix, target, maxiter=1000)[0]
    return weights / weights.sum()


def _is_clearly_better(blend: np.ndarray, single: np.ndarray) -> bool:
    """Compare the squared misfits, hole by hole."""
    gains = single - blend
    gain = 1 - math.sqrt(blend.sum() / single.sum()) if single.any() else 0.0
    is_significant = gains.sum() > _SIGNIFICANT * gains.std() * math.sqrt(len(gains))
    return gain > (SETTINGS.blend_gain if is_significant else SETTINGS.sure_blend_gain)
