"""A model's entries at a user's indices, or in the holes of a user's array."""

from typing import Any

import numpy as np

from ttrie._arrays import Array, like, moved, namespace, to_numpy
from ttrie._sampling.checks import beside, check_indices, real_array
from ttrie._sampling.dense import known_entries
from ttrie._sampling.domain import grid_at
from ttrie._sampling.estimate import Estimate
from ttrie._sampling.passes import Engine
from ttrie._sampling.sharded import is_lazy, on_dask

# A few entries do not repay compiling.
_FEW = 1000


def predict(estimate: Estimate, indices: Any, threads: int | None = None) -> Array:
    """Check `(m, d)` indices and return the entries there."""
    if is_lazy(indices):
        return on_dask("prediction").predict(estimate, indices)
    reference = estimate.cores[0]
    columns = check_indices(beside(indices, reference, "indices"), estimate.shape)
    few = namespace(reference) is np and columns[0].shape[0] <= _FEW
    return estimate.at(columns, Engine(tuned=not few, threads=threads))


def fill(estimate: Estimate, array: Any) -> Array:
    """Return a plain copy of an array, with the holes filled in the cells that exist."""
    if is_lazy(array):
        return on_dask("prediction").fill(estimate, array)
    if 0 in array.shape:
        return real_array(array, "array")
    data, known = known_entries(array)
    xp = namespace(data)
    # The array is dense already, so a second one of its size is affordable, and far faster.
    fills = estimate.dense(data)
    if estimate.domain.where is not None:
        fills = xp.where(moved(estimate.domain.where, data), fills, like(np.nan, data))
    return xp.where(known, data, fills)


def fill_listed(estimate: Estimate, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Do as `fill`, for the `(m,)` values at `(m, d)` indices."""
    filled = real_array(values, "values").copy()
    holes = np.isnan(filled)
    if estimate.domain.where is not None:
        holes &= grid_at(estimate.domain.where, list(indices.T))
    filled[holes] = to_numpy(predict(estimate, indices[holes]))
    return filled
