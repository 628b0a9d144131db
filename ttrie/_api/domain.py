"""From a user's data, `bounds` and `where` to the samples to fit and their `Domain`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._api.observations import Observations
from ttrie._data.containers.door import unwrap
from ttrie._data.containers.grids import GridReader
from ttrie._data.labels.axes import Labels
from ttrie._limits import check_shape
from ttrie._sampling.domain import Domain
from ttrie._sampling.source import NO_SAMPLES


def within_domain(data: Any, bounds: Any, where: Any) -> tuple[Observations, Domain]:
    """Return the known entries in the cells that exist, and the domain."""
    given = data if isinstance(data, Observations) else unwrap(data)
    if isinstance(given, Observations):
        labels = given._labels or Labels.numbered(given.shape)
    else:
        labels = given.contents.labels
        check_shape(labels.shape)
    domain = read_domain(labels, bounds, where)
    try:
        if isinstance(given, Observations):
            return given._inside(domain.where), domain
        return Observations._from_opened(given, domain.where), domain
    except ValueError as error:
        if domain.where is None or str(error) != NO_SAMPLES:
            raise
        raise ValueError(
            "no known entry lies in a cell that where= marks True; True means that the cell "
            "exists, so the mask may need inverting"
        ) from None


def read_domain(labels: Labels, bounds: Any, where: Any) -> Domain:
    """Check `bounds` and `where`, and line them up with data of these labels."""
    domain = Domain(where=None if where is None else _cells(where, labels))
    return domain if bounds is None else _with_bounds(domain, bounds, labels)


def _cells(where: Any, labels: Labels) -> np.ndarray | None:
    grid = GridReader(labels, "where", True).read(where)
    if not grid.any():
        raise ValueError("where is False everywhere; make it True at the cells that exist")
    return None if grid.all() else grid


def _with_bounds(domain: Domain, bounds: Any, labels: Labels) -> Domain:
    is_pair = isinstance(bounds, tuple | list) or (isinstance(bounds, np.ndarray) and bounds.ndim)
    if not is_pair or len(bounds) != 2:
        raise TypeError(
            "bounds must be a pair (low, high), each None, a number or an array that broadcasts, "
            f"such as (0, None); got {repr(bounds)[:80]}"
        )
    exists = np.True_ if domain.where is None else domain.where
    low = _bound(bounds[0], "the low end of bounds", -np.inf, exists, labels)
    high = _bound(bounds[1], "the high end of bounds", np.inf, exists, labels)
    if low is not None and high is not None and (crossed := (low > high) & exists).any():
        at = np.unravel_index(np.argmax(crossed), crossed.shape)
        ends = (np.broadcast_to(grid, crossed.shape)[at] for grid in (low, high))
        raise ValueError(
            "bounds must have low <= high, but {:g} is above {:g}".format(*ends)
            + f"{_place(crossed, labels)}; give them as (low, high)"
        )
    return replace(domain, low=low, high=high)


def _bound(given: Any, name: str, free: float, exists: Any, labels: Labels) -> np.ndarray | None:
    """Read one end, for which the infinity `free` means no bound."""
    if given is None:
        return None
    grid = GridReader(labels, name, free).read(given)
    unusable = np.isnan(grid) | (grid == -free)
    if (faults := unusable & exists).any():
        raise ValueError(
            f"{name} is NaN or {-free}{_place(faults, labels)}; for no bound give None, "
            f"or {free} in an array"
        )
    grid = np.where(unusable, free, grid)
    return None if (grid == free).all() else grid


def _place(faults: np.ndarray, labels: Labels) -> str:
    """Name the first True of a grid, along the modes in which it varies."""
    at = np.unravel_index(np.argmax(faults), faults.shape)
    varying = [mode for mode, size in enumerate(faults.shape) if size > 1]
    slices = ", ".join(labels.name_slices(mode, np.array([at[mode]])) for mode in varying)
    return f" at {slices}" if slices else ""
