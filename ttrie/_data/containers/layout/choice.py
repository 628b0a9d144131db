"""Whether a table is long or wide. It is long unless something in it speaks against that."""

import math
from collections.abc import Sequence

import numpy as np

from ttrie._data.containers.layout.keys import (
    count_distinct,
    is_full_grid,
    is_named_as_label,
    is_time,
)
from ttrie._data.containers.layout.long import label_fields, likely_value, measured_fields
from ttrie._data.containers.layout.table import FEW_ROWS, Field, Kind, Table
from ttrie._data.containers.layout.wide import WideRoles
from ttrie._data.containers.modes import ENOUGH_ROWS
from ttrie._limits import MAX_ORDER

# Where chance would make this many pairs of rows agree, fewer than one sample in 100 has none.
_PAIRS_BY_CHANCE = 5
# The outer tenth of a bell curve's values is about a tenth as frequent as the average one.
_RARE_SHARE = 0.25
_LABELS_TO_SEE_TAILS = 20


def is_wide(
    table: Table,
    fields: Sequence[Field],
    wide: WideRoles,
    modes: Sequence[Field],
    value: Field | None,
) -> bool:
    """Weigh the `wide` reading against the long one, with the user's `modes` and `value`."""
    if not wide.values or (len(modes) >= 2 and value is not None):
        return False
    if wide.has_coordinates or (len(wide.values) > MAX_ORDER and not modes):
        return True
    value = value or likely_value(fields)
    others = [f for f in wide.values if f is not value and f.kind is Kind.NUMBER]
    if holed := [field for field in others if field.has_holes(table.options.missing)]:
        return wide.is_designed or not _is_slip(holed, value)
    if modes:
        return len(modes) < 2 or value is None
    if value is None:
        return table.size > FEW_ROWS or any(field.gaps for field in wide.values)

    # Only the value has holes, so the other columns of numbers may well be labels.
    labels = label_fields(table, fields, value)
    measured = measured_fields(table, labels)
    if len(labels) - len(measured) < 2:
        return bool(others) or wide.is_designed
    readings = {*measured, *filter(_thins_out, labels)}
    if 2 * len(readings) >= max(len(labels), 3):
        return True
    key = [table.fields[k] for mode in wide.modes for k in mode.positions]
    rest = [field for field in labels if field not in key]
    if len(wide.modes) == 1 and any(field.kind is Kind.CLOCK for field in key[1:]):
        return bool(others) and _is_laid_out(key, table.size)
    if len(key) == 1:
        return bool(others) and _names_the_rows(table, key[0], rest)
    if not key or not _is_laid_out(key, table.size):
        return False
    # A long table may carry one more measurement, such as an error, beside its value.
    is_aside = len(others) == 1 and (others[0] in measured or others[0] not in labels)
    has_readings = bool(others) and (not is_aside or value.kind is Kind.EMPTY)
    return has_readings or any(field.gaps > 1 for field in rest)


def _is_slip(holed: Sequence[Field], value: Field | None) -> bool:
    """One gap among recurring whole numbers, before a column of fractions, is a lost label."""
    field = holed[0]
    if len(holed) > 1 or field.gaps != 1 or value is None or value.is_whole:
        return False
    return field.position < value.position and field.is_whole and field.recurs


def _thins_out(field: Field) -> bool:
    """Rounded readings recur as labels do, but their extremes are rare.

    Identifiers numbered by popularity are rare at one end, so whole numbers must be at both.
    """
    if field.kind is not Kind.NUMBER or len(field.column.distinct) < _LABELS_TO_SEE_TAILS:
        return False
    repeats = np.bincount(field.column.codes) - 1
    tenth = len(repeats) // 10
    tail = (max if field.is_whole else min)(repeats[:tenth].mean(), repeats[-tenth:].mean())
    return bool(repeats.mean() >= 2 and tail < _RARE_SHARE * repeats.mean())


def _names_the_rows(table: Table, field: Field, rest: Sequence[Field]) -> bool:
    """Tell the time or name of a row of readings from a running number beside true labels."""
    if table.size - len(field.column.distinct) > table.size // ENOUGH_ROWS:
        return False
    are_numbers = all(other.kind is Kind.NUMBER for other in rest)
    if table.size <= FEW_ROWS:
        return field.kind is Kind.DATE and are_numbers and not any(f.is_whole for f in rest)
    if is_time(field):
        return table.size >= ENOUGH_ROWS or (are_numbers and field.position == 0)
    are_readings = are_numbers and not any(map(is_named_as_label, rest))
    recurring = sum(other.recurs for other in rest)
    if table.size >= ENOUGH_ROWS:
        return are_readings and recurring < 2
    return are_readings and len(rest) > 1 and not recurring


def _is_laid_out(key: Sequence[Field], rows: int) -> bool:
    """Say whether the key tells rows apart far better than it would in a sample of more modes."""
    columns = [field.column for field in key]
    if rows > FEW_ROWS and is_full_grid(columns):
        return True
    repeats = rows - count_distinct(columns)
    combinations = math.prod(len(column.distinct) for column in columns)
    pairs_by_chance = rows * (rows - 1) / (2 * combinations)
    return rows >= ENOUGH_ROWS and pairs_by_chance >= _PAIRS_BY_CHANCE * (1 + 2 * repeats)
