"""Filling the holes of an array, and handing it back in its own container."""

from collections.abc import Sequence
from typing import Any

from ttrie._api.complete import complete
from ttrie._api.predictor import open_for_filling
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain
from ttrie._data.labels.messages import counted
from ttrie._solving.stopping import Status
from ttrie._warning import warn


def impute(array: Any, rank: int | Sequence[int] | None = None, **options: Any) -> Any:
    """Return a copy of `array` with its holes filled in. Known entries stay as they are.

    This is `complete`, then `TensorTrain.fill`. It warns if a limit stopped the fit.

    Parameters
    ----------
    array : array, masked array, DataArray, Dataset, DataFrame, Series or SciPy sparse array
        Holes are NaN or masked entries, and those that a sparse array does not store.
        The variables of a `Dataset` are fitted together; a `Series` with a `MultiIndex` is a
        long table. A Dask or Zarr array gives a lazy Dask array, and lazy xarray stays lazy.
    rank, **options
        As for `complete`, such as `bounds` and `where`.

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
    opened = open_for_filling(array)
    _ = opened.with_holes  # what is too large to fill is refused before the fit
    result = complete(opened, rank, **options)
    if result.status in (Status.MAX_ITER, Status.TIME_LIMIT):
        limit = result.status.name.lower()
        warn(
            f"{limit} stopped the fit after {counted(result.iterations, 'iteration')}, before it "
            f"had settled, so the fills may be poor; raise {limit}, or use complete to see how "
            "good they are"
        )
    return finished(result).fill(opened)


def finished(result: Result) -> TensorTrain:
    """Return the fit, unless Ctrl-C cut it short: a bare array or file could not show that."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result.tensor
