"""Choosing the settings, by filling entries hidden in rows that the model has not seen."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ttrie.sklearn._model import Population, RowModel, Settings, column_spread

# The values that each setting may take, in the order of `Settings`.
LADDERS = (
    (1e-8, 1e-6, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0),
    (0.0, 0.03, 0.2, 0.5, 0.8, 0.95, 0.99),
    (0.0, 0.35, 0.7, 1.0),
    (0.03, 0.3, 1.0, 3.0),
    (0.0, 0.1, 1.0, 100.0),
)
START = Settings(noise=0.03, structure=0.0, locality=0.7, nugget=0.3, pooling=0.0)
# Rows that obey a linear law are tried without noise. Errors below EXACT are rounding. A few rows
# with too many holes for the law would hide it from the search, so it may lose by LAW_MARGIN.
LAW = START._replace(noise=LADDERS[0][0], locality=0.0)
EXACT, LAW_MARGIN = 1e-4, 1.05
# A step must lower the error by this share. Smaller gains are mostly chance.
GAIN = 0.002
# Folds are runs of rows: rows next to each other are often alike, and new rows are not next to any.
FOLDS = 5
HIDDEN_SHARE = 0.25
# Of rows that are arrays, one in this many loses whole slices, as when a station is down.
OUTAGE_EVERY = 4
# A trial fills about this many rows, or fewer if they have this many entries together.
TRIAL_ROWS, TRIAL_ENTRIES = 2000, 100_000
# A short table shows each row this many times, with other entries hidden.
REPEATS = 8
# Enough to rank the settings, in a third of the steps of a full solve.
TRIAL_TOL = 1e-4


def choose_settings(
    filled: np.ndarray, given: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[Settings, float]:
    """Return the best settings, and their RMS error in standard deviations of the columns.

    `given` holds the training rows with their holes, and `filled` their completion.
    """
    known = ~np.isnan(given)
    spread = column_spread(given, known)
    start = START._replace(structure=0.5, pooling=1.0) if len(shape) > 1 else START
    if len(given) < 3 or not spread.any():
        return start, math.nan
    blocks = np.array_split(np.arange(len(given)), min(FOLDS, len(given)))
    wanted = min(TRIAL_ROWS, REPEATS * len(given), TRIAL_ENTRIES / known.sum(axis=1).mean())
    tried = [np.resize(rng.permutation(b), math.ceil(wanted / len(blocks))) for b in blocks]
    hidden = [_hidden(known, rows, shape, rng) & (spread > 0) for rows in tried]
    asked = [np.where(mask, np.nan, given[rows]) for rows, mask in zip(tried, hidden)]
    if not any(mask.any() for mask in hidden):
        return start, math.nan

    @cache
    def population(fold: int, pooling: float) -> Population:
        others = np.delete(np.arange(len(given)), blocks[fold])
        return Population(filled[others], known[others], shape, pooling)

    @cache
    def centres(fold: int, pooling: float, nugget: float) -> np.ndarray:
        return population(fold, pooling).centres(asked[fold], nugget)

    @cache
    def misfits(settings: Settings) -> np.ndarray:
        parts = []
        for fold, (rows, mask) in enumerate(zip(tried, hidden)):
            model = RowModel(population(fold, settings.pooling), settings)
            around = centres(fold, settings.pooling, settings.nugget)
            misfit = model.fill_around(around, asked[fold], TRIAL_TOL) - given[rows]
            parts.append(misfit[mask] / spread[np.nonzero(mask)[1]])
        return np.abs(np.concatenate(parts))

    def error(settings: Settings) -> float:
        return math.sqrt(np.mean(misfits(settings) ** 2))

    best = LAW if error(LAW) < EXACT else _descend(error, start)
    if np.median(misfits(LAW)) < EXACT and error(LAW) < LAW_MARGIN * error(best):
        best = LAW
    return best, error(best)


def _hidden(
    known: np.ndarray, rows: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Pick known entries of `rows` to hide: scattered, in whole slices, or as in another row."""
    own = known[rows]
    hidden = rng.random((len(rows), *shape)) < HIDDEN_SHARE
    for row in hidden[::OUTAGE_EVERY] if len(shape) > 1 else ():
        slices = np.moveaxis(row, rng.integers(len(shape)), -1)
        slices[...] = rng.random(slices.shape[-1]) < HIDDEN_SHARE
    borrowed = own & ~known[rng.integers(len(known), size=len(rows))]
    share = borrowed.sum(axis=1) / np.maximum(own.sum(axis=1), 1)
    borrows = (share > 0) & (share <= 2 * HIDDEN_SHARE) & (rng.random(len(rows)) < 0.5)
    hidden = np.where(borrows[:, None], borrowed, own & hidden.reshape(own.shape))
    # With nothing left, every setting would give the mean.
    return hidden & (own & ~hidden).any(axis=1, keepdims=True)


def _descend(error: Callable[[Settings], float], best: Settings) -> Settings:
    """Walk each setting along its ladder while the error falls, until none moves."""
    while True:
        before = best
        for name, ladder in zip(Settings._fields, LADDERS):
            place = ladder.index(getattr(best, name))
            for onward in (ladder[:place][::-1], ladder[place + 1 :]):
                for value in onward:
                    trial = best._replace(**{name: value})
                    if not error(trial) < (1 - GAIN) * error(best):
                        break
                    best = trial
                if getattr(best, name) != ladder[place]:
                    break
        if best == before:
            return best
