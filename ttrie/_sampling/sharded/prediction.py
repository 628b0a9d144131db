"""Predictions as Dask arrays, each chunk of which is computed only when it is asked for."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
from dask.array.utils import meta_from_array

from ttrie._arrays import Array, Cores, zeros
from ttrie._sampling import prediction
from ttrie._sampling.checks import RowError, check_table, real_array
from ttrie._sampling.sharded import inputs
from ttrie._sampling.sharded.tasks import Held


def predict(cores: Cores, modes: Sequence[int], indices: Any) -> Any:
    """Do as `prediction.predict`, chunk by chunk."""
    indices = inputs.whole_rows(inputs.as_dask(indices, "indices"))
    check_table(indices, [cores[modes.index(mode)].shape[1] for mode in range(len(modes))])
    train = _in_graph(cores, modes, inputs.corners(indices)[0])
    return indices.map_blocks(_predict_chunk, train, drop_axis=1, meta=zeros(0, cores[0]))


def fill(cores: Cores, modes: Sequence[int], array: Any) -> Any:
    """Do as `prediction.fill`, chunk by chunk."""
    array = inputs.measured(inputs.as_dask(array, "array"))
    blank = meta_from_array(array)
    blank = real_array(getattr(blank, "filled", lambda: blank)(), "array")
    return array.map_blocks(_fill_chunk, _in_graph(cores, modes, inputs.corners(array)), meta=blank)


def _in_graph(*parts: Any) -> Any:
    """Store `parts` in the graph once, rather than once for each chunk."""
    return dask.delayed(partial(Held, parts), name="ttrie-cores", pure=False)()


def _predict_chunk(indices: Array, train: Held, block_id: Any = None) -> Array:
    cores, modes, first_rows = train.item
    try:
        return prediction.predict(cores, modes, indices, threads=1)
    except RowError as error:
        if math.isnan(first := first_rows[block_id[0]]):
            raise RowError(f"indices, chunk {block_id[0]}", error.row, error.fault) from None
        raise error.shifted(int(first)) from None


def _fill_chunk(block: Array, train: Held, block_id: Any = None) -> Array:
    if 0 in block.shape:
        return real_array(block, "array")
    cores, modes, corners = train.item
    starts = [corner[k] for corner, k in zip(corners, block_id)]
    parts = [core[:, starts[k] : starts[k] + block.shape[k], :] for core, k in zip(cores, modes)]
    return prediction.fill(parts, modes, block)
