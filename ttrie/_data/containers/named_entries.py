"""The entries that a table, or one keyword per mode, names by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ttrie._data.containers.contents import find_column
from ttrie._data.containers.frames import named_columns, row_in_table
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import Column, column_of
from ttrie._data.labels.lookup import locate
from ttrie._data.labels.messages import listed
from ttrie._data.labels.options import ReadOptions


def locate_table(labels: Labels, table: Any, keywords: Mapping[str, Any]) -> np.ndarray:
    """Return the `(m, d)` indices that a table and keywords name; `(d,)` if all are single."""
    if strange := [name for name in keywords if name not in labels.names]:
        raise ValueError(f"there is no mode {listed(strange)}; they are {listed(labels.names, 20)}")
    given = dict(keywords)
    if absent := [name for name in labels.names if name not in given]:
        if table is None:
            raise ValueError(f"give labels for {listed(absent, 20)} too, by keyword or in a table")
        is_mapping = isinstance(table, Mapping)
        names, cells = (list(table), list(table.values())) if is_mapping else named_columns(table)
        given |= {name: cells[find_column(names, name, "the table")] for name in absent}
    several = {name: cells for name, cells in given.items() if _is_column(cells)}
    several = dict(zip(*named_columns(several)))
    rows = max(map(len, several.values()), default=1)
    if not rows:
        return np.empty((0, len(labels.axes)), np.int64)
    columns = []
    for name in labels.names:
        cells = several.get(name, [np.asarray(given[name])[()]])
        column = column_of(name, cells, row_in_table)
        columns.append(Column(name, column.distinct, np.broadcast_to(column.codes, rows)))
    indices = locate(labels, columns, row_in_table, ReadOptions())
    return indices if several else indices[0]


def _is_column(cells: Any) -> bool:
    is_text = isinstance(cells, str | bytes)
    return not is_text and hasattr(cells, "__len__") and getattr(cells, "ndim", 1) > 0
