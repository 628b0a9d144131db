"""Weighing the models by their held-out misfits.

The weights w ≥ 0 sum to 1, and minimise the mean square of Σ w_m e_m, where e_m is the misfit of
model m. One model stands alone, the train or slice means first, unless the blend is clearly better.
Short, middling and long gaps each get weights of their own where those are clearly better.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._models.baselines import neighbours
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Field

# These are of low rank and easy to explain, so they get the benefit of the doubt.
_PLAIN = ("train", "means")
# A smaller weight is not worth its refit.
_LEAST_WEIGHT = 0.04
# A gain is significant at this many standard errors, over holes.
_SIGNIFICANT = 2.0
# Gaps are middling from the first of these widths, and long from the second or if they are open.
_WIDTHS = (4, 13)
_KINDS = len(_WIDTHS) + 1
# Fewer held-out holes of a kind cannot give it weights of its own.
_FEWEST_HOLES = 40


@dataclass(frozen=True)
class Blend:
    """For each model, a weight in each kind of gap. Gaps are measured along `mode`, if any."""

    weights: Mapping[str, np.ndarray]
    mode: int | None = None

    @classmethod
    def of(cls, name: str) -> "Blend":
        return cls({name: np.ones(_KINDS)})

    @property
    def is_train(self) -> bool:
        return list(self.weights) == ["train"]

    def parts(
        self, fields: Mapping[str, Field], entries: Entries
    ) -> list[tuple[np.ndarray, Field]]:
        """Pair `fields`, which were fitted to `entries`, with a weight or a grid of them."""
        kinds = 0 if self.mode is None else gap_kinds(entries, self.mode)
        return [(weights[kinds], fields[name]) for name, weights in self.weights.items()]


def gap_kinds(entries: Entries, mode: int) -> np.ndarray:
    """Return the kind of gap that each cell lies in; known cells count as the shortest."""
    before, after = neighbours(entries.known(), mode)
    widths = np.where((before < 0) | (after < 0), _WIDTHS[-1], after - before)
    return np.digitize(widths, _WIDTHS).astype(np.int8)


class Fold:
    """One split, and what each model made of it."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.fields: dict[str, Field] = {}
        self.misfits: dict[str, np.ndarray] = {}
        self.answer: np.ndarray | None = None
        """The misfits of the final blend once it is rounded to one train, if they are known."""
        self._kinds: dict[int | None, np.ndarray] = {None: np.zeros(len(split.held), np.int8)}

    def enter(self, name: str, field: Field) -> None:
        misfits = self.split.misfits(field)
        if np.isfinite(misfits).all():
            self.fields[name], self.misfits[name] = field, misfits

    def kinds(self, mode: int | None) -> np.ndarray:
        """Return the kind of gap of each held-out entry."""
        if mode is not None and mode not in self._kinds:
            self._kinds[mode] = gap_kinds(self.split.train, mode).ravel()[self.split.held.flat]
        return self._kinds[mode]

    def blended(self, blend: Blend) -> np.ndarray:
        """Return the misfits of a blend."""
        kinds = self.kinds(blend.mode)
        return np.sum([w[kinds] * self.misfits[name] for name, w in blend.weights.items()], axis=0)

    def final(self, blend: Blend) -> np.ndarray:
        return self.blended(blend) if self.answer is None else self.answer

    def error(self, blend: Blend) -> float:
        return self.split.error(self.blended(blend))


def best_blend(
    folds: Sequence[Fold], names: Sequence[str] | None = None, mode: int | None = None
) -> Blend:
    """Blend the models named, by default all that every fold has, by gaps along `mode` if any."""
    names = [n for n in names or folds[0].misfits if all(n in fold.misfits for fold in folds)]
    roots = np.sqrt(np.concatenate([fold.split.held.weights for fold in folds]))
    misfits = np.array([np.concatenate([f.misfits[n] for f in folds]) * roots for n in names])
    holes, kinds = pooled_holes(folds), np.concatenate([fold.kinds(mode) for fold in folds])

    common, single = _least_squares(misfits), np.eye(len(names))
    best = names[np.argmin(np.linalg.norm(misfits, axis=1))]
    for name in filter(names.__contains__, [*_PLAIN, best]):
        alone = single[names.index(name)]
        sure = SETTINGS.sure_gain if name in _PLAIN else SETTINGS.blend_gain
        if not is_clearly_better(
            common @ misfits, alone @ misfits, holes, SETTINGS.blend_gain, sure
        ):
            common = alone
            break
    table = np.tile(common, (_KINDS, 1))
    for kind in range(_KINDS):
        own, within = misfits[:, kinds == kind], holes[kinds == kind]
        if len(np.unique(within)) >= _FEWEST_HOLES and len(within) < len(holes):
            weights = _least_squares(own)
            if is_clearly_better(weights @ own, common @ own, within, SETTINGS.gap_gain, math.inf):
                table[kind] = weights
    used = {name: column for name, column in zip(names, table.T) if column.any()}
    return Blend(used, None if (table == common).all() else mode)


def pooled_holes(folds: Sequence[Fold]) -> np.ndarray:
    """Number the held-out holes of all folds from 0."""
    holes = [fold.split.holes * len(folds) + number for number, fold in enumerate(folds)]
    return np.unique(np.concatenate(holes), return_inverse=True)[1]


def _least_squares(misfits: np.ndarray) -> np.ndarray:
    gram, weights = misfits @ misfits.T, np.ones(len(misfits))
    gram /= gram.diagonal().min() + 1e-100
    for _ in range(2):  # the second time without the smallest weights
        used = weights >= _LEAST_WEIGHT
        part = gram[np.ix_(used, used)]
        root = np.linalg.cholesky(part + np.diag(1e-9 * (1 + part.diagonal()))).T
        # The least vᵀ G v + (1 − Σ v)² over v ≥ 0 is at a multiple of the weights sought.
        matrix, target = np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1]
        weights = np.zeros(len(gram))
        weights[used] = scipy.optimize.nnls(matrix, target, maxiter=1000)[0]
        weights /= weights.sum()
    return weights


def is_clearly_better(
    misfits: np.ndarray,
    rival: np.ndarray,
    holes: np.ndarray,
    least: float,
    sure: float,
) -> bool:
    """Say whether misfits gain `least` on a rival's significantly, hole by hole, or else `sure`."""
    holes = np.unique(holes, return_inverse=True)[1]
    ours, theirs = np.bincount(holes, misfits**2), np.bincount(holes, rival**2)
    gains = theirs - ours
    gain = 1 - math.sqrt(ours.sum() / theirs.sum()) if theirs.any() else 0.0
    is_significant = gains.sum() > _SIGNIFICANT * gains.std() * math.sqrt(len(gains))
    return gain > (least if is_significant else sure)
