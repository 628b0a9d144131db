"""Taking arrays out of xarray, pandas and SciPy containers, and putting them back."""

from typing import Any

import numpy as np

from ttrie._data.columns import label_array
from ttrie._data.contents import Contents, from_columns, unique_names
from ttrie._data.frames import numbers_of, row_in_table, split_table
from ttrie._data.labels import Axis, Labels
from ttrie._extras import is_instance


def is_sparse(data: object) -> bool:
    return any(is_instance(data, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def sparse_entries(array: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored entries, zeros included. Repeats add up, as they do in SciPy."""
    entries = array.tocoo(copy=True)
    entries.sum_duplicates()
    return np.stack(entries.coords, axis=1), entries.data


def sparse_like(original: Any, dense: np.ndarray) -> Any:
    """Store every entry of `dense`, zeros included, in the class of `original`."""
    from scipy.sparse import coo_array

    coords = np.unravel_index(np.arange(dense.size), dense.shape)
    return type(original)(coo_array((dense.ravel(), coords), shape=dense.shape))


def _axis(name: str, coordinate: Any) -> Axis:
    """Label a mode by a pandas index. Repeated labels name no one slice, so they are left out."""
    if not coordinate.is_unique or (coordinate.nlevels == 1 and coordinate.hasnans):
        return Axis(name, len(coordinate))
    values = label_array(coordinate.to_numpy())
    if len(np.unique(values)) < len(values):
        return Axis(name, len(values))
    is_sorted = coordinate.is_monotonic_increasing or coordinate.is_monotonic_decreasing
    has_order = values.dtype.kind in "iufMm" or is_instance(coordinate, "xarray", "CFTimeIndex")
    has_order |= bool(getattr(coordinate.dtype, "ordered", False))
    # Text may stand in a meaningful order, as month names do: that is left to the data.
    return Axis(name, len(values), values, ordered=bool(is_sorted) if has_order else None)


def xarray_labels(array: Any) -> Labels:
    axes = [
        _axis(str(dim), array.indexes[dim]) if dim in array.indexes else Axis(str(dim), size)
        for dim, size in zip(array.dims, array.shape)
    ]
    return Labels(tuple(axes), "value" if array.name is None else str(array.name))


def _frame_matrix(frame: Any) -> Contents:
    if any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        raise TypeError(
            "a DataFrame is taken as a matrix, but this one has columns that are not numbers; "
            "for a long table use Observations.from_table(frame, value=..., modes=...)"
        )
    names = [frame.index.name or "index", frame.columns.name or "columns"]
    axes = map(_axis, unique_names(list(map(str, names))), frame.axes)
    columns = [numbers_of(name, cells, row_in_table) for name, cells in frame.items()]
    matrix = np.stack(columns, axis=1) if columns else np.empty(frame.shape)
    return Contents(Labels(tuple(axes)), matrix)


def table_contents(table: Any, value: Any = None, modes: Any = None) -> Contents:
    columns, values, name = split_table(table, value, modes, "the table", row_in_table)
    return from_columns(columns, values, str(name))


def unwrap(data: Any) -> Contents | None:
    """Open a labelled or sparse container; return None for anything else."""
    if is_instance(data, "xarray", "DataArray"):
        return Contents(xarray_labels(data), data.data)
    if is_instance(data, "xarray", "Dataset"):
        raise TypeError(f"pass one variable of the Dataset, one of {list(data.data_vars)}")
    if is_instance(data, "pandas", "DataFrame"):
        return _frame_matrix(data)
    if is_instance(data, "pandas", "Series"):
        return table_contents(data)
    if is_sparse(data):
        indices, values = sparse_entries(data)
        return Contents(Labels.numbered(data.shape), values, indices)
    return None


def plain_mask(mask: Any, data: Any) -> Any:
    """Line a labelled mask up with `data`, and drop its labels."""
    if all(is_instance(array, "xarray", "DataArray") for array in (mask, data)):
        aligned = mask.reindex_like(data, fill_value=False).broadcast_like(data)
        return aligned.transpose(*data.dims).data
    if all(is_instance(array, "pandas", "DataFrame") for array in (mask, data)):
        return mask.reindex(index=data.index, columns=data.columns, fill_value=False).to_numpy()
    return mask


def rewrap(data: Any, filled: Any) -> Any:
    """Put `filled` into a container like `data`, which `unwrap` opened."""
    if is_instance(data, "xarray", "DataArray"):
        return data.copy(data=filled)
    if is_instance(data, "pandas", "DataFrame"):
        frame = data.copy()
        for k in np.flatnonzero(data.isna().any().to_numpy()):
            frame.isetitem(k, _like_column(data.iloc[:, k], filled[:, k]).array)
        return frame
    if is_instance(data, "pandas", "Series"):
        return _like_column(data, filled)
    return sparse_like(data, filled)


def _like_column(series: Any, values: np.ndarray) -> Any:
    filled = type(series)(values, index=series.index, name=series.name)
    filled.attrs = dict(series.attrs)
    return filled.astype(series.dtype) if series.dtype.kind == "f" else filled
