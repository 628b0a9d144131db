"""The one place that asks what kind of container a user gave."""

from functools import partial
from typing import Any

from ttrie._data.containers.arrays import is_sparse, open_array, open_sparse
from ttrie._data.containers.opened import Opened
from ttrie._data.containers.tables import frame_matrix, like_column, like_frame, table_contents
from ttrie._data.containers.xarrays import open_data_array, open_dataset
from ttrie._data.labels.axes import Labels
from ttrie._extras import is_instance


def unwrap(data: Any, fitted: Labels | None = None) -> Opened:
    """Open a container; one that is to be filled is read as suits the model's `fitted` labels."""
    if isinstance(data, Opened):
        return data
    if is_instance(data, "xarray", "DataArray"):
        return open_data_array(data, fitted)
    if is_instance(data, "xarray", "Dataset"):
        return open_dataset(data, fitted)
    if is_instance(data, "pandas", "DataFrame"):
        return Opened(frame_matrix(data), partial(like_frame, data))
    if is_instance(data, "pandas", "Series"):
        return Opened(table_contents(data), partial(like_column, data))
    return open_sparse(data) if is_sparse(data) else open_array(data)
