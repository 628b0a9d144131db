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

from ttrie._data.files.excel.markup import Markup, Range, letters
from ttrie._data.files.excel.workbook import FORM, open_workbook
from ttrie._data.files.text.encoding import TextFile
from ttrie._data.files.variables import library_errors
from ttrie._data.labels.messages import counted, note
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean, name_key
from ttrie._data.labels.spelling.numbers import parse_number

# Of rows down to the last, times columns in use. Twice what the largest workbook can fill.
_MAX_CELLS = 10**8
_TEXTS_TO_JUDGE = 10_000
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
    part: str
    main_part: str
    markup: Markup
    columns: np.ndarray
    is_locked: np.ndarray
    in_book_with_formulas: bool

    @property
    def width(self) -> int:
        return max([int(self.columns[-1]) + 1, *(across.stop for _, across in self.markup.merged)])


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

    def within(area: Range) -> Range:
        return area[0], slice(*np.searchsorted(columns, [area[1].start, area[1].stop]))

    is_locked = np.zeros(cells.shape, bool)
    is_locked[markup.formulas[0], np.searchsorted(columns, markup.formulas[1])] = True
    for area in map(within, markup.arrays):
        is_locked[area] = True
    _leave_out_derived(cells, is_locked, columns, options, source)
    for area in markup.merged:
        if area[1].start in columns and (covered := cells[within(area)]).size:
            covered[:, 0] = covered[0, 0]  # a label holds for each of its rows
            is_locked[within(area)].flat[1:] = True
        else:
            is_locked[within(area)] = True
    options = replace(options, separator=",", decimal=options.decimal or _decimal_mark(cells))
    text = _SpelledSheet(path, source, data=_as_csv(cells, options.decimal or "."))
    part = book.parts[title]
    return Sheet(text, options, part, book.main_part, markup, columns, is_locked, has_formulas)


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


def _leave_out_derived(
    cells: np.ndarray,
    is_formula: np.ndarray,
    columns: np.ndarray,
    options: ReadOptions,
    source: str,
) -> None:
    """Clear the formulas to the right of the typed numbers and below them, such as totals.

    They repeat what the table says, and count its holes as zeros.
    """
    if not is_formula.any():
        return
    is_number = np.frompyfunc(lambda cell: type(cell) in (int, float), 1, 1)(cells).astype(bool)
    is_typed = is_number & ~is_formula
    is_derived = is_formula & (is_number | np.equal(cells, np.array(None)))
    # One typed number may be a header, or the start of a running sum.
    with_data = np.flatnonzero(is_typed.sum(axis=0) > 1)
    if len(with_data):
        named = set(map(name_key, (*options.values, *(options.modes or ()), options.where or "")))
        places = []
        for k in np.flatnonzero(is_derived.sum(axis=0) > 1):
            names = (cell for cell in cells[:, k] if isinstance(cell, str) and cell)
            if k > with_data[-1] and named.isdisjoint([str(k + 1), *map(name_key, names)]):
                cells[:, k], is_derived[:, k] = None, False
                places.append(f"column {letters(columns[k])}")
        last = np.flatnonzero(is_typed[:, with_data].any(axis=1))[-1]
        for n in last + 1 + np.flatnonzero(is_derived[last + 1 :, 1:].any(axis=1)):
            cells[n], is_derived[n] = None, False
            places.append(f"row {n + 1}")
        if places:
            note(
                f"{source}: the formulas in {', '.join(places[:6])}{', ...' * (len(places) > 6)} "
                "are not fitted; to fit a column of them, name it with --value"
            )
    if unknown := np.count_nonzero(is_derived & ~is_number):
        note(
            f"{source}: took {counted(int(unknown), 'formula')} without a stored result as empty; "
            "to store the results, open the workbook in a spreadsheet program and save it"
        )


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


_TIMES = (datetime.datetime, datetime.timedelta)


def _spelled_time(cell: datetime.datetime | datetime.timedelta) -> str:
    if cell == _FIRST_DAY:  # the serial number 1, which a column of clock times shows as 24:00
        return "24:00:00"
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    hours, rest = divmod(cell, datetime.timedelta(hours=1))
    return f"{hours}{str(rest)[1:]}"
