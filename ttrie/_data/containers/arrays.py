"""Arrays without labels: plain, masked, lazy and sparse."""

from functools import partial
from typing import Any

import numpy as np

from ttrie._arrays import as_array
from ttrie._data.containers.contents import Contents
from ttrie._data.containers.opened import Opened
from ttrie._data.labels.axes import Labels
from ttrie._extras import is_instance
from ttrie._sampling.sharded import is_lazy, on_dask


def open_array(data: Any) -> Opened:
    is_masked = isinstance(data, np.ma.MaskedArray)
    if is_lazy(data):
        inputs = on_dask("inputs")
        data = inputs.measured(inputs.as_dask(data, "array"))
    elif not is_masked:
        given, data = data, as_array(data)
        if not data.ndim:
            raise TypeError(
                f"data must be an array, a frame or an xarray object, got {type(given).__name__}; "
                "read a file first, and give a mapping of columns to Observations.from_table"
            )
    rewrap = partial(_masked_like, data) if is_masked else lambda filled: filled
    return Opened(Contents(Labels.numbered(data.shape), data), rewrap, labelled=False)


def _masked_like(original: np.ma.MaskedArray, filled: np.ndarray) -> np.ma.MaskedArray:
    mask = np.ma.getmaskarray(original) & np.isnan(filled)
    filled[mask] = original.data[mask]
    return np.ma.MaskedArray(filled, mask, fill_value=original.fill_value)


def is_sparse(data: object) -> bool:
    return any(is_instance(data, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def open_sparse(array: Any) -> Opened:
    indices, values = sparse_entries(array)
    contents = Contents(Labels.numbered(array.shape), values, indices)
    return Opened(contents, partial(_sparse_like, array), omits_holes=True)


def sparse_entries(array: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored entries, zeros included. Repeats add up, as they do in SciPy."""
    entries = array.tocoo(copy=True)
    entries.sum_duplicates()
    return np.stack(entries.coords, axis=1), entries.data


def _sparse_like(original: Any, filled: np.ndarray) -> Any:
    """Store every entry that is not a hole, zeros included, in the class of `original`."""
    from scipy.sparse import coo_array

    coords = np.nonzero(~np.isnan(filled))
    return type(original)(coo_array((filled[coords], coords), shape=filled.shape))
