"""Parquet files and folders, long or wide, through Arrow."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import Contents, missing_numbers
from ttrie._data.containers.layout.placement import Placement, columns_to_write
from ttrie._data.containers.layout.reading import read_table
from ttrie._data.containers.layout.table import Table
from ttrie._data.containers.lazy_table import LazyEntries, lazy_entries
from ttrie._data.files.parquet.columns import as_table, body_order
from ttrie._data.files.parquet.copies import (
    Changes,
    announce_rounding,
    copy_file,
    retyped_columns,
    write_like,
)
from ttrie._data.files.parquet.source import Source, arrow
from ttrie._data.files.variables import library_errors
from ttrie._data.labels.messages import listed, note
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require

_ROWS_TO_JUDGE = 20_000


@dataclass(frozen=True)
class _Origin:
    source: Source
    names: dict[int, str]  # of the columns of values in the file, by their positions in the table


def open_table(path: Path, name: str, options: ReadOptions, min_width: int = 3) -> Table:
    source = Source.open(path, name)
    return as_table(source.load(), source, options)[0]


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    source = Source.open(path, name)
    table, names = as_table(source.load(), source, options)
    contents = read_table(table)
    for k in contents.origin.values:
        if k not in names or (names[k] in source.partitions and not options.values):
            raise ValueError(
                f"{name}: {table.title(k)} is {'a partition' if k in names else 'an index'}, which "
                "holds labels; name the column of values with --value"
            )
    origin = _Origin(source, {k: names[k] for k in contents.origin.values})
    return replace(contents, form="parquet", origin=replace(contents.origin, file=origin))


def suits_workers(path: Path, name: str, options: ReadOptions) -> bool:
    """Workers take a long table without a mask. The first rows tell whether it is one."""
    source = Source.open(path, name)
    # Dask cannot read an index that is also a column, which pandas stores under a stand-in name.
    repeats = any(
        column["field_name"] != column["name"] in source.schema.names
        for column in (source.schema.pandas_metadata or {}).get("columns", ())
    )
    if repeats or options.where is not None or len(options.values) > 1:
        return False
    if options.layout:
        return options.layout == "long"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table, _ = as_table(source.first_rows(_ROWS_TO_JUDGE), source, options)
            return len(read_table(table).origin.values) == 1
        except ValueError:  # the whole may be sound; if it is not, the workers will say why
            return True


def read_parquet_lazily(path: Path, name: str, options: ReadOptions) -> LazyEntries:
    """Leave the reading to Dask's workers, which must see the file under the same path."""
    source = Source.open(path, name)
    frames = require("dask.dataframe", extra="dask")
    is_stored = set(source.partitions) <= set(source.footer.schema.names)  # as Polars writes them
    with library_errors(name, "Parquet"):
        layout = {"partitioning": None if is_stored else "hive"}
        frame = frames.read_parquet(str(path.resolve()), dataset=layout)
        frame = frame[body_order(source, options)]
    try:
        return lazy_entries(frame, options, name, guess_modes=options.modes is None)
    except FileNotFoundError as error:
        raise ValueError(
            f"{name}: the workers cannot see {path.resolve()}; put it on a file system they share"
        ) from error


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    placement: Placement = contents.origin
    source, holes = placement.file.source, placement.holes()
    holed = [name for k, name in placement.file.names.items() if holes[k].any()]
    announce_rounding({name: source.schema.field(name).type for name in holed}, source.name)
    with library_errors(source.name, "Parquet"):
        retyped = retyped_columns(source.footer)
    if retyped:
        note(f"{source.name}: {listed(retyped)} will keep the values, but not the Parquet type")
    if source.path.is_dir() and path.suffix:
        note(
            f"{source.name} is a folder, and its copy will be one file; for a folder like it, "
            "give -o a name without a suffix"
        )


def write_filled(contents: Contents, path: Path) -> None:
    """Write one file, or into `path` if that is a folder."""
    placement: Placement = contents.origin
    source, names = placement.file.source, placement.file.names
    fills = placement.columns(np.where(placement.is_hole, contents.values, np.nan))
    changes = Changes(
        {names[k]: values for k, values in fills.items()},
        placement.interval_columns(contents),
        tuple(missing_numbers(placement.table.options.missing)),
        source.name,
    )
    if path.is_dir():
        start = 0
        for file, footer in source.files.items():
            target = path / file.relative_to(source.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            copy_file(file, start, changes, target)
            start += footer.stored.num_rows
    elif source.path.is_dir():
        write_like(source.footer, [changes.applied(source.load(), 0)], path, source.schema.names)
    else:
        copy_file(source.path, 0, changes, path)


def write_new(contents: Contents, path: Path) -> None:
    columns = columns_to_write(contents)
    frame = require("pandas", extra="tables").DataFrame(columns, copy=False)
    arrow("parquet").write_table(arrow().Table.from_pandas(frame, preserve_index=False), path)
