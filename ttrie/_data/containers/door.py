"""The one place that asks what kind of container a user gave."""

from typing import Any

from ttrie._data.containers.arrays import is_sparse, open_array, open_sparse
from ttrie._data.containers.opened import Opened
from ttrie._data.containers.tables import open_frame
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
    if (frame := open_frame(data, fitted)) is not None:
        return frame
    return open_sparse(data) if is_sparse(data) else open_array(data)
