"""Streaming the rows of a CSV or TSV file, as blocks of columns."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, starmap
from typing import Any

import numpy as np

from ttrie._data.files.text.encoding import TextFile
from ttrie._data.files.text.header import Row
from ttrie._data.files.text.layout import Layout, split_rows
from ttrie._data.labels.messages import counted
from ttrie._data.labels.spelling import arrow
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.label_cells import is_typed

# Small blocks stay in the processor's cache.
_BLOCK_ROWS = 1000
_BLOCK_CELLS = 100_000
_ARROW_CHARACTERS = 1 << 23
FOOTNOTE = re.compile(r"(sources?|notes?|quelle|stand|fuente|fonte) ?:|\*+ |©", re.IGNORECASE)


@dataclass
class Oddities:
    """The rows that are not of the table's width, by number: their cells, or their lone text."""

    short: dict[int, int] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RowReader:
    file: TextFile
    layout: Layout

    def place(self, row: int) -> str:
        return f"{self.file.name}, row {row}"

    def blocks(self) -> Iterator[tuple[int, list[Row]]]:
        """Yield every row as it is written, in blocks, each with its first row's number."""
        with self.file.open() as stream:
            yield from self._split(stream, 1)

    def _split(self, lines: Iterable[str], start: int) -> Iterator[tuple[int, list[Row]]]:
        rows = split_rows(lines, self.layout.separator)
        size = min(_BLOCK_ROWS, 10 + _BLOCK_CELLS // len(self.layout.names))
        while True:
            block: list[Row] = []
            try:
                block.extend(islice(rows, size))
            except csv.Error as error:
                raise self.open_quote(start + len(block)) from error
            if not block:
                return
            yield start, block
            start += len(block)

    def column_blocks(self, odd: Oddities) -> Iterator[tuple[np.ndarray, list[Any]]]:
        """Yield row numbers and the columns of those rows, from the first row of data on."""
        width = len(self.layout.names)

        def columns(start: int, block: list[Row]) -> tuple[np.ndarray, list[Any]]:
            rows = np.arange(start, start + len(block))
            if start < self.layout.first_row or set(map(len, block)) != {width}:
                rows, block = self._repaired(start, block, odd)
            return rows, list(zip(*block))

        with self.file.open() as stream:
            start = 1
            for first, block in self._split(stream, 1):
                yield columns(first, block)
                if (start := first + len(block)) >= self.layout.first_row:
                    break
            # Arrow takes the regular stretches. A short file spares its import.
            while (
                len(text := stream.read(_ARROW_CHARACTERS) + stream.readline())
                > _ARROW_CHARACTERS // 4
            ):
                if (cells := arrow.split_columns(text, self.layout.separator, width)) is not None:
                    yield np.arange(start, start := start + len(cells[0])), cells
                elif '"' in text:  # a cell may go on in the next stretch
                    break
                else:
                    for first, block in self._split(io.StringIO(text, newline=""), start):
                        yield columns(first, block)
                        start = first + len(block)
            rest = chain(io.StringIO(text, newline=""), stream)
            yield from starmap(columns, self._split(rest, start))

    def _repaired(
        self, start: int, block: list[Row], odd: Oddities
    ) -> tuple[np.ndarray, list[Row]]:
        """Bring rows to the table's width, and drop those that are blank or a lone remark."""
        width = len(self.layout.names)
        used = max((k + 1 for k, name in enumerate(self.layout.names) if name), default=width)
        numbers, rows = [], []
        for number, row in enumerate(block, start):
            if number < self.layout.first_row:
                continue
            if len(row) != width:
                first = clean(row[0]) if row else ""
                if first == "#" or not any(map(clean, row)):
                    continue
                if len(row) == 1 and (first.startswith("#") or not first.strip("-+=| ")):
                    continue  # a comment, or a rule as databases draw it
                if (len(row) == 1 and not is_typed(first)) or FOOTNOTE.match(first):
                    odd.remarks[number] = first
                    continue
                if any(map(clean, row[width:])) or (len(row) < used and _has_line_end(row)):
                    raise self.ragged(number, len(row), row)
                if len(row) < used:
                    odd.short[number] = len(row)
                row = (row + [""] * width)[:width]
            numbers.append(number)
            rows.append(row)
        return np.array(numbers, np.int64), rows

    def ragged(self, number: int, cells: int, row: Iterable[str] = ()) -> ValueError:
        if _has_line_end(row):
            return self.open_quote(number)
        width = len(self.layout.names)
        remedy = (
            f"put quotes around any label or number that contains {self.layout.separator!r}"
            if cells > width
            else "complete the row or delete it"
        )
        return ValueError(
            f"{self.place(number)}: found {counted(cells, 'cell')} where the table has "
            f"{width}; {remedy}"
        )

    def open_quote(self, number: int) -> ValueError:
        return ValueError(f'{self.place(number)}: a cell opens with " and never closes; close it')


def _has_line_end(row: Iterable[str]) -> bool:
    return any("\n" in cell or "\r" in cell for cell in row)
