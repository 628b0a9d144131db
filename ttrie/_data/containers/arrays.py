"""Taking arrays out of their containers, and putting them back."""

from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.tables import frame_matrix, like_column, like_frame, table_contents
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import index_axis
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


def xarray_labels(array: Any) -> Labels:
    axes = [
        index_axis(str(dim), array.indexes[dim]) if dim in array.indexes else Axis(str(dim), size)
        for dim, size in zip(array.dims, array.shape)
    ]
    return Labels(tuple(axes), "value" if array.name is None else str(array.name))


def unwrap(data: Any) -> Contents | None:
    """Open a labelled or sparse container; return None for anything else."""
    if is_instance(data, "xarray", "DataArray"):
        return Contents(xarray_labels(data), data.data)
    if is_instance(data, "xarray", "Dataset"):
        raise TypeError(f"pass one variable of the Dataset, one of {list(data.data_vars)}")
    if is_instance(data, "pandas", "DataFrame"):
        return frame_matrix(data)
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
        return like_frame(data, filled)
    if is_instance(data, "pandas", "Series"):
        return like_column(data, filled)
    return sparse_like(data, filled)
