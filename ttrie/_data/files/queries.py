"""Files of rows to predict, and those rows again with their predictions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import find_column, unique_names, with_holes
from ttrie._data.containers.frame_table import FrameTable
from ttrie._data.containers.layout.fitted import Match, match_model
from ttrie._data.containers.layout.headers import is_across
from ttrie._data.containers.layout.keys import row_mode
from ttrie._data.containers.layout.table import Kind, Table
from ttrie._data.files import formats
from ttrie._data.files.npy import load_npy
from ttrie._data.files.text.table import TextTable
from ttrie._data.files.tns import read_coordinates
from ttrie._data.labels.axes import Axis, Labels, default_name, spell
from ttrie._data.labels.columns import Column
from ttrie._data.labels.lookup import locate
from ttrie._data.labels.messages import counted, listed, note
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import name_key
from ttrie._limits import check_table


@dataclass(frozen=True)
class Queries:
    """The `columns` of m rows that ask for k values each, by these `names`.

    `indices` has shape (k m, d), one name after another. `known` holds the k m values that the
    rows give themselves, with NaN for none.
    """

    columns: dict[str, np.ndarray]
    names: list[str]
    indices: np.ndarray
    known: np.ndarray

    def answered(self, answers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Add each name with each suffix of `answers`. No cell of the queries is replaced."""
        columns, taken = dict(self.columns), set(map(name_key, self.columns))
        prefix = ""
        while any(name_key(prefix + name + end) in taken for name in self.names for end in answers):
            prefix += "predicted_"
        for n, name in enumerate(self.names):
            for suffix, values in answers.items():
                columns[prefix + name + suffix] = values.reshape(len(self.names), -1)[n]
        return columns


def read_queries(path: Path, name: str, labels: Labels, options: ReadOptions) -> Queries:
    form, order = formats.input_form(path, name), len(labels.axes)
    if form == "tns":
        found = read_coordinates(path, name, options, order=order)
        from_one = replace(labels, axes=tuple(replace(axis, first=1) for axis in labels.axes))
        table = FrameTable(labels.names, list(found.indices.T + 1), name, found.where)
        asked = _queries(table, from_one)
        return replace(asked, known=found.values) if found.has_values else asked
    if form == "npy" and (array := load_npy(path, name)).shape[1:] == (order,):
        rows = FrameTable(labels.names, list(array.T), name, lambda at: f"{name}, row {at + 1}")
        return _queries(rows, labels)
    if form not in formats.TABLE_FORMS:
        raise ValueError(
            f"{name} is not a table of queries; give CSV, Parquet, Excel, .tns or .npy with one "
            f"column for each of {listed(labels.names)}"
        )
    return _queries(_open(path, name, labels, options), labels, options.modes)


def _open(path: Path, name: str, labels: Labels, options: ReadOptions) -> Table:
    hinted = replace(options, modes=options.modes or labels.names)
    width = len(labels.axes) - is_across(labels.axes[-1])
    table = formats.open_table(path, name, hinted, width)
    if isinstance(table, TextTable) and _has_other_names(table, labels):
        hinted = replace(hinted, header_row=table.layout.first_row)
        return formats.open_table(path, name, hinted, width)
    return table


def _has_other_names(table: TextTable, labels: Labels) -> bool:
    """Among words alone, a header shows only by naming nothing that the model knows."""
    is_settled = table.layout.header_row or table.options.header_row is not None
    if is_settled or len(table.layout.sample) < 2:
        return False
    return all(
        axis.values is not None and axis.values.dtype == object and cell not in axis.values
        for axis, cell in zip(labels.axes, table.layout.sample[0])
    )


def _queries(table: Table, labels: Labels, given: Sequence[str] | None = None) -> Queries:
    match = _match(table, labels, given)
    down = [axis for axis in labels.axes if axis not in match.across]
    table.expect_labels(field.position for field in set(table.fields) - set(match.values))
    cells = [m.labels() if m.time else table.written_labels(m.positions[0]) for m in match.modes]
    if len(cells) < len(down):  # the rows were only numbered
        cells = [Column("", np.arange(table.size), np.arange(table.size))]
    rows = locate(Labels(tuple(down)), cells, table.where, table.options)

    if not match.across:
        named = [f for f in match.values if name_key(f.name) == name_key(labels.value_name)]
        values, names, indices = named[:1], [labels.value_name], rows
    else:
        axis, values = match.across[0], match.values
        slices = match.slices if values else np.arange(axis.size)
        names = [table.heading(field.position) for field in values]
        names = names or list(map(spell, axis.labels_at(slices)))
        check_table(table.size, len(names), f"the answer to {table.source}")
        indices = np.tile(rows, (len(names), 1))
        indices = np.insert(indices, labels.axes.index(axis), slices.repeat(table.size), axis=1)

    known = np.full((len(names), table.size), np.nan)
    numbers = {}
    for n, field in enumerate(values):
        with suppress(ValueError):  # a doubt about this column only costs the score
            numbers[field.position] = table.numbers(field.position)
            known[n] = with_holes(numbers[field.position], table.options.missing, "", str)
    titles = {mode.positions[0]: axis.name for mode, axis in zip(match.modes, down)}
    # An empty column makes way.
    shown = [f.position for f in table.fields if f.kind is not Kind.EMPTY or f.position in titles]
    header = unique_names([table.names[k] or titles.get(k, table.heading(k)) for k in shown])
    columns = (numbers[k] if k in numbers else table.written(k) for k in shown)
    return Queries(dict(zip(header, columns)), unique_names(names), indices, known.ravel())


def _match(table: Table, labels: Labels, given: Sequence[str] | None) -> Match:
    """Find each mode's column by name; if the names have nothing in common, go by position."""
    match = match_model(table, labels)
    used = [field.position for field in table.fields if field.is_used]
    order, is_wide = len(labels.axes), is_across(labels.axes[-1])
    if given:
        if not order - is_wide <= len(given) <= order:
            raise ValueError(f"--modes must name one column for each of {listed(labels.names)}")
        return _at(table, labels, [find_column(table.names, name, table.source) for name in given])
    if not match.across or (
        len(match.across) == 1 and (match.values or _is_last(match.across, labels))
    ):
        return match
    if not match.modes and (
        len(used) in (order, order + 1) or (is_wide and len(used) == order - 1)
    ):
        if any(table.names) and labels.names[0] != default_name(0):
            first = listed(labels.names[: len(used)])
            note(f"{table.source}: took the first columns as {first}; see --modes")
        return _at(table, labels, used[:order])
    names = [table.names[k] for k in used]
    raise ValueError(
        f"{table.source} has no column for {listed(axis.name for axis in match.across)}: it has "
        f"{listed(names, 20) if any(names) else counted(len(names), 'column')}; name one column "
        "for each mode of the model with --modes"
    )


def _is_last(across: Sequence[Axis], labels: Labels) -> bool:
    return across[0] is labels.axes[-1] and is_across(across[0])


def _at(table: Table, labels: Labels, positions: Sequence[int]) -> Match:
    modes = [row_mode(table, table.fields[k]) for k in positions]
    return Match.of(table, modes, list(labels.axes[len(modes) :]))
