"""Writing a table as a new workbook, in which text stays text."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.labels.axes import spell
from ttrie._extras import require

_LARGEST_EXACT = 10**15  # Excel keeps 15 digits
_FIRST_DATE = datetime.datetime(1900, 3, 1)  # it counts the days before wrongly, or not at all


def write_columns(columns: Mapping[str, np.ndarray], path: Path) -> None:
    book = require("openpyxl", extra="tables").Workbook(write_only=True)
    cells = require("openpyxl.cell", extra="tables")
    sheet = book.create_sheet("data")

    def as_cell(value: Any) -> Any:
        if value is None or value != value:
            return None
        if _is_kept(value):
            return value
        text = spell(np.datetime64(value) if isinstance(value, datetime.datetime) else value)
        cell = cells.WriteOnlyCell(sheet, legal(text))
        cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
        return cell

    sheet.append(list(map(as_cell, columns)))
    for row in zip(*map(_plain, columns.values())):
        sheet.append(list(map(as_cell, row)))
    book.save(path)


def legal(text: str) -> str:
    """Spell the control characters, which XML cannot hold, as Excel does."""
    illegal = require("openpyxl.cell.cell", extra="tables").ILLEGAL_CHARACTERS_RE
    return illegal.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _plain(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "Mm":
        column = column.astype(f"{column.dtype.kind}8[us]")
    elif column.dtype.kind == "f" and column.itemsize < 8:
        column = column.astype(str).astype(float)  # 0.1, not 0.10000000149
    return column.tolist()


def _is_kept(value: Any) -> bool:
    """Say whether a cell can hold the value as it is, and not only as text."""
    if isinstance(value, datetime.datetime):
        return value >= _FIRST_DATE
    if isinstance(value, int):
        return abs(value) < _LARGEST_EXACT
    return isinstance(value, datetime.timedelta) or (
        isinstance(value, float) and np.isfinite(value)
    )
