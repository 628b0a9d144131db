"""Filling the holes of an array, and handing it back in its own container."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._api.complete import complete
from ttrie._api.observations import Observations
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import to_numpy
from ttrie._data.containers.arrays import is_sparse, rewrap, unwrap
from ttrie._data.containers.contents import Contents, densified
from ttrie._sampling.prediction import fill
from ttrie._solving.stopping import Status


def impute(array: Any, rank: int | Sequence[int] | None = None, **options: Any) -> Any:
    """Return a copy of `array` with its holes filled in. Known entries stay as they are.

    Parameters
    ----------
    array : array, masked array, DataArray, DataFrame, Series or SciPy sparse array
        Holes are NaN or masked entries, and those that a sparse array does not store.
        A `DataFrame` is a matrix; a `Series` with a `MultiIndex` is a long table.
        A Dask or Zarr array gives a lazy Dask array.
    rank, **options
        As for `complete`.

    Returns
    -------
    The same kind of container, with its labels and attributes.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.outer([1.0, 2.0, 3.0], [1.0, 10.0, 100.0])
    >>> table[1, 1] = np.nan
    >>> print(impute(table, rank=1)[1, 1].round(3))
    20.0
    """
    if isinstance(array, Observations):
        raise TypeError("array must be a dense array with holes; give Observations to complete")
    contents = unwrap(array)
    if contents is None:
        tensor = finished(complete(array, rank, **options))
        filled = fill(tensor.cores, tensor.modes, array)
        if not isinstance(array, np.ma.MaskedArray):
            return filled
        return np.ma.MaskedArray(filled, mask=False, fill_value=array.fill_value)
    if is_sparse(array):
        contents = densified(contents)
    tensor = finished(complete(Observations._from_contents(contents), rank, **options))
    return rewrap(array, filled_contents(contents, tensor).values)


def finished(result: Result) -> TensorTrain:
    """Return the fit, unless Ctrl-C cut it short: a bare array or file could not show that."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result.tensor


def filled_contents(contents: Contents, tensor: TensorTrain) -> Contents:
    if contents.indices is None:
        return replace(contents, values=fill(tensor.cores, tensor.modes, contents.values))
    holes = np.isnan(contents.values)
    predicted = to_numpy(tensor.at(contents.indices[holes]))
    values = contents.values.astype(predicted.dtype)
    values[holes] = predicted
    return replace(contents, values=values)
