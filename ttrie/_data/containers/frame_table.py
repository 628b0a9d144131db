"""Columns in memory as a `Table`, whose layout can then be understood."""

import dataclasses
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Self

import numpy as np

from ttrie._data.containers.frames import numbers_of
from ttrie._data.containers.layout.table import Field, Kind, Table, kind_of
from ttrie._data.containers.layout.times import most_even
from ttrie._data.labels.columns import Column, coder, column_of, label_array, text_array
from ttrie._data.labels.messages import Where
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.dates import AmbiguousDatesError
from ttrie._data.labels.spelling.label_cells import as_dates, as_times

_NUMBERS = (numbers.Real, Decimal, np.bool_)


@dataclasses.dataclass(eq=False)
class FrameTable(Table):
    """Columns in memory, as `named_columns` gives them. Their types say what they hold."""

    keys: Sequence[Any]
    columns: Sequence[Any]
    source: str
    where: Where
    options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    label_positions: Sequence[int] = ()
    is_data: np.ndarray | None = None  # of the rows of the source, if some are left out

    def __post_init__(self) -> None:
        self.names = [" ".join(filter(None, map(_name, _levels(key)))) for key in self.keys]
        self.size = len(self.columns[0]) if len(self.columns) else 0
        if not self.size:
            raise ValueError(f"{self.source} has no rows; give at least one known entry")

    def without_blank_rows(self) -> Self:
        """Leave out what `read_csv` makes of empty lines and footers: no number, and no label."""
        has_number = np.zeros(self.size, bool)
        for field in self.fields:
            if field.numbers is not None:
                has_number |= ~np.isnan(field.numbers)
        if len(self.fields) < 2 or self.label_positions or not has_number.any():
            return self
        first, second = self.fields[:2]
        is_blank = _gaps_in_text(first) & ~has_number
        # A footer has text in its first cell, and so shows only by lacking a second label.
        if first.kind is Kind.TEXT and not np.any(_gaps_in_text(second) & has_number):
            is_below = np.arange(self.size) > np.flatnonzero(has_number)[-1]
            is_blank |= _gaps_in_text(second) & is_below
        if not is_blank.any():
            return self
        rows, where = np.flatnonzero(~is_blank), self.where
        columns = [cells.take(rows) for cells in self.columns]
        return dataclasses.replace(
            self, columns=columns, where=lambda at: where(rows[at]), is_data=~is_blank
        )

    def in_all_rows(self, column: np.ndarray, blank: object) -> np.ndarray:
        if self.is_data is None:
            return column
        cells = np.full(len(self.is_data), blank, column.dtype)
        cells[self.is_data] = column
        return cells

    def _field(self, k: int) -> Field:
        cells, name = self.columns[k], self.names[k]
        if cells.dtype.kind not in "biuf" or str(cells.dtype) == "category":
            column, gaps = _coded(name, cells)
            kind = _kind(column.distinct[: -1 if gaps else None], cells.dtype)
            if kind is Kind.EMPTY:
                return Field(k, name, kind, gaps, np.full(self.size, np.nan))
            if kind is not Kind.NUMBER:
                return Field(k, name, kind, gaps, coded=column)
        values = numbers_of(name, cells, self.where).astype(float, copy=False)
        gaps = int(np.isnan(values).sum())
        return Field(k, name, Kind.NUMBER if gaps < self.size else Kind.EMPTY, gaps, values)

    def written_labels(self, k: int) -> Column:
        field, dtype = self.fields[k], self.columns[k].dtype
        if field.kind is Kind.DATE and field.coded and not field.gaps and dtype.name != "category":
            return field.coded
        return column_of(self.names[k], self.columns[k], self.where)

    def labels(self, k: int) -> Column:
        column = self.written_labels(k)
        parse = {Kind.DATE: as_dates, Kind.CLOCK: as_times}.get(self.fields[k].kind)
        if parse is None or column.distinct.dtype != object:
            return column
        try:
            typed = parse(list(map(clean, column.distinct)), self.options, self.where)
        except AmbiguousDatesError as error:
            return most_even(self, column, error)
        except ValueError:
            typed = None
        return (
            column if typed is None else dataclasses.replace(column, distinct=typed, ranked=False)
        )

    def numbers(self, k: int) -> np.ndarray:
        if self.columns[k].dtype.kind in "OMm" and (found := self.fields[k].numbers) is not None:
            return found
        return numbers_of(self.names[k], self.columns[k], self.where)

    def cells(self, k: int) -> np.ndarray:
        field = self.fields[k]
        if field.coded is None:
            return self.numbers(k)
        distinct = field.coded.distinct
        if field.gaps and distinct.dtype == object:
            distinct = text_array([*distinct[:-1], None])
        return distinct[field.coded.codes]


def _levels(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _name(key: Any) -> str:
    return "" if key is None else str(key)


def _gaps_in_text(field: Field) -> np.ndarray:
    if field.coded is None or not field.gaps:
        return np.array(False)
    return field.coded.codes == len(field.coded.distinct) - 1


def _coded(name: str, cells: Any) -> tuple[Column, int]:
    """Code any cells, with the gaps as the last of the distinct ones; and count the gaps."""
    try:
        codes, distinct = _factorized(cells)
    except (TypeError, ValueError, NotImplementedError):  # lists and other cells without a hash
        codes, distinct = np.zeros(len(cells), int), text_array(["..."])
    if distinct.dtype == object and not all(isinstance(cell, _NUMBERS) for cell in distinct[:100]):
        distinct = label_array(distinct)
    if gaps := int(np.count_nonzero(codes < 0)):
        blank = "NaT" if distinct.dtype.kind in "Mm" else ""
        distinct = np.append(distinct, np.array([blank], distinct.dtype))
    return Column(name, distinct, (codes % len(distinct)).astype(np.int32)), gaps


def _factorized(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """Do as `pandas.factorize`, which codes a gap as -1, also where pandas is not installed."""
    if hasattr(cells, "factorize"):
        codes, distinct = cells.factorize()
        is_plain = isinstance(distinct.dtype, np.dtype)
        return codes, distinct.to_numpy() if is_plain else text_array(distinct)
    codes, is_present = np.full(len(cells), -1), cells == cells
    if cells.dtype != object:
        distinct, codes[is_present] = np.unique(cells[is_present], return_inverse=True)
        return codes, distinct
    is_present &= np.not_equal(cells, np.array(None))
    seen = coder()
    codes[is_present] = list(map(seen.__getitem__, cells[is_present]))
    return codes, text_array(seen)


def _kind(distinct: np.ndarray, dtype: Any) -> Kind:
    if distinct.dtype.kind in "Mm":
        return Kind.DATE if distinct.dtype.kind == "M" else Kind.CLOCK
    if not len(distinct):
        return Kind.EMPTY
    if all(isinstance(cell, _NUMBERS) for cell in distinct):
        return Kind.TEXT if str(dtype) == "category" else Kind.NUMBER
    # Numbers that are held as text are codes.
    kind = kind_of([clean(str(cell)) for cell in distinct[:: len(distinct) // 64 + 1]])
    return kind if kind in (Kind.DATE, Kind.CLOCK) else Kind.TEXT
