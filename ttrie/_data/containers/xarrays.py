"""xarray's `DataArray` and `Dataset`. Those that Dask backs stay lazy."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._arrays import namespace
from ttrie._data.containers.contents import Contents, unique_names
from ttrie._data.containers.opened import Opened
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import axis_of, index_axis, text_array
from ttrie._data.labels.messages import listed, note, shown
from ttrie._sampling.sharded import is_lazy

# What an encoding says of integers on disk; Zarr's codecs are tied to the type too.
_PACKING = {"dtype", "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value"}
_PACKING |= {"fill_value", "filters", "serializer"}
_VALID = ("valid_min", "valid_max", "valid_range")


def xarray_labels(array: Any) -> Labels:
    axes = [
        index_axis(str(dim), array.indexes[dim]) if dim in array.indexes else Axis(str(dim), size)
        for dim, size in zip(array.dims, array.shape)
    ]
    return Labels(tuple(axes), "value" if array.name is None else str(array.name))


def _data_labels(array: Any, fitted: Labels | None) -> Labels:
    """Label data. Only a fit needs to know where slices lie, which may take reading."""
    labels = xarray_labels(array)
    if fitted is not None:
        return labels
    pairs = zip(array.dims, labels.axes)
    axes = (axis if dim in array.indexes else _placed(axis, dim, array) for dim, axis in pairs)
    return replace(labels, axes=tuple(axes))


def _placed(axis: Axis, dim: Any, array: Any) -> Axis:
    """Place the slices of a dimension that has no index, if just one coordinate along it can."""
    along = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "fMmO"]
    found = [axis_of(str(c.name), c.to_numpy()) for c in along]
    found = [other for other in found if other.coordinates is not None]
    found = [other for other in found if other.is_time] or found
    if len(found) != 1:
        return axis
    return replace(axis, ordered=found[0].ordered, positions=found[0].coordinates)


def open_data_array(array: Any, fitted: Labels | None = None) -> Opened:
    whole = _with_selected_modes(array, fitted)
    if (variables := _fitted_variables(whole, [array.name], fitted)) is not None:
        whole = whole.expand_dims({variables.name: [str(array.name)]})
    contents = Contents(_data_labels(whole, fitted), whole.data)
    return Opened(contents, lambda filled: _like(array, filled, array.dims))


def open_dataset(dataset: Any, fitted: Labels | None = None) -> Opened:
    """Stack the variables of one grid along a first mode; a lone one needs no such mode."""
    variables = _fitted_variables(dataset, list(dataset.data_vars), fitted)
    names = _variables_to_fill(dataset, variables, fitted)
    _note_other_holes(dataset, names)
    dims = dataset[names[0]].dims
    arrays = [_with_selected_modes(dataset[name].transpose(*dims), fitted) for name in names]
    labels = _data_labels(arrays[0], fitted)
    stacked = variables is not None or len(names) > 1
    if stacked:
        mode = variables.name if variables else unique_names([*labels.names, "variable"])[-1]
        axis = Axis(mode, len(names), text_array(map(str, names)), ordered=False)
        labels = Labels((axis, *labels.axes))

    def rewrap(filled: Any) -> Any:
        copy = dataset.copy(deep=True)
        for k, name in enumerate(names):
            if dataset[name].dtype.kind == "f":  # integers have no holes
                values = filled[k] if stacked else filled
                copy[name] = _like(dataset[name].variable, values, dims)
        return copy

    return Opened(Contents(labels, _stack(arrays) if stacked else arrays[0].data), rewrap)


def _stack(arrays: list[Any]) -> Any:
    """Join variables; if some are lazy, all are cut like the first of those."""
    lazy = next((array for array in arrays if is_lazy(array.data)), None)
    if lazy is not None:
        return np.stack([array.chunk(dict(zip(lazy.dims, lazy.chunks))).data for array in arrays])
    return namespace(arrays[0].data).stack([array.data for array in arrays])


def _with_selected_modes(array: Any, fitted: Labels | None) -> Any:
    """Bring back the modes of a model that `sel` has turned into scalar coordinates."""
    names = () if fitted is None else fitted.names
    return array.expand_dims([n for n in names if n in array.coords and not array[n].ndim])


def _fitted_variables(data: Any, names: list[Any], fitted: Labels | None) -> Axis | None:
    """Return the mode of a model whose labels are names of variables, if it has one."""
    for axis in () if fitted is None else fitted.axes:
        is_free = axis.name not in data.dims and axis.name not in data.coords
        if is_free and axis.values is not None and set(map(str, names)) & set(axis.values):
            return axis
    return None


def _variables_to_fill(dataset: Any, variables: Axis | None, fitted: Labels | None) -> list[Any]:
    """Choose the model's variables, or else those on the grid that holds the most readings."""
    names = _readings(dataset)
    if variables is not None and variables.values is not None:
        names = [name for name in names if str(name) in variables.values]
    elif fitted is not None and fitted.value_name in map(str, names):
        names = [name for name in names if str(name) == fitted.value_name]
    if not names:
        raise ValueError(
            f"the Dataset has no variable of numbers to fill among {listed(dataset.data_vars)}; "
            "convert one to floating point, with NaN for its holes"
        )
    grids = defaultdict(list)
    for name in names:
        grids[frozenset(dataset[name].dims)].append(name)
    return max(grids.values(), key=lambda group: len(group) * math.prod(dataset[group[0]].shape))


def _readings(dataset: Any) -> list[Any]:
    """List the variables of numbers, other than CF's flags and bounds of cells."""
    edges = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in dataset.variables.values()}
    return [
        name
        for name, array in dataset.data_vars.items()
        if array.ndim
        and array.dtype.kind in "iuf"
        and name not in edges
        and "flag_meanings" not in array.attrs
    ]


def _note_other_holes(dataset: Any, names: list[Any]) -> None:
    """Name the variables that will keep their holes. A lazy one is not read to find out."""
    others = [dataset[name] for name in _readings(dataset) if name not in names]
    floats = [array for array in others if array.dtype.kind == "f"]
    if left := [array.name for array in floats if is_lazy(array.data) or array.isnull().any()]:
        note(
            f"only {listed(names)} of the Dataset are fitted together, so any holes in "
            f"{listed(left)} stay; fill those by themselves, as in dataset[{shown(left[0])}]"
        )


def _like(original: Any, filled: Any, dims: tuple[Any, ...]) -> Any:
    """Copy `original` with new values, whose last axes are `dims` and any others of size 1."""
    filled = filled[(0,) * (filled.ndim - len(dims)) + (...,)]
    if dims != original.dims:
        filled = filled.transpose(tuple(map(dims.index, original.dims)))
    if original.dtype.kind == "f" and filled.dtype != original.dtype:
        filled = filled.astype(original.dtype)
    if is_lazy(filled):  # Zarr refuses chunks that straddle those of the encoding
        filled = filled.rechunk(original.chunks or -1)
    return _unpacked(original.copy(data=filled))


def _unpacked(array: Any) -> Any:
    """Forget a packing into integers, in which a fill would be rounded, or wrap round."""
    packing = array.encoding
    if np.dtype(packing.get("dtype", float)).kind not in "iu":
        return array
    array.encoding = {key: value for key, value in packing.items() if key not in _PACKING}
    for key in _VALID:  # CF gives these in packed units
        limit = np.asarray(array.attrs.get(key, np.nan))
        if limit.dtype.kind in "iu":
            if packing.get("_Unsigned") == "true":
                limit = limit.astype(f"u{np.dtype(packing['dtype']).itemsize}")
            limit = limit.astype(array.dtype) * packing.get("scale_factor", 1)
            array.attrs[key] = (limit + packing.get("add_offset", 0)).astype(array.dtype)
    return array
