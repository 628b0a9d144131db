"""Taking entries out of pandas, Polars and Arrow tables, and putting them back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, from_columns, unique_names
from ttrie._data.containers.frame_table import FrameTable
from ttrie._data.containers.frames import row_in_table, split_table
from ttrie._data.containers.layout.fitted import fitted_contents
from ttrie._data.containers.layout.keys import is_grid
from ttrie._data.containers.layout.reading import read_table, wide_contents
from ttrie._data.containers.layout.table import Field, Kind, kind_of
from ttrie._data.containers.layout.wide import index_modes
from ttrie._data.containers.opened import Opened
from ttrie._data.containers.refilling import refilled, refilled_series
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import Column, axis_of, column_of, index_axis, text_array
from ttrie._data.labels.messages import Where, listed, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import is_instance


@dataclass(eq=False)
class _Frame(FrameTable):
    """A user's frame. The levels of its index, if they say anything, are its first columns."""

    level_names: Sequence[Any] = ()

    def remedy(self, flags: str) -> str:
        if self.where is not row_in_table:  # a file, which the command line reads
            return super().remedy(flags)
        if flags == "--date-order":
            return "convert the column to dates first"
        return (
            "put the labels in the index and keep only the values as columns, or use "
            "Observations.from_table(frame, value=..., modes=...)"
        )

    def header_levels(self, positions: Sequence[int]) -> list[Column]:
        if len(self.level_names) < 2:
            return []
        levels = zip(self.level_names, zip(*(self.keys[k] for k in positions)))
        return [
            column_of(f"columns_{n}" if name is None else str(name), cells, lambda at: "the header")
            for n, (name, cells) in enumerate(levels)
        ]


def table_contents(table: Any, value: Any = None, modes: Any = None) -> Contents:
    columns, values, name = split_table(table, value, modes, "the table", row_in_table)
    return from_columns(columns, values, str(name))


def open_frame(data: Any, fitted: Labels | None = None) -> Opened | None:
    """Open a pandas, Polars or Arrow table; return None for anything else."""
    if is_instance(data, "pandas", "Series"):
        return Opened(table_contents(data), partial(refilled_series, data))
    if (table := frame_table(data)) is None:
        return None
    skipped = len(table.label_positions)
    contents = _contents(data, table, fitted)

    def rewrap(values: np.ndarray) -> Any:
        if contents.origin is None:
            return refilled(data, dict(enumerate(values.T)))
        columns = contents.origin.columns(values)
        return refilled(data, {k - skipped: column for k, column in columns.items()})

    return Opened(contents, rewrap)


def frame_table(
    data: Any,
    source: str = "the table",
    where: Where = row_in_table,
    options: ReadOptions | None = None,
) -> _Frame | None:
    """See a pandas, Polars or Arrow table as a `Table`; return None for anything else."""
    levels: list[Any] = []
    level_names = ()
    if is_instance(data, "pandas", "DataFrame"):
        index, level_names = data.index, data.columns.names
        pairs = list(data.items())
        if index.nlevels > 1:
            names = [f"level_{k}" if name is None else name for k, name in enumerate(index.names)]
            levels = [(name, index.get_level_values(k)) for k, name in enumerate(names)]
        elif index.name is not None or index.dtype.kind not in "iu":
            levels = [("index" if index.name is None else index.name, index)]
    elif is_instance(data, "polars", "DataFrame"):
        pairs = [(cells.name, _from_polars(cells)) for cells in data]
    elif is_instance(data, "pyarrow", "Table"):
        pairs = [(name, _from_arrow(cells)) for name, cells in zip(data.column_names, data.columns)]
    else:
        return None
    keys, columns = [key for key, _ in levels + pairs], [cells for _, cells in levels + pairs]
    positions = range(len(levels))
    return _Frame(
        keys,
        columns,
        source,
        where,
        options or ReadOptions(),
        label_positions=positions,
        level_names=level_names,
    ).without_blank_rows()


def _from_arrow(cells: Any) -> np.ndarray:
    # Before version 23, Arrow cannot convert the unsigned dictionaries that Polars gives it.
    is_dictionary = hasattr(cells.type, "index_type")
    return (cells.cast(cells.type.value_type) if is_dictionary else cells).to_numpy()


def _from_polars(series: Any) -> np.ndarray:
    return text_array(series.to_list()) if series.dtype.is_nested() else series.to_numpy()


def _contents(data: Any, table: _Frame, fitted: Labels | None) -> Contents:
    levels = len(table.label_positions)
    index, body = table.fields[:levels], table.fields[levels:]
    are_numbers = all(field.numbers is not None for field in body)
    is_matrix = are_numbers and len(index) < 2 and len(table.level_names) < 2
    is_known = fitted is not None and not (is_matrix and _is_like(fitted, table))
    if fitted and is_known and (contents := fitted_contents(table, fitted)) is not None:
        return contents
    if is_matrix:
        if fitted is None:
            _point_out_long_form(table)
        return _matrix(data, table)
    if are_numbers:
        return wide_contents(table, index_modes(table, index), body)
    for field in filter(_has_numbers_as_text, body):
        note(
            f"column {shown(field.name)} holds numbers as text, so it is not filled; "
            "convert it first, or read the file with its decimal mark and markers of holes"
        )
    return read_table(table)


def _has_numbers_as_text(field: Field) -> bool:
    """Digits alone are taken for a code."""
    texts = list(map(str, field.column.distinct[:100])) if field.kind is Kind.TEXT else []
    return not all(map(str.isdigit, texts)) and kind_of(texts) is Kind.NUMBER


def _is_like(fitted: Labels, table: _Frame) -> bool:
    """Say whether a model of two modes may have been fitted to a matrix such as this."""
    names = table.names[len(table.label_positions) :]
    return len(fitted.axes) == 2 and not set(fitted.names) & set(names)


def _matrix(data: Any, table: _Frame) -> Contents:
    """A frame of numbers with plain axes is a matrix, all of whose columns are values."""
    first = len(table.label_positions)
    if first == len(table.names):
        raise ValueError("the table has no columns; give at least one known entry")
    matrix = np.stack([table.numbers(k) for k in range(first, len(table.names))], axis=1)
    if not is_instance(data, "pandas", "DataFrame"):
        axes = (Axis("index", table.size), axis_of("columns", text_array(table.names)))
        return Contents(Labels(axes), matrix)
    names = unique_names([str(data.index.name or "index"), str(data.columns.name or "columns")])
    rows, columns = map(index_axis, names, data.axes)
    if first and data.index.dtype.kind == "O" and table.fields[0].kind is Kind.DATE:
        rows = _with_dates_placed(rows, table)
    return Contents(Labels((rows, columns)), matrix)


def _with_dates_placed(rows: Axis, table: _Frame) -> Axis:
    """An index of dates that were read as text keeps its labels, but is placed in time."""
    if rows.values is None or rows.values.dtype != object or rows.positions is not None:
        return rows
    dates = table.labels(0)
    placed = axis_of(rows.name, dates.distinct[dates.codes])
    return replace(rows, ordered=placed.ordered, positions=placed.coordinates)


def _point_out_long_form(table: _Frame) -> None:
    """Warn if all columns but one look like labels, as site and year do beside a value."""
    fields = table.fields[len(table.label_positions) :]
    holed = [field for field in fields if field.gaps]
    if len(fields) < 3 or len(holed) > 1:
        return
    value = (holed or fields)[-1]
    labels = [field for field in fields if field is not value]
    if not all(field.recurs for field in labels):
        return
    are_indices = all(field.is_whole for field in labels) and not value.is_whole
    if are_indices or is_grid([field.column for field in labels]):
        names = [table.keys[field.position] for field in labels]
        note(
            f"the frame is taken as a matrix, but it looks like a long table, with labels in "
            f"{listed(names)} and values in {shown(value.name)}; for the long form, give "
            f"frame.set_index({names!r}) or Observations.from_table(frame)"
        )
