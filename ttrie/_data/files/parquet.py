"""Parquet files and folders as long tables, through pandas and Arrow."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, from_columns, with_holes
from ttrie._data.containers.frames import FrameTable, named_columns, split_table
from ttrie._data.containers.lazy_table import LazyEntries, lazy_entries
from ttrie._data.containers.modes import likely_modes
from ttrie._data.files.variables import library_errors
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require
from ttrie._limits import check_memory


def _pandas() -> Any:
    require("pyarrow", extra="tables")
    return require("pandas", extra="tables")


def load_frame(path: Path, name: str) -> Any:
    pandas = _pandas()
    with library_errors(name, "Parquet"):
        dataset = require("pyarrow.dataset", extra="tables").dataset(path, format="parquet")
        cells = dataset.count_rows() * len(dataset.schema)
    check_memory(8 * cells, f"the table in {name}", "pass --scheduler to leave it on a cluster")
    with library_errors(name, "Parquet"):
        return pandas.read_parquet(path)


def open_table(path: Path, name: str, options: ReadOptions, min_width: int = 3) -> FrameTable:
    keys, columns = named_columns(load_frame(path, name))
    return FrameTable(keys, columns, name, lambda at: f"{name}, row {at + 1}", options)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    def where(at: int) -> str:
        return f"{name}, row {at + 1}"

    frame = load_frame(path, name)
    columns, values, key = split_table(frame, options.value, options.modes, name, where)
    if options.modes is None:
        columns = likely_modes(columns, len(values), name)
    values = with_holes(values, options.missing, name, where)
    contents = from_columns(columns, values, str(key))
    return replace(contents, form="parquet", origin=partial(_fill, path, name, key))


def read_parquet_lazily(path: Path, name: str, options: ReadOptions) -> LazyEntries:
    """Leave the reading to Dask's workers, which must see the file under the same path."""
    _pandas()
    with library_errors(name, "Parquet"):
        frame = require("dask.dataframe", extra="dask").read_parquet(str(path.resolve()))
    try:
        return lazy_entries(frame, options, name, guess_modes=options.modes is None)
    except FileNotFoundError as error:
        raise ValueError(
            f"{name}: the workers cannot see {path.resolve()}; put it on a file system they share"
        ) from error


def write_filled(contents: Contents, path: Path) -> None:
    contents.origin(contents.values, path)


def _fill(source: Path, name: str, key: Any, values: np.ndarray, path: Path) -> None:
    frame = load_frame(source, name)
    frame[key] = values
    frame.to_parquet(path)


def write_new(contents: Contents, path: Path) -> None:
    assert contents.indices is not None
    axes = contents.labels.axes
    columns = {axis.name: axis.labels_at(index) for axis, index in zip(axes, contents.indices.T)}
    _pandas().DataFrame(columns | {contents.labels.value_name: contents.values}).to_parquet(path)
