"""Tables in memory: pandas and Polars frames, Arrow tables, and mappings of columns."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np

from ttrie._data.containers.contents import find_column, find_modes, unique_names
from ttrie._data.containers.layout.table import Field, Kind, Table, kind_of
from ttrie._data.containers.layout.times import most_even
from ttrie._data.labels.columns import Column, coder, column_of, label_array, text_array
from ttrie._data.labels.messages import Where, listed, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.dates import AmbiguousDatesError
from ttrie._data.labels.spelling.label_cells import as_dates, as_times
from ttrie._extras import is_instance
from ttrie._limits import check_table

_NUMBERS = (numbers.Real, Decimal, np.bool_)


def row_in_table(at: int) -> str:
    return f"row {at} of the table"


def named_columns(table: Any) -> tuple[list[Any], list[Any]]:
    """Return the names and the cells of the columns. Named levels of an index come first."""
    if is_instance(table, "pandas", "Series"):
        table = table.to_frame("value" if table.name is None else table.name)
    if is_instance(table, "polars", "DataFrame"):
        table = table.to_dict()
    if hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if is_instance(table, "pandas", "DataFrame"):
        index = table.index
        pairs = [
            (f"level_{k}" if name is None else name, index.get_level_values(k))
            for k, name in enumerate(index.names)
            if (name is not None or index.nlevels > 1) and name not in table.columns
        ]
        pairs += table.items()
    elif isinstance(table, Mapping):
        pairs = [(name, _cells(name, cells)) for name, cells in table.items()]
    elif isinstance(table, np.ndarray) and table.dtype.names:
        pairs = [(name, table[name]) for name in table.dtype.names]
    else:
        raise TypeError(
            "a table must be a pandas or Polars DataFrame, an Arrow table or a mapping from names "
            f"to columns, got {type(table).__name__}"
        )
    if len({len(cells) for _, cells in pairs}) > 1:
        lengths = ", ".join(f"{shown(name)} has {len(cells)}" for name, cells in pairs)
        raise ValueError(f"the columns of a table must have one length, but {lengths}")
    return [name for name, _ in pairs], [cells for _, cells in pairs]


def _cells(name: Any, cells: Any) -> Any:
    if isinstance(cells, str) or not hasattr(cells, "__len__") or getattr(cells, "ndim", 1) != 1:
        raise ValueError(f"column {shown(name)} must be a flat sequence, got {shown(cells)}")
    if is_instance(cells, "polars", "Series"):
        return cells.to_numpy()
    is_native = isinstance(cells, np.ndarray) or hasattr(cells, "factorize")
    return np.asarray(cells) if hasattr(cells, "__array__") and not is_native else cells


def split_table(
    table: Any, value: Any, modes: Sequence[Any] | None, source: str, where: Where
) -> tuple[list[Column], np.ndarray, Any]:
    """Return the columns of labels, the values with NaN for holes, and the values' name."""
    names, cells = named_columns(table)
    at, chosen = choose_columns(names, value, modes, source)
    if len(cells[at]) == 0:
        raise ValueError(f"{source} has no rows; give at least one known entry")
    values = numbers_of(names[at], cells[at], where)
    return [column_of(title, cells[k], where) for title, k in chosen.items()], values, names[at]


def choose_columns(
    names: Sequence[Any], value: Any, modes: Sequence[Any] | None, source: str
) -> tuple[int, dict[str, int]]:
    """Return the position of the values, and of each mode under a name of its own."""
    at = len(names) - 1 if value is None else find_column(names, value, source)
    if modes is None:
        chosen = [k for k in range(len(names)) if k != at]
    else:
        chosen = find_modes(names, [modes] if isinstance(modes, str) else modes, at, source)
    if len(chosen) < 2:
        raise ValueError(
            f"{source} needs two or more columns of labels beside its values, "
            f"but has {listed(names[k] for k in chosen) or 'none'}"
        )
    return at, dict(zip(unique_names([str(names[k]) for k in chosen]), chosen))


def numbers_of(name: Any, cells: Any, where: Where) -> np.ndarray:
    """Convert a column to numbers, with NaN for whatever marks a gap in its library."""
    if isinstance(cells, np.ma.MaskedArray):
        cells = np.where(np.ma.getmaskarray(cells), np.nan, cells.data)
    elif hasattr(cells, "isna") and not isinstance(cells.dtype, np.dtype):
        kind = cells.dtype.kind
        single = kind == "f" and getattr(cells.dtype, "itemsize", 8) == 4
        dtype = np.float32 if single else np.float64 if kind in "biuf" else object
        cells = cells.astype(object) if dtype is object else cells
        cells = cells.to_numpy(dtype=dtype, na_value=np.nan)
    array = np.asarray(cells)
    if array.dtype.kind in "biufc":
        return array
    values = np.empty(len(array))
    for row, cell in enumerate(array):
        try:
            is_gap = cell is None or str(cell) in ("", "<NA>")
            values[row] = np.nan if is_gap else float(cell if array.dtype == object else str(cell))
        except (TypeError, ValueError):
            raise ValueError(
                f"{where(row)}: {shown(cell)} in column {shown(name)} is not a number; "
                "name the column that holds the values (value= or --value)"
            ) from None
    return values


@dataclass(eq=False)
class FrameTable(Table):
    """Columns in memory, as `named_columns` gives them. Their types say what they hold."""

    keys: Sequence[Any]
    columns: Sequence[Any]
    source: str
    where: Where
    options: ReadOptions = ReadOptions()  # noqa: RUF009
    label_positions: Sequence[int] = ()
    is_data: np.ndarray | None = None  # of the rows of the source, if some are left out

    def __post_init__(self) -> None:
        self.names = [" ".join(filter(None, map(_name, _levels(key)))) for key in self.keys]
        self.size = len(self.columns[0]) if len(self.columns) else 0
        if not self.size:
            raise ValueError(f"{self.source} has no rows; give at least one known entry")
        check_table(self.size, len(self.names), self.source)

    def without_blank_rows(self) -> Self:
        """Leave out the rows that lack labels and numbers alike, as `read_csv` gives a footer."""
        has_number, lacks_label = np.zeros((2, self.size), bool)
        for field in self.fields:
            if field.numbers is not None and field.position not in self.label_positions:
                has_number |= ~np.isnan(field.numbers)
        for field in self.fields[len(self.label_positions) :]:
            if field.coded and field.gaps:
                is_gap = field.coded.codes == len(field.coded.distinct) - 1
                lacks_label |= is_gap & (not has_number[is_gap].any())
        if not lacks_label.any() or not has_number.any():
            return self
        rows, where = np.flatnonzero(~lacks_label), self.where
        columns = [cells.take(rows) for cells in self.columns]
        return replace(
            self, columns=columns, where=lambda at: where(rows[at]), is_data=~lacks_label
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
        return column if typed is None else replace(column, distinct=typed, ranked=False)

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


def _coded(name: str, cells: Any) -> tuple[Column, int]:
    """Code any cells, with the gaps as the last of the distinct ones; and count the gaps."""
    try:
        if hasattr(cells, "factorize"):
            codes, distinct = cells.factorize()
            distinct = (
                distinct.to_numpy()
                if isinstance(distinct.dtype, np.dtype)
                else text_array(distinct)
            )
        else:
            is_gap = (
                np.equal(cells, np.array(None)) | (cells != cells)
                if cells.dtype == object
                else cells != cells
            )
            seen = coder()
            codes = np.full(len(cells), -1)
            if cells.dtype == object:
                codes[~is_gap] = list(map(seen.__getitem__, cells[~is_gap]))
                distinct = text_array(seen)
            else:
                distinct, codes[~is_gap] = np.unique(cells[~is_gap], return_inverse=True)
    except (TypeError, ValueError, NotImplementedError):  # lists and other cells without a hash
        codes, distinct = np.zeros(len(cells), int), text_array(["..."])
    if distinct.dtype == object and not all(isinstance(cell, _NUMBERS) for cell in distinct[:100]):
        distinct = label_array(distinct)
    if gaps := int(np.count_nonzero(codes < 0)):
        distinct = np.append(
            distinct, np.array(["NaT" if distinct.dtype.kind in "Mm" else ""], distinct.dtype)
        )
    return Column(name, distinct, (codes % len(distinct)).astype(np.int32)), gaps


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
