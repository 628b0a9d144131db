"""A table read as wide: some columns name the rows, and several hold values."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ttrie._data.containers.layout.headers import coordinates, is_coordinate
from ttrie._data.containers.layout.keys import (
    RowMode,
    depends_on,
    is_full_grid,
    is_grid,
    is_named_as_label,
    is_named_as_time,
    is_time,
    merged_time,
    row_mode,
    smallest_key,
)
from ttrie._data.containers.layout.table import FEW_ROWS, Field, Kind, Table
from ttrie._data.containers.layout.times import time_part
from ttrie._data.labels.axes import is_sorted

# Past this many, columns of numbers are not tried as labels.
_MOST_CANDIDATES = 32


@dataclass(frozen=True)
class WideRoles:
    """Without `modes`, the rows are only numbered. All other columns pass through."""

    modes: list[RowMode]
    values: list[Field]
    is_designed: bool = False  # the modes are a time, or make a grid
    has_coordinates: bool = False  # the names of the values are years, dates or the like


def wide_roles(
    table: Table, fields: Sequence[Field], modes: Sequence[Field], values: Sequence[Field]
) -> WideRoles:
    """Give roles to `fields`. The user's `modes` are all the modes, and `values` are none."""
    across = _named_by_coordinates(table, [field for field in fields if field not in modes])
    if modes:
        key, is_designed = [row_mode(table, field) for field in modes], True
    else:
        taken = {*across, *values}
        key, is_designed = _key(table, [field for field in fields if field not in taken])
    if across:
        return WideRoles(key, across, is_designed, has_coordinates=True)
    used = {k for mode in key for k in mode.positions} | set(table.label_positions)
    others = [field for field in fields if field.position not in used]
    given = set(values)
    found = [field for field in others if field in given or _is_value(table, field, key)]
    return WideRoles(key, found, is_designed)


def _named_by_coordinates(table: Table, fields: Sequence[Field]) -> list[Field]:
    """Find a column per year, date or depth, beside columns that have ordinary names."""
    numeric = [field for field in fields if field.numbers is not None and field.is_named]
    across = [field for field in numeric if is_coordinate(field.name)]
    if len(across) < 2 or coordinates([field.name for field in across]) is None:
        return []
    before = table.fields[: across[0].position]
    if across[0].name == "0" and not any(f.is_named or f.numbers is None for f in before):
        return []  # the names that pandas gives to columns that have none
    readings = [field for field in numeric if field.gaps and not is_coordinate(field.name)]
    return across if 4 * len(readings) <= len(across) else []


def index_modes(table: Table, levels: Sequence[Field]) -> list[RowMode]:
    """The levels of an index are the modes, unless some are needless or nested in others."""
    modes = [row_mode(table, field) for field in levels]
    if not modes or is_grid([mode.cells for mode in modes]):
        return modes
    key = smallest_key(modes, table.size)
    is_sampled = all(2 * len(mode.cells.distinct) <= table.size for mode in key)
    return key if not key or is_sampled or is_grid([mode.cells for mode in key]) else []


def _key(table: Table, fields: Sequence[Field]) -> tuple[list[RowMode], bool]:
    """Find the modes of the rows, and say whether they are a time or a grid."""
    fields = [field for field in fields if field.kind is not Kind.EMPTY]
    named, unnamed = _possible_labels(table, fields)
    time = merged_time(table, fields)
    shared = [field for field in named if is_time(field) or not _differs_in_every_row(field)]
    shared.sort(key=lambda field: (bool(field.gaps), field.kind is not Kind.DATE))
    others = [f for f in (*shared, *unnamed) if not time or f.position not in time.positions]
    candidates = [*([time] if time else []), *(row_mode(table, field) for field in others)]
    key = smallest_key(candidates, table.size)
    if key and is_grid([mode.cells for mode in key]):
        return key, True

    # The number of a station may also stand after the readings of its times.
    if len(key) == 1 and is_time(table.fields[key[0].positions[0]]):
        for field in fields[:_MOST_CANDIDATES]:
            if not field.gaps and field.is_whole and is_full_grid([key[0].cells, field.column]):
                return [*key, row_mode(table, field)], True

    # Failing that, one column may name each row: a country, a sample, a running number.
    first = [field for field in fields[:1] if field not in named and _is_axis(table, field)]
    names = [f for f in (*named, *first) if _differs_in_every_row(f) and not _is_place(f)]
    return [row_mode(table, field) for field in names[:1] if not field.gaps], False


def _possible_labels(table: Table, fields: Sequence[Field]) -> tuple[list[Field], list[Field]]:
    """Return the labels that show by type or name, and numbers that recur before any reading."""
    slips = max(1, table.size // 100)  # a label left out by mistake is reported later

    def is_label(field: Field) -> bool:
        is_given = field.position in table.label_positions
        return is_given or field.numbers is None or is_named_as_label(field)

    def is_leading(field: Field) -> bool:
        return is_label(field) or (field.gaps <= slips and field.recurs)

    body = [field for field in fields if field.position or not _counts_rows(table, field)]
    leading = takewhile(is_leading, body[:-1][:_MOST_CANDIDATES])
    named = [field for field in fields if field.gaps <= slips and is_label(field)]
    return named, [field for field in leading if not is_label(field)]


def _is_place(field: Field) -> bool:
    """A latitude among other columns differs in every row, but makes a poor name."""
    return field.position > 0 and field.kind is Kind.NUMBER and not field.is_whole


def _differs_in_every_row(field: Field) -> bool:
    return len(field.column.distinct) == len(field.column.codes)


def _counts_rows(table: Table, field: Field) -> bool:
    """Spot running numbers, which may start again for each station."""
    if field.gaps or field.numbers is None or not field.is_whole:
        return False
    if not field.is_named and any(table.names):
        return True
    rises = np.count_nonzero(field.numbers[1:] == field.numbers[:-1] + 1)
    return table.size > FEW_ROWS and bool(rises >= 0.9 * (table.size - 1)) and not field.recurs


def _is_axis(table: Table, field: Field) -> bool:
    """Spot a first column of depths, wavelengths or seconds by its order."""
    if field.numbers is None or field.has_holes(table.options.missing):
        return False
    rises = table.size > FEW_ROWS and field.is_named and is_sorted(field.numbers)
    return rises or _counts_rows(table, field)


def _is_value(table: Table, field: Field, key: Sequence[RowMode]) -> bool:
    """Numbers are values, unless they have no holes and only describe or count the rows."""
    if field.numbers is None or field.kind is Kind.EMPTY:
        return field.kind is Kind.EMPTY and field.is_named
    if field.has_holes(table.options.missing):
        is_date = field.is_whole and time_part(field.name) in ("year", "month", "day", "hour")
        return not (is_date and is_named_as_time(field))
    if is_named_as_label(field) or _counts_rows(table, field):
        return False
    if table.size > 1 and field.numbers.min() == field.numbers.max():
        return False
    shared = (mode.cells for mode in key if len(key) > 1)
    return not any(depends_on(field.numbers, cells) for cells in shared)
