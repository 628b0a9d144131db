"""NetCDF files, through xarray."""

import gc
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.xarrays import xarray_labels
from ttrie._data.files.variables import choose_variable, dense_contents, library_errors
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require
from ttrie._limits import check_dense

# Filled values may fall outside the range of the integers that the known ones were packed into.
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def _open(path: Path, name: str) -> Any:
    xarray = require("xarray", extra="tables")
    require("netCDF4", extra="tables")
    with library_errors(name, "NetCDF"):
        try:
            return xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        except ValueError:  # units such as "months since 2000" have no calendar
            return xarray.open_dataset(path, engine="netcdf4", decode_times=False)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    _check_length(path, name)
    with _open(path, name) as dataset:
        bounds = {item.attrs.get("bounds") for item in dataset.variables.values()}
        shapes = {
            key: item.shape
            for key, item in dataset.data_vars.items()
            if item.dtype.kind in "biufc" and key not in bounds
        }
        key = choose_variable(shapes, options.value, name)
        source = f"{name} ({key})"
        check_dense(shapes[key], source)
        with library_errors(name, "NetCDF"):
            array = dataset[key].load()
    missing = tuple(options.missing)
    if "_FillValue" not in array.encoding and array.dtype.kind == "f":
        missing += ("9.969209968386869e36",)  # what NetCDF leaves where nothing was written
    contents = dense_contents(array.to_numpy(), xarray_labels(array), missing, source)
    return replace(contents, form="netcdf", origin=partial(_fill, path, name, key))


def _check_length(path: Path, name: str) -> None:
    """The classic format has no checksum, and its library reads zeros past the end of a file."""
    with path.open("rb") as stream:
        if stream.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about closing the map of a file that failed
        with suppress(ValueError, TypeError, IndexError, KeyError):
            netcdf_file(path, mmap=True).close()
            return
        gc.collect()
    raise ValueError(f"{name} is cut short or damaged; copy it again")


def write_filled(contents: Contents, path: Path) -> None:
    contents.origin(contents.values, path)


def _fill(source: Path, name: str, key: str, values: np.ndarray, path: Path) -> None:
    """Copy the data set, with new values for one variable."""
    with _open(source, name) as dataset:
        filled = dataset[key].copy(data=values)
        filled.encoding = {k: v for k, v in filled.encoding.items() if k not in _PACKING}
        for limit in ("valid_range", "valid_min", "valid_max"):
            filled.attrs.pop(limit, None)  # readers would hide a filled value outside them
        dataset.assign({key: filled}).to_netcdf(path, engine="netcdf4")


def write_new(contents: Contents, path: Path) -> None:
    xarray = require("xarray", extra="tables")
    require("netCDF4", extra="tables")
    labels = contents.labels
    dims = [name.replace("/", "_") for name in labels.names]
    coords = {dim: axis.labels_at(np.arange(axis.size)) for dim, axis in zip(dims, labels.axes)}
    name = labels.value_name.replace("/", "_")
    xarray.DataArray(contents.values, coords, dims, name).to_netcdf(path, engine="netcdf4")
