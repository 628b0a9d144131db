"""Signs of doubt about a fill, each a number for every cell that is higher where errors are."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ttrie_solvers._auto.blend import Blend
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._models.baselines import neighbours
from ttrie_solvers._models.entries import Entries, along
from ttrie_solvers._models.field import Effects, Field, Grid

# A slice is thin with fewer samples than this, and its spread is shrunk as by so many.
_FEW = 5.0
# With more modes, their signs are added up.
_MOST_MODES_APART = 6
# Sizes below this share of their mean tell nothing more.
_NEGLIGIBLE = 0.1
# Errors grow with at least this power of the distance along a mode that fills lean on.
_LEAST_POWER = 0.1


class Sign(NamedTuple):
    """`least` of it counts whatever the held-out entries say, as they may hold no such case."""

    field: Grid | Effects
    least: float = 0.0


def _thinness(entries: Entries) -> Effects:
    """Return log √(1 + few / count) per slice: what estimating a slice adds to its errors."""
    counts = (np.bincount(c, minlength=n) for c, n in zip(entries.columns, entries.shape))
    return Effects([np.log1p(_FEW / (count + 0.5)) / 2 for count in counts])


def signs(
    survey: Survey,
    entries: Entries,
    fields: Mapping[str, Field],
    blend: Blend,
    local: bool = True,
) -> Iterator[Sign]:
    """Yield the signs for a blend of `fields` that were fitted to `entries`."""
    yield Sign(_thinness(entries), 1.0)
    spreads, order = (
        [_log_spread(entries, mode) for mode in range(len(entries.shape))],
        len(entries.shape),
    )
    if order > _MOST_MODES_APART:
        yield Sign(Effects(spreads))
        return
    for mode in range(order):
        yield Sign(Effects([own * (k == mode) for k, own in enumerate(spreads)]))
    if not (local and survey.has_grid and survey.is_complete):
        return

    known = entries.known()
    for mode in range(order):
        places = survey.coordinates[mode] if mode in survey.alike else None
        yield Sign(Grid(_remoteness(known, mode, places)), _LEAST_POWER * (mode in survey.alike))
    grids = [(np.float32(w), f.full().astype(np.float32)) for w, f in blend.parts(fields, entries)]
    fills = reduce(np.add, (weight * grid for weight, grid in grids))
    if len(grids) > 1:
        gaps = (np.abs(grid - fills) for _, grid in grids)
        yield _log_of_local_mean(reduce(np.add, gaps), survey)
    for mode in survey.alike:
        yield _log_of_local_mean(np.abs(np.gradient(fills, axis=mode)), survey)
    if survey.variables is not None:  # whose levels cannot share one curve
        others = tuple(mode for mode in range(order) if mode != survey.variables)
        for size in np.abs(fills), np.abs(fills - fills.mean(others, keepdims=True)):
            relative = size / (size.mean(others, keepdims=True) + 1e-30)
            yield Sign(Grid(np.log(relative + _NEGLIGIBLE)))


def _log_spread(entries: Entries, mode: int) -> np.ndarray:
    means = entries.group_means(mode, entries.values)
    squares = (entries.values - means[entries.columns[mode]]) ** 2
    typical = entries.mean(squares) or 1.0
    return np.log(entries.slice_means(mode, squares / typical, 1.0, _FEW)) / 2


def _remoteness(known: np.ndarray, mode: int, places: np.ndarray | None) -> np.ndarray:
    """Return the log distance to the known cells of each fibre, or else how few they are."""
    if places is None:
        counts = known.sum(mode, keepdims=True) - known
        return -np.log1p(counts, dtype=np.float32)
    step = np.ptp(places) / (len(places) - 1) or 1.0
    here, closeness = along(places, mode, known.ndim), 1 / len(places)
    for ends in neighbours(known, mode):
        closeness = closeness + (ends >= 0) / (np.abs(places[ends] - here) / step + 0.5)
    # Known cells are their own bounds. Their neighbours' value keeps the grid of low rank.
    return -np.log(np.minimum(closeness, 4 / 3, dtype=np.float32))


def _log_of_local_mean(sizes: np.ndarray, survey: Survey) -> Sign:
    widths = [5 if mode in survey.alike else 1 for mode in range(sizes.ndim)]
    local = np.abs(scipy.ndimage.uniform_filter(sizes, widths))
    return Sign(Grid(np.log(local + _NEGLIGIBLE * local.mean() + 1e-30)))
