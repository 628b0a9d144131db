"""Streaming the rows of a CSV or TSV file into columns."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, starmap
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.files.text.encoding import TextFile, detect_text
from ttrie._data.files.text.header import Row
from ttrie._data.files.text.layout import Layout, find_layout, has_decimal_commas, split_rows
from ttrie._data.labels.columns import Column, coder, text_array
from ttrie._data.labels.messages import counted, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling import arrow
from ttrie._data.labels.spelling.cells import clean, name_key
from ttrie._data.labels.spelling.label_cells import is_typed
from ttrie._data.labels.spelling.numbers import NumberColumn

# Small blocks stay in the processor's cache.
_BLOCK_ROWS = 1000
_ARROW_CHARACTERS = 1 << 23
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|mean|"
    r"итого|合计|合計)\b.*",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"(sources?|notes?|quelle|stand|fuente|fonte) ?:|\*+ |©", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Cells:
    """The data rows of a table: their numbers, and some columns of cleaned text.

    The last three arrays cover all that the number column was fed, data or not.
    """

    rows: np.ndarray
    columns: dict[int, Column]
    short: list[int]  # rows that lack their last cell
    all_rows: np.ndarray
    kept: np.ndarray
    unlabelled: np.ndarray


@dataclass(frozen=True)
class TextTable:
    file: TextFile
    layout: Layout
    options: ReadOptions

    @classmethod
    def open(cls, path: Path, name: str, options: ReadOptions, min_width: int) -> "TextTable":
        file = detect_text(path, name, options.encoding)
        layout = find_layout(file, options, min_width)
        decimal = options.decimal or ("," if has_decimal_commas(layout) else None)
        return cls(file, layout, replace(options, separator=layout.separator, decimal=decimal))

    def place(self, row: int) -> str:
        return f"{self.file.name}, row {row}"

    def title(self, column: int) -> str:
        return shown(self.layout.names[column]) if self.layout.names[column] else str(column + 1)

    def blocks(self) -> Iterator[tuple[int, list[Row]]]:
        """Yield every row as it is written, in blocks, each with its first row's number."""
        with self.file.open() as stream:
            yield from self._split(stream, 1)

    def _split(self, lines: Iterable[str], start: int) -> Iterator[tuple[int, list[Row]]]:
        rows = split_rows(lines, self.layout.separator)
        while True:
            block: list[Row] = []
            try:
                block.extend(islice(rows, _BLOCK_ROWS))
            except csv.Error as error:
                raise self._open_quote(start + len(block)) from error
            if not block:
                return
            yield start, block
            start += len(block)

    def _column_blocks(
        self, short: list[int], remarks: list[tuple[int, str]]
    ) -> Iterator[tuple[np.ndarray, list[Any]]]:
        """Yield row numbers and the columns of those rows, from the first row of data on."""
        width = len(self.layout.names)

        def columns(start: int, block: list[Row]) -> tuple[np.ndarray, list[Any]]:
            rows = np.arange(start, start + len(block))
            if start < self.layout.first_row or set(map(len, block)) != {width}:
                rows, block = self._repaired(start, block, short, remarks)
            return rows, list(zip(*block))

        with self.file.open() as stream:
            start = 1
            for first, block in self._split(stream, 1):
                yield columns(first, block)
                if (start := first + len(block)) >= self.layout.first_row:
                    break
            # Arrow takes over for as long as the rows are regular. A short file spares its import.
            while (
                len(text := stream.read(_ARROW_CHARACTERS) + stream.readline())
                > _ARROW_CHARACTERS // 4
            ):
                if (cells := arrow.split_columns(text, self.layout.separator, width)) is None:
                    break
                yield np.arange(start, start := start + len(cells[0])), cells
            rest = chain(io.StringIO(text, newline=""), stream)
            yield from starmap(columns, self._split(rest, start))

    def read(self, wanted: Sequence[int], value: int | None, numbers: NumberColumn) -> Cells:
        """Code the `wanted` columns, and feed the `value` column to `numbers`."""
        width = len(self.layout.names)
        coders = {k: coder() for k in wanted}
        codes: dict[int, list[np.ndarray]] = {k: [] for k in wanted}
        row_blocks = []
        short: list[int] = []
        remarks: list[tuple[int, str]] = []
        for rows, cells in self._column_blocks(short, remarks):
            if not cells:
                continue
            for k, seen in coders.items():
                codes[k].append(_codes_of(cells[k], seen))
            if value is not None:
                numbers.add(cells[value])
            row_blocks.append(rows)
        if not row_blocks:
            raise ValueError(
                f"{self.place(self.layout.first_row)}: expected {width} cells; "
                "name the separator with --separator"
            )
        rows = np.concatenate(row_blocks)
        columns = {}
        for k, seen in coders.items():
            texts = text_array(map(clean, seen))
            columns[k] = Column(self.layout.names[k], texts, np.concatenate(codes.pop(k)))
        kept, unlabelled = self._data_rows(rows, columns, remarks, numbers)
        all_rows, rows = rows, rows if kept.all() else rows[kept]
        columns = {k: _subset(column, kept) for k, column in columns.items()}
        self._check_remarks(rows, remarks)
        self._check_quotes(rows, columns)
        return Cells(rows, columns, short, all_rows, kept, unlabelled)

    def _repaired(
        self, start: int, block: list[Row], short: list[int], remarks: list[tuple[int, str]]
    ) -> tuple[np.ndarray, list[Row]]:
        """Bring rows to the table's width, and drop those that are blank or a lone remark."""
        width = len(self.layout.names)
        used = max((k + 1 for k, name in enumerate(self.layout.names) if name), default=width)
        numbers, rows = [], []
        for number, row in enumerate(block, start):
            if number < self.layout.first_row:
                continue
            if len(row) != width:
                cells = [clean(cell) for cell in row]
                if (
                    not any(cells)
                    or (cells[0].startswith("#") and len(row) == 1)
                    or cells[0] == "#"
                ):
                    continue
                if len(row) == 1 and not cells[0].strip("-+=| "):
                    continue  # a rule, as databases draw it
                if (len(row) == 1 and not is_typed(cells[0])) or _FOOTNOTE.match(cells[0]):
                    remarks.append((number, cells[0]))
                    continue
                if len(row) < used - 1 or any(cells[width:]):
                    raise self._ragged(number, row)
                if len(row) < used:
                    short.append(number)
                row = (row + [""] * width)[:width]
            numbers.append(number)
            rows.append(row)
        return np.array(numbers, np.int64), rows

    def _data_rows(
        self,
        rows: np.ndarray,
        columns: dict[int, Column],
        remarks: list[tuple[int, str]],
        numbers: NumberColumn,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that are data, and those without any label.

        The rest are repeated headers, totals, and footnotes padded with separators.
        """
        filled = np.zeros(len(rows), np.int16)
        headers = np.zeros(len(rows), np.int16)
        summary = np.zeros(len(rows), bool)
        for column in columns.values():
            filled += (column.distinct != "")[column.codes]
            key = name_key(column.name)
            is_name = [text != "" and name_key(text) == key for text in column.distinct]
            headers += np.array(is_name)[column.codes]
            summary |= np.array([bool(_SUMMARY.match(t)) for t in column.distinct])[column.codes]
        counts = np.bincount(filled, minlength=2)[1:]
        usual = len(counts) - int(np.argmax(counts[::-1]))
        is_final_total = len(rows) > 1 and summary[-1] and not summary[:-1].any()
        is_final_total &= all(_is_total(c.distinct[c.codes[-1]]) for c in columns.values())
        summary &= (filled < usual) | is_final_total
        if summary.any():
            note(
                f"{self.place(rows[np.argmax(summary)])}: skipped "
                f"{counted(summary.sum(), 'row')} of totals"
            )
        kept = ~summary & (filled > 0)
        kept[[at for at in numbers.unreadable if headers[at] == filled[at]]] = False
        if usual > 1 and 0 in columns:
            first = columns[0]
            lone = kept & (filled == 1) & (first.distinct != "")[first.codes]
            for at in np.flatnonzero(lone & numbers.are_holes(len(rows))):
                kept[at] = False
                if not (text := first.distinct[first.codes[at]]).startswith("#"):
                    remarks.append((rows[at], text))
        return kept, filled == 0

    def _check_remarks(self, rows: np.ndarray, remarks: list[tuple[int, str]]) -> None:
        """A lone cell below the table is a footnote; inside the table it is a broken row."""
        for number, text in remarks:
            if "\n" in text or "\r" in text:
                raise self._open_quote(number)
            if len(rows) and number < rows[-1]:
                raise self._ragged(number, [text])
        if remarks:
            note(f"{self.place(remarks[0][0])}: skipped {shown(remarks[0][1])} below the table")

    def _check_quotes(self, rows: np.ndarray, columns: dict[int, Column]) -> None:
        """Two stray quotes turn the rows between them into one label."""
        least = len(self.layout.names) - 1
        for column in columns.values():
            for code, text in enumerate(column.distinct):
                if "\n" in text and text.count(self.layout.separator) >= least:
                    raise self._open_quote(rows[np.argmax(column.codes == code)])

    def check_short(self, cells: Cells) -> None:
        """A row may leave out an empty last cell, unless its cells seem to have slid left."""
        rows = cells.rows
        is_short = np.isin(rows, cells.short)
        if not is_short.any():
            return
        for column in cells.columns.values():
            known = np.bincount(column.codes[~is_short], minlength=len(column.distinct)) > 0
            strange = is_short & ~(known | (column.distinct == ""))[column.codes]
            if strange.any():
                at = int(np.argmax(strange))
                raise self._ragged(rows[at], [""] * (len(self.layout.names) - 1))
        note(
            f"{self.place(rows[np.argmax(is_short)])}: took the last cell as empty in "
            f"{counted(is_short.sum(), 'row')} that had one cell too few"
        )

    def _ragged(self, number: int, row: Row) -> ValueError:
        if any("\n" in cell for cell in row):
            return self._open_quote(number)
        width = len(self.layout.names)
        remedy = (
            f"put quotes around any label or number that contains {self.layout.separator!r}"
            if len(row) > width
            else "complete the row or delete it"
        )
        return ValueError(
            f"{self.place(number)}: found {counted(len(row), 'cell')} where the table has "
            f"{width}; {remedy}"
        )

    def _open_quote(self, number: int) -> ValueError:
        return ValueError(f'{self.place(number)}: a cell opens with " and never closes; close it')


def _codes_of(cells: Any, seen: Mapping[str, int]) -> np.ndarray:
    if not isinstance(cells, tuple):
        return arrow.codes_of(cells, seen)
    return np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells))


def _is_total(text: str) -> bool:
    return text.lower() in ("", "all") or bool(_SUMMARY.match(text))


def _subset(column: Column, kept: np.ndarray) -> Column:
    """Keep some rows, and only the labels that they use, each once."""
    codes = column.codes[kept]
    used = np.bincount(codes, minlength=len(column.distinct)) > 0
    seen = coder()
    recoded = np.zeros(len(used), np.int32)
    recoded[used] = np.fromiter(map(seen.__getitem__, column.distinct[used]), np.int32)
    return Column(column.name, text_array(seen), recoded[codes])
