"""Putting fills into the holes of a frame's columns, each of which keeps its type."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ttrie._extras import is_instance, require


def refilled(data: Any, columns: Mapping[int, np.ndarray]) -> Any:
    """Copy a frame, with the holes of the columns at some positions taken from `columns`."""
    if is_instance(data, "pandas", "DataFrame"):
        frame = data.copy()
        for k, values in columns.items():
            if (series := data.iloc[:, k]).hasnans:
                frame.isetitem(k, refilled_series(series, values))
        return frame
    if is_instance(data, "polars", "DataFrame"):
        return data.with_columns(_in_polars(data.to_series(k), v) for k, v in columns.items())
    for k, values in columns.items():
        cells = _in_arrow(data.column(k), values)
        data = data.set_column(k, data.field(k).with_type(cells.type), cells)
    return data


def as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Take the nearest values that booleans or integers of this type can hold."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind not in "iu":
        return values.astype(dtype if dtype.kind == "f" else float)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up, past the limit, as floats.
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(values.astype(float)), limits.min, highest).astype(dtype)


def refilled_series(series: Any, values: np.ndarray) -> Any:
    holes = series.isna().to_numpy() & ~np.isnan(values)
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
    if series.dtype == object:  # as read_csv leaves booleans with holes
        known = {type(cell) for cell in series.dropna().iloc[:1000]}
        dtype = np.dtype(known.pop() if known in ({bool}, {np.bool_}, {int}) else float)
    elif not isinstance(dtype, np.dtype) or dtype.kind not in "biuf":
        if not holes.any():
            return series.copy()
        filled = type(series)(values, index=series.index, name=series.name)
        filled.attrs = dict(series.attrs)
        return filled.astype(series.dtype) if series.dtype.kind == "f" else filled
    filled = series.copy()
    if holes.any():
        filled.iloc[np.flatnonzero(holes)] = as_type(values[holes], dtype)
    return filled


def _in_polars(series: Any, values: np.ndarray) -> Any:
    polars = require("polars", extra="tables")
    if not (series.dtype.is_numeric() or series.dtype == polars.Boolean):
        series = series.cast(polars.Float64)  # a column with no value has no type to keep
    gaps = series.fill_nan(None) if series.dtype.is_float() else series
    holes = gaps.is_null().to_numpy() & ~np.isnan(values)
    fills = as_type(np.where(holes, values, 0), series.clear().to_numpy().dtype)
    return (
        polars.Series(series.name, fills).cast(series.dtype).zip_with(polars.Series(holes), series)
    )


def _in_arrow(cells: Any, values: np.ndarray) -> Any:
    arrow, compute = (require(name, extra="tables") for name in ("pyarrow", "pyarrow.compute"))
    if cells.null_count == len(cells) and not arrow.types.is_primitive(cells.type):
        cells = cells.cast("float64")
    holes = cells.is_null(nan_is_null=True).to_numpy() & ~np.isnan(values)
    fills = as_type(np.where(holes, values, 0), cells.slice(0, 0).to_numpy().dtype)
    return compute.if_else(holes, arrow.array(fills).cast(cells.type, safe=False), cells)
