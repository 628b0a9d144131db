"""The columns of Parquet as pandas shows them, in an order that tells labels from values."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ttrie._data.containers.frame_table import FrameTable
from ttrie._data.containers.tables import frame_table
from ttrie._data.files.parquet.source import Source, arrow
from ttrie._data.files.variables import library_errors
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require

_LARGEST_EXACT = 2**53  # past this, a float cannot tell neighbouring integers apart


def body_order(source: Source, options: ReadOptions) -> list[str]:
    """List the columns other than the index. The last is a long table's value, so no partition."""
    index = source.index_names
    names = [name for name in source.schema.names if name not in index]
    stored = [name for name in names if name not in source.partitions]
    if options.values or not stored:
        return names
    return [name for name in names if name != stored[-1]] + stored[-1:]


def as_table(rows: Any, source: Source, options: ReadOptions) -> tuple[FrameTable, dict[int, str]]:
    """Return the table of some Arrow rows, and the names in the file by position in the table."""
    require("pandas", extra="tables")
    names = body_order(source, options)
    if len(set(rows.column_names)) < rows.num_columns:
        raise ValueError(f"{source.name} has two columns of one name; rename one")
    rows = rows.select([*names, *source.index_names])
    with library_errors(source.name, "Parquet"):
        frame = rows.to_pandas(date_as_object=False)
    for k, name in enumerate(names):
        if _are_identifiers(rows[name]):
            frame.isetitem(k, rows[name].dictionary_encode().to_pandas().array)
    if names and not options.values and not any(dtype.kind == "f" for dtype in frame.dtypes):
        _read_numbers_in_text(frame, rows[names[-1]])
    if frame.index.nlevels == 1 and frame.index.name in frame.columns:
        frame = frame.reset_index(drop=True)
    table = frame_table(frame, source.name, lambda at: f"{source.name}, row {at + 1}", options)
    assert table is not None
    by_position = dict(enumerate(names, len(table.label_positions)))
    partitions = [k for k, name in by_position.items() if name in source.partitions]
    return replace(table, label_positions=[*table.label_positions, *partitions]), by_position


def _are_identifiers(cells: Any) -> bool:
    if not arrow().types.is_integer(cells.type):
        return False
    ends = arrow("compute").min_max(cells).as_py().values()
    return any(abs(end or 0) > _LARGEST_EXACT for end in ends)


def _read_numbers_in_text(frame: Any, last: Any) -> None:
    """Where no other column can be the value, the last may hold it as text."""
    if arrow().types.is_string(last.type) or arrow().types.is_large_string(last.type):
        with suppress(ValueError):
            frame.isetitem(frame.shape[1] - 1, last.cast("float64").to_numpy())
