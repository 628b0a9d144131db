"""A sheet spelled as CSV, so that its titles, headers and totals are found as in a text file."""

import csv
import datetime
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ttrie._data.files.excel.margins import find_margins
from ttrie._data.files.excel.markup import Markup, Range
from ttrie._data.files.excel.workbook import FORM, open_workbook
from ttrie._data.files.text.encoding import TextFile
from ttrie._data.files.variables import library_errors
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.numbers import parse_number

# Of rows down to the last, times columns in use. Twice what the largest workbook can fill.
_MAX_CELLS = 10**8
_TEXTS_TO_JUDGE = 10_000
_TIMES = (datetime.datetime, datetime.timedelta)
_FIRST_DAY = datetime.datetime(1900, 1, 1)


@dataclass(frozen=True)
class _SpelledSheet(TextFile):
    data: bytes = field(default=b"", repr=False)

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        yield io.TextIOWrapper(io.BytesIO(self.data), "utf-8", newline="")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Row i of `text` is row i of the sheet, and its column k is the sheet's `columns[k]`.

    No fill may replace a cell that `is_locked`: a formula, or one that a merged cell covers.
    """

    text: TextFile
    options: ReadOptions
    markup: Markup
    columns: np.ndarray
    width: int  # of all that stands on the sheet
    is_locked: np.ndarray
    part: str  # the member of the archive
    calculation_part: str | None  # the one that says when to calculate, if there are formulas


def read_sheet(path: Path, name: str, options: ReadOptions) -> Sheet:
    with open_workbook(path, name) as book:
        title = book.choose_sheet(options.sheet)
        source = f"{name} ({title})" if len(book.parts) > 1 else name
        xml = book.xml(title)
        with library_errors(source, FORM):
            markup = Markup(xml)
        rows, columns = _extent(markup, source)
        with library_errors(source, FORM):
            cells = _cells(book.book[title], rows, columns)
        has_formulas = book.has_formulas()

    is_locked = np.zeros(cells.shape, bool)
    is_locked[markup.formulas[0], np.searchsorted(columns, markup.formulas[1])] = True
    for area in markup.arrays:
        is_locked[_among(columns, area)] = True
    aside_rows, aside = find_margins(cells, is_locked, columns, options, source)
    cells[aside_rows] = None
    width = max([int(columns[-1]) + 1, *(across.stop for _, across in markup.merged)])
    cells, is_locked, columns = cells[:, ~aside], is_locked[:, ~aside], columns[~aside]
    _spread_merged(cells, is_locked, columns, markup.merged)
    options = replace(options, separator=",", decimal=options.decimal or _decimal_mark(cells))
    text = _SpelledSheet(path, source, data=_as_csv(cells, options.decimal or "."))
    part, calculation = book.parts[title], book.main_part if has_formulas else None
    return Sheet(text, options, markup, columns, width, is_locked, part, calculation)


def _among(columns: np.ndarray, area: Range) -> Range:
    """Turn a range of the sheet into one of the `columns` that were read."""
    return area[0], slice(*np.searchsorted(columns, [area[1].start, area[1].stop]))


def _spread_merged(
    cells: np.ndarray, is_locked: np.ndarray, columns: np.ndarray, merged: list[Range]
) -> None:
    """A merged label holds for each of its rows. Only its first cell can be written."""
    for area in merged:
        covered, locks = cells[_among(columns, area)], is_locked[_among(columns, area)]
        has_first = covered.size > 0 and area[1].start in columns
        locks.flat[int(has_first) :] = True
        if has_first:
            covered[:, 0] = covered[0, 0]


def _extent(markup: Markup, source: str) -> tuple[int, np.ndarray]:
    """Return the number of rows, and the columns that are in use."""
    rows, columns = markup.used
    if not len(rows):
        raise ValueError(f"{source} is empty; name a sheet that has data with --sheet")
    height, columns = int(rows[-1]) + 1, np.unique(columns)
    if height * len(columns) > _MAX_CELLS:
        raise ValueError(
            f"{source} has {height:,} rows of {len(columns):,} columns, past the limit of "
            f"{_MAX_CELLS:,} cells for a sheet; delete any stray cells below the table"
        )
    return height, columns


def _cells(sheet: Any, rows: int, columns: np.ndarray) -> np.ndarray:
    """Return the values, of formulas as last calculated. The size that a sheet states is a hint."""
    cells = np.full((rows, len(columns)), None)
    wanted = columns.tolist()
    for n, row in enumerate(sheet.iter_rows(1, rows, 1, wanted[-1] + 1, values_only=True)):
        cells[n] = [row[k] for k in wanted]
    return cells


def _decimal_mark(cells: np.ndarray) -> str | None:
    """Spot decimal commas in numbers that are held as text."""
    texts = islice((c for c in cells.flat if isinstance(c, str) and "," in c), _TEXTS_TO_JUDGE)
    numbers = filter(None, map(parse_number, map(clean, texts)))
    return "," if {number.mark for number in numbers if not number.doubtful} == {","} else None


def _as_csv(cells: np.ndarray, decimal: str) -> bytes:
    def spelled(cell: Any) -> Any:
        if type(cell) is float:
            return repr(cell).removesuffix(".0").replace(".", decimal)
        return _spelled_time(cell) if type(cell) in _TIMES else cell

    with io.TextIOWrapper(io.BytesIO(), "utf-8", newline="") as stream:
        csv.writer(stream).writerows(map(spelled, row) for row in cells)
        stream.flush()
        return stream.buffer.getvalue()


def _spelled_time(cell: datetime.datetime | datetime.timedelta) -> str:
    if cell == _FIRST_DAY:  # the serial number 1, which a column of clock times shows as 24:00
        return "24:00:00"
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    hours, rest = divmod(cell, datetime.timedelta(hours=1))
    return f"{hours}{str(rest)[1:]}"
