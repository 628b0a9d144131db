"""NetCDF files of every version, through netCDF4."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, unique_names
from ttrie._data.files.netcdf.classic import check_length
from ttrie._data.files.netcdf.conventions import attributes, decode, measurements, stored_array
from ttrie._data.files.variables import (
    Patch,
    Variable,
    choose_variables,
    library_errors,
    new_variables,
    patches,
    read_variables,
)
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require

_SHARED_WITH_INTERVALS = ("units", "coordinates", "grid_mapping")
_ROUNDS_WHEN_WRITING = "least_significant_digit"


def _open(path: Path, mode: str = "r") -> Any:
    return require("netCDF4", extra="tables").Dataset(path.resolve(), mode)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    check_length(path, name)
    with library_errors(name, "NetCDF"):
        file = _open(path)
    with file:
        with library_errors(name, "NetCDF"):
            variables = dict(_variables_below(file))
            shapes = {key: variable.shape for key, variable in variables.items()}
            likely = {key: shapes[key] for key in measurements(variables)}
        at_top = {key: shape for key, shape in likely.items() if "/" not in key and len(shape) > 1}

        def load(key: str) -> Variable:
            with library_errors(f"{name} ({key})", "NetCDF"):
                return decode(variables[key], f"{name} ({key})")

        keys = choose_variables(shapes, at_top or likely, options, name)
        return replace(read_variables(path, name, options, keys, shapes, load), form="netcdf")


def _variables_below(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, variable in group.variables.items():
        yield prefix + key, variable
    for key, child in group.groups.items():
        yield from _variables_below(child, f"{prefix}{key}/")


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    if interval and _is_plain_hdf5(contents.origin.path):
        raise ValueError(
            f"{contents.origin.slots[0].source}: NetCDF's library cannot add variables to this "
            "HDF5 file; rewrite it with nccopy, or write the interval to another format"
        )
    contents.origin.announce()


def write_filled(contents: Contents, path: Path) -> None:
    shutil.copyfile(contents.origin.path, path)
    if _is_plain_hdf5(path):
        with require("h5py", extra="tables").File(path, "r+") as file:
            for patch in patches(contents):
                file[patch.key][...] = _patched(file[patch.key][...], patch)
        return
    keys = [slot.key for slot in contents.origin.slots]
    with _without_rounding(path, keys), _open(path, "r+") as file:
        for patch in patches(contents):
            variable = file[patch.key]
            variable[...] = _patched(stored_array(variable), patch)
            _add_interval(variable, patch)


def _patched(stored: np.ndarray, patch: Patch) -> np.ndarray:
    stored[patch.at] = patch.fills  # an _Unsigned fill keeps its bits
    return stored


def _is_plain_hdf5(path: Path) -> bool:
    """NetCDF's library reads any HDF5 file, but changes only those that record creation order."""
    with path.open("rb") as stream:
        if stream.read(3) == b"CDF":
            return False
    with require("h5py", extra="tables").File(path, "r") as file:
        return not file["/"].id.get_create_plist().get_link_creation_order()


@contextmanager
def _without_rounding(path: Path, keys: list[str]) -> Iterator[None]:
    """Hide the attribute that makes netCDF4 round all it writes, known values included."""

    def rename(old: str, new: str) -> None:
        with _open(path, "r+") as file:
            for key in keys:
                if old in file[key].ncattrs():
                    file[key].renameAttribute(old, new)

    rename(_ROUNDS_WHEN_WRITING, _ROUNDS_WHEN_WRITING.upper())
    yield
    rename(_ROUNDS_WHEN_WRITING.upper(), _ROUNDS_WHEN_WRITING)


def _add_interval(variable: Any, patch: Patch) -> None:
    group, given = variable.group(), attributes(variable)
    taken = [*group.variables, *group.groups, *group.dimensions]
    ends = replace(patch, key=variable.name).ends(taken)
    compression = "zlib" if (variable.filters() or {}).get("complevel") else None
    for (key, values), side in zip(ends.items(), ("lower", "upper")):
        end = group.createVariable(
            key, values.dtype, variable.get_dims(), compression, fill_value=np.nan
        )
        end.setncatts({key: given[key] for key in _SHARED_WITH_INTERVALS if key in given})
        end.long_name = f"{side} end of the interval for {variable.name}"
        end[...] = values


def write_new(contents: Contents, path: Path) -> None:
    xarray = require("xarray", extra="tables")
    require("netCDF4", extra="tables")
    labels = contents.labels
    *dims, key = unique_names([n.replace("/", "_") for n in (*labels.names, labels.value_name)])
    coords = {dim: axis.labels_at(np.arange(axis.size)) for dim, axis in zip(dims, labels.axes)}
    variables = {name: (dims, array) for name, array in new_variables(contents, key).items()}
    xarray.Dataset(variables, coords).to_netcdf(path, engine="netcdf4")
