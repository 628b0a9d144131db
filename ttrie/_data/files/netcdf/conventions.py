"""What the CF conventions say of a variable: its holes, its packing and its coordinates."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._data.containers.contents import unique_names
from ttrie._data.files.storage import Storage
from ttrie._data.files.variables import Variable
from ttrie._data.labels.axes import Axis
from ttrie._data.labels.columns import index_axis
from ttrie._data.labels.messages import counted, note
from ttrie._extras import require

# Attributes that name the variables which describe a variable, and are not data themselves.
_REFERENCES = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")


def measurements(variables: Mapping[str, Any]) -> list[str]:
    """List the variables of numbers that are not coordinates, bounds, flags or times."""
    described: set[str] = set()
    for variable in variables.values():
        for holder in (variable, variable.group()):
            for key in set(_REFERENCES).intersection(holder.ncattrs()):
                described.update(filter(variable.name.__ne__, str(holder.getncattr(key)).split()))
    return [
        key
        for key, variable in variables.items()
        if isinstance(variable.datatype, np.dtype)
        and variable.dtype.kind in "iuf"
        and variable.name not in (*described, *variable.dimensions)
        and " since " not in str(attributes(variable).get("units"))
    ]


def attributes(variable: Any) -> dict[str, Any]:
    return {key: variable.getncattr(key) for key in variable.ncattrs()}


def stored_array(variable: Any) -> np.ndarray:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[...])


def decode(variable: Any, source: str) -> Variable:
    stored = stored_array(variable)
    names = unique_names(variable.dimensions)
    axes = tuple(map(_axis, names, variable.get_dims(), stored.shape))
    if stored.dtype.kind not in "iuf":
        return Variable(stored, axes, Storage(stored.dtype))
    given = attributes(variable)
    stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
    if stored.dtype.kind == "i" and str(given.get("_Unsigned")).lower() == "true":
        stored = stored.view(f"u{stored.itemsize}")
    scale, offset = (
        next(iter(_numbers(given.get(key))), default)
        for key, default in (("scale_factor", 1), ("add_offset", 0))
    )
    if not (scale and np.isfinite([scale, offset]).all()):
        raise ValueError(f"its scale_factor is {scale} and its add_offset {offset}")
    is_single = np.result_type(stored.dtype, scale, offset) == np.float32
    precision: Any = np.float32 if is_single else np.float64
    storage = Storage(stored.dtype, precision(scale), precision(offset))
    storage = replace(storage, markers=_markers(variable, given, storage))
    marked = storage.is_hole(stored)
    storage = _with_valid_range(storage, given, stored[~marked], source)
    holes = storage.is_hole(stored)
    values = storage.unpack(np.where(holes, np.nan, stored.astype(precision, copy=False)))
    if stored.itemsize == 1 and "_FillValue" not in given:
        doubtful = values[~holes & (stored == _default_fill(variable))]
        if len(doubtful):
            note(
                f"{source}: took {counted(len(doubtful), 'value')} of {doubtful[0]} for data, as "
                f"bytes have no default fill value; if they are holes, pass --missing {doubtful[0]}"
            )
    return Variable(values, axes, storage)


def _numbers(attribute: Any) -> np.ndarray:
    """Return an attribute's numbers; some programs write them as text."""
    array = np.atleast_1d(attribute)
    if array.dtype.kind in "iuf":
        return array
    try:
        return np.array(str(attribute).replace(",", " ").replace("f", " ").split(), float)
    except ValueError:
        return np.empty(0)


def _as_stored(numbers: np.ndarray, dtype: np.dtype) -> list[Any]:
    """Give numbers the variable's precision, and its reading of the sign bit."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.astype(dtype).tolist()
    if dtype.kind == "u" and numbers.dtype.kind == "i":
        return [n + (n < 0) * 2 ** (8 * dtype.itemsize) for n in numbers.tolist()]
    return numbers.tolist()


def _default_fill(variable: Any) -> np.ndarray:
    defaults = require("netCDF4", extra="tables").default_fillvals
    return np.array(defaults[variable.dtype.str[1:]], variable.dtype)


def _markers(variable: Any, given: Mapping[str, Any], storage: Storage) -> tuple[float, ...]:
    """The fill value, or else the default for the type, and every missing_value."""
    fill = given.get("_FillValue")
    if fill is None and variable.dtype.itemsize > 1:  # all 256 values of a byte may be data
        fill = _default_fill(variable)
    markers = [
        marker
        for attribute in (fill, given.get("missing_value"))
        for marker in _as_stored(_numbers(attribute), storage.dtype)
        if marker == marker
    ]
    if not storage.is_whole:
        return tuple(markers)
    info = np.iinfo(storage.dtype)
    return tuple(int(m) for m in markers if info.min <= m <= info.max and m == int(m))


def _with_valid_range(
    storage: Storage, given: Mapping[str, Any], stored: np.ndarray, source: str
) -> Storage:
    """Limit `storage` to the valid range. `stored` has the entries that no marker hides."""
    ends = [_numbers(given.get(key))[:1] for key in ("valid_min", "valid_max")]
    if len(both := _numbers(given.get("valid_range"))) == 2:
        ends = [both[:1], both[1:]]
    low, high = (
        next((end for end in _as_stored(numbers, storage.dtype) if end == end), default)
        for numbers, default in zip(ends, (-np.inf, np.inf))
    )

    def within(low: float, high: float) -> tuple[Storage, int]:
        if storage.is_whole and float in (type(low), type(high)):
            low, high = np.ceil(low), np.floor(high)
        limited = replace(storage, low=low, high=high)
        return limited, int(np.count_nonzero(limited.is_hole(stored)))

    limited, hidden = within(low, high)
    # CF gives the range in stored units. Reanalyses are known to give it unpacked, as real numbers,
    # which shows in that it would hide most of the data, or is no range of integers.
    if storage.is_whole and any(end.size and end.dtype.kind == "f" for end in ends):
        info = np.iinfo(storage.dtype)
        is_odd = any(e % 1 or not info.min <= e <= info.max for e in (low, high) if abs(e) < np.inf)
        packed = sorted((end - float(storage.offset)) / float(storage.scale) for end in (low, high))
        other, fewer = within(*packed)
        if is_odd or 2 * fewer < len(stored) < 2 * hidden:
            limited, hidden = other, fewer
    if hidden:
        note(f"{source}: took {counted(hidden, 'value')} outside the valid range for holes")
    return limited


def _axis(name: str, dimension: Any, size: int) -> Axis:
    """Label a mode by its coordinate variable, which xarray decodes."""
    xarray = require("xarray", extra="tables")
    variable = dimension.group().variables.get(dimension.name)
    if variable is None or variable.dimensions[:1] != (dimension.name,):
        return Axis(name, size)
    given = attributes(variable)
    raw = xarray.Dataset({"labels": (variable.dimensions, stored_array(variable), given)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about dates that only cftime holds
        try:
            labels = xarray.decode_cf(raw, decode_timedelta=False)["labels"].load()
        except (ValueError, OverflowError):  # units such as "months since 2000" have no calendar
            labels = xarray.decode_cf(raw, decode_times=False)["labels"]
    if labels.shape != (size,):
        return Axis(name, size)
    return index_axis(name, labels.variable.to_index())
