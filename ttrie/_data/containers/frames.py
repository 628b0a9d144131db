"""Tables in memory: pandas and Polars frames, Arrow tables, and mappings of columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ttrie._data.containers.contents import find_column, find_modes, unique_names
from ttrie._data.labels.columns import Column, column_of
from ttrie._data.labels.messages import Where, listed, shown
from ttrie._extras import is_instance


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
