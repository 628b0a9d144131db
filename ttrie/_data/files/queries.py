"""Files of rows to predict, and those rows again with their predictions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import find_column
from ttrie._data.containers.frames import named_columns, numbers_of
from ttrie._data.files.delimited import require_labels
from ttrie._data.files.formats import input_form
from ttrie._data.files.npy import load_npy
from ttrie._data.files.parquet import load_frame
from ttrie._data.files.text.table import TextTable
from ttrie._data.files.tns import read_coordinates
from ttrie._data.labels.axes import Labels, default_name, spell
from ttrie._data.labels.columns import Column, column_of
from ttrie._data.labels.lookup import locate
from ttrie._data.labels.messages import Where, counted, listed, note
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean, is_missing, name_key
from ttrie._data.labels.spelling.numbers import NumberColumn


@dataclass(frozen=True)
class Queries:
    """Zero-based `indices` of shape (m, d), and the m rows of text that asked for them.

    `known` holds the values that the rows give themselves, if any, with NaN for none.
    """

    indices: np.ndarray
    names: Sequence[str]
    rows: Callable[[], Iterator[Sequence[str]]]
    known: np.ndarray | None = None

    def answered(self, value_name: str, values: np.ndarray) -> Iterator[Sequence[str]]:
        """Yield a header, then each row with its value. No cell of the queries is replaced."""
        while name_key(value_name) in map(name_key, self.names):
            value_name = f"predicted_{value_name}"
        yield [*self.names, value_name]
        for row, value in zip(self.rows(), values, strict=True):
            yield [*row, str(value)]


def read_queries(path: Path, name: str, labels: Labels, options: ReadOptions) -> Queries:
    form = input_form(path, name)
    if form == "text":
        return _from_text(path, name, labels, options)
    if form == "tns":
        found = read_coordinates(path, name, options, order=len(labels.axes))
        from_one = replace(labels, axes=tuple(replace(axis, first=1) for axis in labels.axes))
        asked = _from_cells(labels.names, list(found.indices.T + 1), from_one, options, found.where)
        return replace(asked, known=found.values if found.has_values else None)

    def where(at: int) -> str:
        return f"{name}, row {at + 1}"

    if form == "parquet":
        names, cells = named_columns(load_frame(path, name))
        return _from_cells(list(map(str, names)), cells, labels, options, where, name)
    if form == "npy" and (array := load_npy(path, name)).shape[1:] == (len(labels.axes),):
        return _from_cells(labels.names, list(array.T), labels, options, where)
    raise ValueError(
        f"{name} is not a table of queries; give CSV, Parquet, .tns or .npy with one column for "
        f"each of {listed(labels.names)}"
    )


def _match(names: Sequence[str], labels: Labels, options: ReadOptions, source: str) -> list[int]:
    """Find each mode's column by name; if the names have nothing in common, go by position."""
    order = len(labels.axes)
    if options.modes:
        if len(options.modes) != order:
            raise ValueError(f"--modes must name one column for each of {listed(labels.names)}")
        return [find_column(names, name, source) for name in options.modes]
    keys = list(map(name_key, names))
    absent = [name for name in labels.names if name_key(name) not in keys]
    if not absent:
        return [find_column(names, name, source) for name in labels.names]
    if len(absent) == order and len(names) in (order, order + 1):
        if any(names) and labels.names[0] != default_name(0):
            note(f"{source}: took the first columns as {listed(labels.names)}; see --modes")
        return list(range(order))
    found = listed(names, 20) if any(names) else counted(len(names), "column")
    raise ValueError(
        f"{source} has no column for {listed(absent)}: it has {found}; name one column for each "
        "mode of the model with --modes"
    )


def _from_cells(
    names: Sequence[str],
    cells: Sequence[Sequence[object]],
    labels: Labels,
    options: ReadOptions,
    where: Where,
    source: str | None = None,
) -> Queries:
    modes = _match(names, labels, options, source) if source else list(range(len(names)))
    columns = [column_of(names[k], cells[k], where) for k in modes]

    def spelled(k: int) -> Iterator[str]:
        texts = map(spell, np.asarray(cells[k]))
        return texts if k in modes else ("" if is_missing(text) else text for text in texts)

    shown = [k for k in range(len(names)) if k in modes or any(spelled(k))]
    indices = locate(labels, columns, where, options)
    known = None
    if (value := _value_column(names, modes, labels)) is not None:
        with suppress(ValueError):
            known = numbers_of(names[value], cells[value], where)
    return Queries(indices, [names[k] for k in shown], lambda: zip(*map(spelled, shown)), known)


def _from_text(path: Path, name: str, labels: Labels, options: ReadOptions) -> Queries:
    hinted = replace(options, modes=options.modes or labels.names)
    table = TextTable.open(path, name, hinted, min_width=len(labels.axes))
    if options.header_row is None and _starts_with_other_names(table, labels):
        header_row = table.layout.first_row
        table = TextTable.open(path, name, replace(hinted, header_row=header_row), len(labels.axes))
    names = table.layout.names
    present = [k for k, cells in enumerate(zip(*table.layout.sample)) if names[k] or any(cells)]
    modes = [present[k] for k in _match([names[k] for k in present], labels, options, name)]
    value = _value_column(names, modes, labels)
    numbers = NumberColumn(table.options.decimal)
    cells = table.read(modes, value, numbers)

    def where(at: int) -> str:
        return table.place(cells.rows[at])

    columns: list[Column] = [cells.columns[k] for k in modes]
    for k in modes:
        require_labels(table, cells.columns[k], k, where)
    indices = locate(labels, columns, where, table.options)

    rows = partial(_rows_again, table, cells.rows, len(names))
    others = set(range(len(names))) - set(modes)
    for row in rows():
        if not (others := {k for k in others if is_missing(clean(row[k]))}):
            break
    shown = [k for k in range(len(names)) if k not in others]  # an empty column makes way
    titles = dict(zip(modes, labels.names))
    header = [names[k] or titles.get(k, f"column_{k + 1}") for k in shown]
    known = None
    if value is not None:
        with suppress(ValueError):  # a doubt about this column only costs the score
            known = numbers.finish(table.layout.separator, str)[0][cells.kept]
    return Queries(indices, header, lambda: ([clean(r[k]) for k in shown] for r in rows()), known)


def _value_column(names: Sequence[str], modes: Sequence[int], labels: Labels) -> int | None:
    named = (k for k, name in enumerate(names) if name_key(name) == name_key(labels.value_name))
    return next((k for k in named if k not in modes), None)


def _starts_with_other_names(table: TextTable, labels: Labels) -> bool:
    """Among words alone, a header shows only by naming nothing that the model knows."""
    known = [axis.values for axis in labels.axes]
    if table.layout.has_header or len(table.layout.sample) < 2:
        return False
    return all(
        values is not None and values.dtype == object and cell not in values
        for values, cell in zip(known, table.layout.sample[0])
    )


def _rows_again(table: TextTable, numbers: np.ndarray, width: int) -> Iterator[list[str]]:
    for start, block in table.blocks():
        first, end = np.searchsorted(numbers, [start, start + len(block)])
        for number in numbers[first:end].tolist():
            row = block[number - start]
            yield row + [""] * (width - len(row))
