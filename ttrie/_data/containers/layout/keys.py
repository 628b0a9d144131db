"""Which columns tell the rows of a table apart, and so are its modes."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ttrie._data.containers.layout.table import Field, Kind, Table
from ttrie._data.containers.layout.times import (
    SpreadTime,
    dates_in,
    spread_time,
    time_part,
    time_parts,
)
from ttrie._data.labels.columns import Column

_LABEL_NAME = re.compile(
    r"(?i:.*[ _.])?(?i:id|no|nr|code|index|key)\.?|.*[a-z]I[dD]|"
    r"(?i:site|station|sensor|store|shop|user|item|subject|lat|lon|long|latitude|longitude)"
)
# A key may repeat in a few rows, as a time does when the clocks go back.
_LEAST_DISTINCT = 0.9
# Labels that fill this share of their combinations were laid out as a grid.
_LEAST_COVERAGE = 0.25
# Rows that would agree in 10 pairs by chance, but agree in none, were told apart on purpose.
_PAIRS_BY_CHANCE = 10


@dataclass(frozen=True, eq=False)
class RowMode:
    """A mode that runs down the rows. `cells` tells rows apart; `labels` reads them in full."""

    positions: tuple[int, ...]
    cells: Column
    labels: Callable[[], Column]
    time: SpreadTime | None = None


def row_mode(table: Table, field: Field) -> RowMode:
    read = dates_in if field.kind is Kind.DATE else lambda table, _: table.labels(field.position)
    return RowMode((field.position,), field.column, partial(read, table, field))


def merged_time(table: Table, fields: Sequence[Field]) -> RowMode | None:
    """One mode for a time that is spread over some of `fields`."""
    parts = time_parts(fields)
    if not parts or (time := spread_time(table, parts)) is None:
        return None
    distinct, codes = np.unique(time.times, return_inverse=True)
    name = "time" if len(parts) > 1 else next(iter(parts.values())).name
    column = Column(name, distinct, codes.astype(np.int32))
    return RowMode(tuple(sorted(time.parts.values())), column, lambda: column, time)


def is_named_as_time(field: Field) -> bool:
    """A T is more often a temperature, mm rain, and min the least reading."""
    if field.name == "T" or field.name.lower() in ("mm", "min", "sec"):
        return False
    if field.name == "t" and (field.gaps or field.position > 1):
        return False
    return time_part(field.name) is not None and (field.is_whole or field.position < 2)


def is_time(field: Field) -> bool:
    return field.kind in (Kind.DATE, Kind.CLOCK) or is_named_as_time(field)


def is_named_as_label(field: Field) -> bool:
    return is_named_as_time(field) or bool(_LABEL_NAME.fullmatch(field.name))


def count_distinct(columns: Sequence[Column]) -> int:
    """Count the combinations of cells that occur."""
    if not columns:
        return 1
    combined, size = np.zeros(len(columns[0].codes), np.int64), 1
    for column in columns:
        if size * len(column.distinct) >= 2**62:
            distinct, combined = np.unique(combined, return_inverse=True)
            size = len(distinct)
        combined = combined * len(column.distinct) + column.codes
        size *= len(column.distinct)
    combined.sort()
    return 1 + int(np.count_nonzero(np.diff(combined)))


def is_grid(columns: Sequence[Column]) -> bool:
    """Say whether the columns tell the rows apart by design, and not by chance or by nesting."""
    rows, count = len(columns[0].codes), count_distinct(columns)
    combinations = math.prod(len(column.distinct) for column in columns)
    if count == rows and rows**2 >= 2 * _PAIRS_BY_CHANCE * combinations:
        return True
    return count >= min(_LEAST_DISTINCT * rows, max(rows - 1, 3)) and (
        count / _LEAST_COVERAGE >= combinations
    )


def is_full_grid(columns: Sequence[Column]) -> bool:
    """Say whether each combination of cells stands in just one row."""
    rows = len(columns[0].codes)
    return math.prod(len(column.distinct) for column in columns) == rows == count_distinct(columns)


def depends_on(cells: np.ndarray, mode: Column) -> bool:
    """Say whether each label of `mode` always comes with the same one of `cells`."""
    cell_of = np.empty(len(mode.distinct), cells.dtype)
    cell_of[mode.codes] = cells
    return np.array_equal(cell_of[mode.codes], cells)


def smallest_key(candidates: Sequence[RowMode], rows: int) -> list[RowMode]:
    """Take candidates in turn while they tell more rows apart, then drop those made needless."""

    def count(modes: Sequence[RowMode]) -> int:
        return count_distinct([mode.cells for mode in modes])

    def is_gain(before: int, after: int) -> bool:
        return after - before > min(max(2, rows // 100), before // 4)

    key: list[RowMode] = []
    distinct = 1
    for mode in candidates:
        if not is_gain(distinct, rows):
            break
        if is_gain(distinct, more := count([*key, mode])):
            key, distinct = [*key, mode], more
    for mode in key[-2::-1]:
        if not is_gain(count(rest := [other for other in key if other is not mode]), distinct):
            key = rest
    return sorted(key, key=lambda mode: mode.positions)
