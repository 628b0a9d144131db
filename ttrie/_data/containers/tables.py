"""Taking entries out of pandas and other tables, and putting them back."""

from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, from_columns, unique_names
from ttrie._data.containers.frames import numbers_of, row_in_table, split_table
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import index_axis


def frame_matrix(frame: Any) -> Contents:
    if any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        raise TypeError(
            "a DataFrame is taken as a matrix, but this one has columns that are not numbers; "
            "for a long table use Observations.from_table(frame, value=..., modes=...)"
        )
    names = [frame.index.name or "index", frame.columns.name or "columns"]
    axes = map(index_axis, unique_names(list(map(str, names))), frame.axes)
    columns = [numbers_of(name, cells, row_in_table) for name, cells in frame.items()]
    matrix = np.stack(columns, axis=1) if columns else np.empty(frame.shape)
    return Contents(Labels(tuple(axes)), matrix)


def table_contents(table: Any, value: Any = None, modes: Any = None) -> Contents:
    columns, values, name = split_table(table, value, modes, "the table", row_in_table)
    return from_columns(columns, values, str(name))


def like_column(series: Any, values: np.ndarray) -> Any:
    filled = type(series)(values, index=series.index, name=series.name)
    filled.attrs = dict(series.attrs)
    return filled.astype(series.dtype) if series.dtype.kind == "f" else filled


def like_frame(data: Any, filled: np.ndarray) -> Any:
    frame = data.copy()
    for k in np.flatnonzero(data.isna().any().to_numpy()):
        frame.isetitem(k, like_column(data.iloc[:, k], filled[:, k]).array)
    return frame
