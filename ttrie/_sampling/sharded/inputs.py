"""A user's Dask arrays, Dask frames and Zarr arrays, as Dask arrays whose chunks correspond."""

import math
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np

from ttrie._extras import is_instance
from ttrie._sampling.checks import check_partners, unmasked


def as_dask(value: Any, argument: str) -> Any:
    """Wrap `value` as a Dask array without reading it."""
    if isinstance(value, da.Array):
        return value
    if is_instance(value, "zarr", "Array"):
        return da.from_zarr(value)
    if is_instance(value, "dask.dataframe", "DataFrame"):
        nullable = {name: "float64" for name, kind in value.dtypes.items() if _is_nullable(kind)}
        return (value.astype(nullable) if nullable else value).to_dask_array()
    if is_instance(value, "dask.dataframe", "Series"):
        return (value.astype("float64") if _is_nullable(value.dtype) else value).to_dask_array()
    holes = argument == "array" and isinstance(value, np.ma.MaskedArray)
    return da.from_array(value if holes else unmasked(value, argument), name=False)


def measured(array: Any) -> Any:
    """Return `array` with known chunk sizes, which may take a pass over it."""
    # Dask stores the sizes in the array that it is given, so that must not be the user's.
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


def whole_rows(array: Any) -> Any:
    """Return `array` cut along its first axis only."""
    if math.isnan(math.prod(array.shape[1:])):
        array = measured(array)
    if math.prod(array.numblocks[1:]) == 1:
        return array
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def may_correspond(arrays: Mapping[str, Any]) -> bool:
    """Say whether the chunks may hold the same rows, as far as their sizes are known."""
    cuts = [array.chunks[0] for array in arrays.values()]
    known = {cut for cut in cuts if not math.isnan(sum(cut))}
    return len(known) <= 1 and len(set(map(len, cuts))) == 1


def aligned(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Cut all arrays at the same rows: those of the array with the most chunks."""
    arrays = {name: measured(array) for name, array in arrays.items()}
    for name, array in arrays.items():
        check_partners(name, array, arrays["values"])
    finest = max((array.chunks[0] for array in arrays.values()), key=len)
    cut = tuple(filter(None, finest)) or (0,)
    return {name: array.rechunk({0: cut}) for name, array in arrays.items()}


def corners(array: Any) -> list[list[int]]:
    """Return, per axis, the position at which each chunk begins."""
    return [np.cumsum([0, *sizes[:-1]]).tolist() for sizes in array.chunks]


def _is_nullable(kind: Any) -> bool:
    """Spot the numeric types of pandas and Arrow, which would convert to Python objects."""
    return not isinstance(kind, np.dtype) and getattr(kind, "kind", "O") in "biuf"
