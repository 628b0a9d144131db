"""From a table to a tensor with holes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ttrie._data.containers.contents import Contents, find_column, unique_names, with_holes
from ttrie._data.containers.layout.choice import is_wide
from ttrie._data.containers.layout.existing import existing_cells
from ttrie._data.containers.layout.headers import header_axis
from ttrie._data.containers.layout.keys import RowMode, is_grid
from ttrie._data.containers.layout.long import long_modes, too_few_columns, value_column
from ttrie._data.containers.layout.placement import Placement
from ttrie._data.containers.layout.table import Field, Kind, Table
from ttrie._data.containers.layout.wide import wide_roles
from ttrie._data.labels.axes import Axis, Labels, default_name
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import counted, listed, note

ROW = "row"


def read_table(table: Table) -> Contents:
    """Understand a table as its options say, and where they are silent, as it seems to be."""
    options = table.options

    def named(names: Sequence[str]) -> list[Field]:
        return [table.fields[find_column(table.names, name, table.source)] for name in names]

    modes, values = named(options.modes or ()), named(options.values)
    mask = named([options.where] if options.where else [])
    if len({*modes, *values, *mask}) < len(modes + values + mask):
        raise ValueError(
            f"{table.source}: the columns {listed(field.name for field in modes + values + mask)} "
            "must differ from each other, since a column has only one role"
        )
    if options.layout == "long" and len(values) > 1:
        raise ValueError(f"{table.source}: a long table has one --value; pass --wide for several")
    if len(table.fields) < 2:
        raise too_few_columns(table, 0)
    aside = {*mask, *_interval_ends(table)} - {*modes, *values}
    contents = _understood(table, [f for f in table.fields if f not in aside], modes, values)
    return replace(contents, where=existing_cells(contents, mask[0])) if mask else contents


def _understood(
    table: Table, fields: list[Field], modes: list[Field], values: list[Field]
) -> Contents:
    """Read `fields` as wide or long, with the `modes` and `values` that the user named."""
    layout, value = table.options.layout, values[0] if values else None
    if layout != "long":
        wide = wide_roles(table, fields, modes, values)
        if layout or len(values) > 1 or is_wide(table, fields, wide, modes, value):
            key = [table.fields[k] for mode in wide.modes for k in mode.positions]
            has_other_holes = any(field.gaps for field in set(wide.values) - set(values))
            if layout or len(values) != 1 or len(key) < 2 or has_other_holes:
                return wide_contents(table, wide.modes, values or wide.values)
            modes = key  # a long table with several measurements, of which the user chose one
    value = value or value_column(table, [f for f in fields if f not in modes] or fields)
    table.numbers(value.position)  # a word among the values explains more than later errors
    down = long_modes(table, fields, value, modes)
    axes = [column.to_axis() for column in down.values()]
    return _contents(table, [(k,) for k in down], axes, [value], [], is_wide=False)


def _interval_ends(table: Table) -> list[Field]:
    """Find the NAME_low and NAME_high that an earlier fill put beside NAME."""
    by_name = {field.name: field for field in table.fields}
    ends = []
    for name in by_name:
        pair = [by_name[end] for end in (f"{name}_low", f"{name}_high") if end in by_name]
        if len(pair) == 2 and all(end.numbers is not None and not end.gaps for end in pair):
            ends += pair
    return ends


def wide_contents(
    table: Table,
    modes: Sequence[RowMode],
    values: Sequence[Field],
    across: list[tuple[Axis, np.ndarray]] | None = None,
) -> Contents:
    """`across` has each mode of the columns, with the index of each of `values` in it."""
    if not values:
        raise ValueError(
            f"{table.source} has no column of numbers to fill; to name one, "
            f"{table.remedy('--value')}"
        )
    if across is None:
        values = _without_unknowable(table, values)
        across = _column_modes(table, values) if len(values) > 1 or len(modes) < 2 else []
    table.expect_labels(mode.positions[0] for mode in modes if mode.time is None)
    down = [_row_axis(mode.labels(), n, len(modes)) for n, mode in enumerate(modes)]
    down = down or [(Axis(ROW, table.size), np.arange(table.size))]
    positions = [mode.positions for mode in modes] or [()]
    contents = _contents(table, positions, down, values, across, is_wide=True)
    time = next((mode.time for mode in modes if mode.time), None)
    return replace(contents, origin=replace(contents.origin, time=time))


def _row_axis(column: Column, mode: int, modes: int) -> tuple[Axis, np.ndarray]:
    axis, index = replace(column, name=column.name or default_name(mode)).to_axis()
    if modes > 1 or axis.size < len(index) or (axis.ordered and np.any(np.diff(index) > 0)):
        return axis, index
    # A matrix keeps the order of its rows, unless sorting brings neighbours together.
    # Text may stand in a meaningful order, as quarters do: that is left to the data.
    kept = replace(axis, values=axis.labels_at(index), ordered=axis.ordered or None)
    return kept, np.arange(len(index))


def _column_modes(table: Table, values: Sequence[Field]) -> list[tuple[Axis, np.ndarray]]:
    levels = table.header_levels([field.position for field in values])
    if len(levels) > 1 and is_grid(levels):
        return [level.to_axis() for level in levels]
    names = [table.heading(field.position) for field in values]
    return [(header_axis(names, table.options.date_order), np.arange(len(values)))]


def _without_unknowable(table: Table, values: Sequence[Field]) -> Sequence[Field]:
    """A column with no value can be filled from its neighbours, if it has any, or not at all."""
    unsure = (field for field in values if field.kind is Kind.EMPTY or table.options.missing)
    empty = dict.fromkeys(field for field in unsure if np.isnan(_numbers(table, field)).all())
    if not empty or len(empty) == len(values):
        return values
    axes = [axis for axis, _ in _column_modes(table, values)]
    is_filled = len(axes) > 1 or bool(axes[0].ordered)
    outcome = "filled from the neighbouring columns" if is_filled else "left empty"
    note(
        f"{table.source}: {listed(table.heading(field.position) for field in empty)} "
        f"{'has' if len(empty) == 1 else 'have'} no value at all: {outcome}"
    )
    return values if is_filled else [field for field in values if field not in empty]


def _numbers(table: Table, field: Field) -> np.ndarray:
    source = f"column {table.title(field.position)} of {table.source}"
    return with_holes(table.numbers(field.position), table.options.missing, source, table.where)


def _contents(
    table: Table,
    modes: list[tuple[int, ...]],
    down: list[tuple[Axis, np.ndarray]],
    values: Sequence[Field],
    across: list[tuple[Axis, np.ndarray]],
    *,
    is_wide: bool,
) -> Contents:
    indices = np.empty((len(values), table.size, len(down + across)), np.int32)
    for k, (_, index) in enumerate(down):
        indices[:, :, k] = index
    for k, (_, index) in enumerate(across, len(down)):
        indices[:, :, k] = index[:, None]
    names = unique_names([axis.name for axis, _ in down + across])
    axes = tuple(replace(axis, name=name) for (axis, _), name in zip(down + across, names))
    labels = Labels(axes, (len(values) == 1 and values[0].name) or "value")
    numbers = np.concatenate([_numbers(table, field) for field in values])
    positions = [field.position for field in values]
    placement = Placement(table, modes, positions, np.isnan(numbers), is_wide)
    placement = replace(placement, summary=_summary(placement, labels))
    return Contents(labels, numbers, indices.reshape(len(numbers), -1), origin=placement)


def _summary(placement: Placement, labels: Labels) -> str:
    """Say in one line what became of each column."""
    table = placement.table

    def headings(positions: Sequence[int]) -> str:
        return listed(map(table.heading, positions), 6)

    modes = [f"{axis.name} ({axis.size:,})" for axis in labels.axes]
    for k, positions in enumerate(placement.modes):
        if len(positions) > 1:
            modes[k] = f"{modes[k][:-1]}, from {headings(positions)})"
    used = {*placement.values, *(k for positions in placement.modes for k in positions)}
    others = [
        f.position for f in table.fields if f.position not in used and f.kind is not Kind.EMPTY
    ]
    columns = f"{counted(len(placement.values), 'column')}: " if len(placement.values) > 1 else ""
    return (
        f"a {'wide' if placement.is_wide else 'long'} table of {' x '.join(modes)}; "
        f"values in {columns}{headings(placement.values)}"
        + (f"; passed through: {headings(others)}" if others else "")
    )
