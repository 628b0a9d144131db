"""Predictions as Dask arrays, each chunk of which is computed only when it is asked for."""

import math
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from ttrie._arrays import Array, zeros
from ttrie._sampling import prediction
from ttrie._sampling.checks import RowError, check_table, real_array
from ttrie._sampling.estimate import Estimate
from ttrie._sampling.sharded import inputs
from ttrie._sampling.sharded.tasks import Held


def predict(estimate: Estimate, indices: Any) -> Any:
    """Do as `prediction.predict`, chunk by chunk."""
    indices = inputs.whole_rows(inputs.as_dask(indices, "indices"))
    check_table(indices, estimate.shape)
    train = _in_graph(estimate, inputs.corners(indices)[0])
    return indices.map_blocks(_predict_chunk, train, drop_axis=1, meta=zeros(0, estimate.cores[0]))


def fill(estimate: Estimate, array: Any) -> Any:
    """Do as `prediction.fill`, chunk by chunk."""
    array = inputs.measured(inputs.as_dask(array, "array"))
    blank = meta_from_array(array)
    blank = real_array(getattr(blank, "filled", lambda: blank)(), "array")
    return array.map_blocks(_fill_chunk, _in_graph(estimate, inputs.corners(array)), meta=blank)


def broadcast(grid: np.ndarray, array: Any) -> Any:
    """Return a grid in the shape and chunks of `array`, without forming it."""
    chunks = [cut if size > 1 else (1,) for size, cut in zip(grid.shape, array.chunks)]
    return da.broadcast_to(da.from_array(grid, tuple(chunks)), array.shape, array.chunks)


def _in_graph(*parts: Any) -> Any:
    """Store `parts` in the graph once, rather than once for each chunk."""
    return dask.delayed(partial(Held, parts), name="ttrie-cores", pure=False)()


def _predict_chunk(indices: Array, train: Held, block_id: Any = None) -> Array:
    estimate, first_rows = train.item
    try:
        return prediction.predict(estimate, indices, threads=1)
    except RowError as error:
        if math.isnan(first := first_rows[block_id[0]]):
            raise RowError(f"indices, chunk {block_id[0]}", error.row, error.fault) from None
        raise error.shifted(int(first)) from None


def _fill_chunk(block: Array, train: Held, block_id: Any = None) -> Array:
    estimate, corners = train.item
    starts = [corner[k] for corner, k in zip(corners, block_id)]
    picks = [slice(start, start + size) for start, size in zip(starts, block.shape)]
    return prediction.fill(estimate.part(picks), block)
