"""Long tables in Dask frames. Only the distinct labels come to the client."""

from collections.abc import Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from ttrie._data.containers.contents import with_holes
from ttrie._data.containers.frames import choose_columns, numbers_of
from ttrie._data.containers.modes import likely_modes
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import column_of
from ttrie._data.labels.lookup import locate
from ttrie._data.labels.options import ReadOptions
from ttrie._sampling.sharded import on_dask


class LazyEntries(NamedTuple):
    """The known entries: a Dask frame of indices, a Dask series of values, and their labels."""

    indices: Any
    values: Any
    labels: Labels


def lazy_entries(
    frame: Any, options: ReadOptions, source: str, *, guess_modes: bool = False
) -> LazyEntries:
    frame = _with_index_as_columns(frame)
    value, modes = choose_columns(list(frame.columns), options.value, options.modes, source)
    key = frame.columns[value]
    keys = {title: frame.columns[k] for title, k in modes.items()}
    uniques = (frame[k].unique() for k in keys.values())
    rows, *distinct = on_dask("loading").computed("reading labels", frame.shape[0], *uniques)
    if not rows:
        raise ValueError(f"{source} has no rows; export it again")
    columns = [column_of(title, cells, lambda at: source) for title, cells in zip(keys, distinct)]
    if guess_modes:
        columns = likely_modes(columns, rows, source)
    labels = Labels(tuple(column.to_axis()[0] for column in columns), str(key))

    frame = frame[[*(keys[name] for name in labels.names), key]]
    precision = np.float32 if str(frame[key].dtype).lower() == "float32" else np.float64
    types = dict.fromkeys(range(len(columns)), np.int32) | {len(columns): precision}
    known = frame.map_partitions(_numbered, labels, options.missing, source, precision, meta=types)
    return LazyEntries(known[list(range(len(columns)))], known[len(columns)], labels)


def _with_index_as_columns(frame: Any) -> Any:
    """Put first those levels of the index that a pandas frame would count as columns."""
    names = frame._meta.index.names  # Dask's own index does not tell its levels
    levels = [
        level
        for level, name in enumerate(names)
        if (name is not None or len(names) > 1) and name not in frame.columns
    ]
    return frame.map_partitions(methodcaller("reset_index", levels)) if levels else frame


def _numbered(part: Any, labels: Labels, missing: Sequence[str], source: str, dtype: type) -> Any:
    """Turn one partition's labels into indices, and leave out its holes."""

    def where(at: int) -> str:
        return source  # a partition does not know which rows it holds

    values = numbers_of(labels.value_name, part.iloc[:, -1], where)
    values = with_holes(values, missing, source, where).astype(dtype)
    indices = np.empty((0, len(labels.axes)))
    if len(part):
        columns = [column_of(name, part.iloc[:, k], where) for k, name in enumerate(labels.names)]
        indices = locate(labels, columns, where, ReadOptions())
    numbered = type(part)(indices.astype(np.int32))
    numbered[len(labels.axes)] = values
    return numbered[~np.isnan(values)]
