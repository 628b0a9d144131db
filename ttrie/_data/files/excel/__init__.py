"""Excel workbooks. One sheet is the table, and a filled copy changes only its holes."""

import heapq
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.layout.placement import Placement, columns_to_write
from ttrie._data.containers.layout.table import Table
from ttrie._data.files import delimited
from ttrie._data.files.excel.markup import MAX_COLUMNS, MAX_ROWS, Change, letters
from ttrie._data.files.excel.new_workbook import legal, write_columns
from ttrie._data.files.excel.sheet import Sheet, read_sheet
from ttrie._data.files.text.table import TextTable
from ttrie._data.files.zips import check_members, copy_archive
from ttrie._data.labels.messages import counted, note
from ttrie._data.labels.options import ReadOptions

_CALCULATION = re.compile(
    rb"""(<(?:\w+:)?calcPr\b)([^>]*?)(?:\sfullCalcOnLoad=["']\w*["']|(?=/?>))"""
)


def open_table(path: Path, name: str, options: ReadOptions, min_width: int = 3) -> Table:
    sheet = read_sheet(path, name, options)
    return delimited.open_text(sheet.text, sheet.options, min_width)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    sheet = read_sheet(path, name, options)
    contents = delimited.read_text(sheet.text, sheet.options)
    return replace(contents, form="excel", origin=replace(contents.origin, file=sheet))


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    placement: Placement = contents.origin
    sheet: Sheet = placement.file
    source = sheet.text.name
    check_members(sheet.text.path, source)
    with zipfile.ZipFile(sheet.text.path) as archive:
        has_macros = b"sheet.macroEnabled.main" in archive.read("[Content_Types].xml")
    _check_suffix(path, has_macros)
    if interval and sheet.width + 2 * len(placement.values) > MAX_COLUMNS:
        raise ValueError(
            f"{source}: the columns of --interval would pass Excel's limit of {MAX_COLUMNS:,}; "
            "write .csv or .parquet"
        )
    rows, holes, is_locked = _holes(placement)
    if len(kept := np.argwhere(holes & is_locked)):
        first = f"{letters(sheet.columns[placement.values[kept[0, 1]]])}{rows[kept[0, 0]] + 1}"
        note(
            f"{source}: formulas and merged cells are never replaced, which leaves "
            f"{counted(len(kept), 'hole')} unfilled, from {first}"
        )
    if sheet.calculation_part and np.any(holes & ~is_locked):
        note(f"{source}: formulas keep their old results until the copy is calculated again")


def _check_suffix(path: Path, has_macros: bool) -> None:
    """Excel refuses a workbook whose suffix belies its macros."""
    if path.suffix.lower() != (suffix := ".xlsm" if has_macros else ".xlsx"):
        raise ValueError(
            f"{path.name} would hold {'macros' if has_macros else 'no macros'}; end it in {suffix}"
        )


def _holes(placement: Placement) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sheet's rows of data, and which of their values are holes and are locked."""
    assert isinstance(placement.table, TextTable)
    rows = placement.table.row_numbers - 1
    holes = placement.is_hole.reshape(len(placement.values), -1).T
    return rows, holes, placement.file.is_locked[np.ix_(rows, placement.values)]


def write_filled(contents: Contents, path: Path) -> None:
    sheet: Sheet = contents.origin.file
    added = contents.origin.interval_columns(contents)
    changes = heapq.merge(_fills(contents), _added(contents.origin, added))
    width = sheet.width + len(added) if added else None

    def write_sheet(stream: IO[bytes]) -> None:
        stream.writelines(sheet.markup.patched(changes, width))

    writers: dict[str, Callable[[IO[bytes]], None]] = {sheet.part: write_sheet}
    if part := sheet.calculation_part:
        writers[part] = partial(_ask_for_calculation, sheet.text.path, part)
    copy_archive(sheet.text.path, path, writers)


def _ask_for_calculation(source: Path, part: str, stream: IO[bytes]) -> None:
    """Have Excel calculate all formulas on opening, since some may depend on the fills."""
    with zipfile.ZipFile(source) as archive:
        stream.write(_CALCULATION.sub(rb'\1\2 fullCalcOnLoad="1"', archive.read(part), count=1))


def _fills(contents: Contents) -> Iterator[Change]:
    placement: Placement = contents.origin
    rows, holes, is_locked = _holes(placement)
    values = contents.values.reshape(len(placement.values), -1).T
    columns = placement.file.columns[placement.values]
    down, across = np.nonzero(holes & ~is_locked & np.isfinite(values))
    order = np.lexsort((columns[across], down))  # --value may name columns in any order
    down, across = down[order], across[order]
    return zip(rows[down].tolist(), columns[across].tolist(), values[down, across])


def _added(placement: Placement, added: dict[str, np.ndarray]) -> Iterator[Change]:
    """Put new columns to the right of everything on the sheet."""
    table, first = placement.table, placement.file.width
    assert isinstance(table, TextTable)
    if header := table.layout.header_row:
        yield from ((header - 1, k, legal(name)) for k, name in enumerate(added, first))
    for number, *values in zip(table.row_numbers.tolist(), *added.values()):
        yield from ((number - 1, k, end) for k, end in enumerate(values, first) if np.isfinite(end))


def check_new(contents: Contents, path: Path, interval: bool) -> None:
    _check_suffix(path, has_macros=False)
    rows, values, others = contents.values.size, 1, len(contents.labels.axes)
    if isinstance(placement := contents.origin, Placement) and placement.is_wide:
        rows, values = placement.table.size, len(placement.values)
        others = len(placement.table.names) - values
    columns = others + values * (3 if interval else 1)
    if rows >= MAX_ROWS or columns > MAX_COLUMNS:
        raise ValueError(
            f"a header and {rows:,} rows of {columns:,} columns do not fit Excel's {MAX_ROWS:,} "
            f"rows of {MAX_COLUMNS:,}; write .csv or .parquet"
        )


def write_new(contents: Contents, path: Path) -> None:
    write_columns(columns_to_write(contents), path)
