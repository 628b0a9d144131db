"""The columns of a CSV or TSV file, as text, labels or numbers."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ttrie._data.containers.layout.headers import is_coordinate
from ttrie._data.containers.layout.table import Field, Kind, Table, kind_of
from ttrie._data.containers.layout.times import time_part
from ttrie._data.files.text.data_rows import DataRows
from ttrie._data.files.text.encoding import TextFile
from ttrie._data.files.text.layout import Layout, decimal_mark
from ttrie._data.files.text.rows import RowReader
from ttrie._data.files.text.scan import scan
from ttrie._data.labels.columns import Column, coder, text_array
from ttrie._data.labels.messages import counted, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import NO_DOSE, is_missing, name_key
from ttrie._data.labels.spelling.label_cells import are_codes, typed_column
from ttrie._data.labels.spelling.numbers import NumberColumn, NumberStyle

# Whole numbers are kept as text too, in case they are labels: always in the first columns, and
# up to here if they recur. A wrong guess only costs a second pass.
_LEADING_COLUMNS = 4
_MOST_LABEL_COLUMNS = 32


class TextTable(Table):
    """Reads the whole file once, guided by its first rows, and again only for what it lacks."""

    def __init__(self, file: TextFile, layout: Layout, options: ReadOptions) -> None:
        decimal = options.decimal or decimal_mark(layout)
        self.options = replace(options, separator=layout.separator, decimal=decimal)
        self.source, self.names = file.name, layout.names
        self.file, self.layout, self.reader = file, layout, RowReader(file, layout)

        sample = list(zip(*layout.sample))
        kinds = [kind_of(list(dict.fromkeys(cells)), options.missing) for cells in sample]
        labels = self._may_be_labels(sample, kinds)
        parsed = [k for k, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.EMPTY)]
        self._scan = scan(self.reader, self.options, labels, parsed)
        self._kept = DataRows(self.reader, self._scan, labels).find()
        self.row_numbers = self._scan.rows[self._kept]
        self.size = len(self.row_numbers)
        self._texts = {k: self._subset(self._scan.texts.pop(k)) for k in labels}
        self._finished: dict[int, tuple[np.ndarray, NumberStyle]] = {}
        self._typed: dict[int, Column] = {}

    def _may_be_labels(
        self, sample: Sequence[Sequence[str]], kinds: Sequence[Kind]
    ) -> dict[int, Kind]:
        wanted = set(map(name_key, self.options.modes or ()))
        last = max((k for k, kind in enumerate(kinds) if kind is not Kind.EMPTY), default=0)

        def may_be(k: int, cells: Sequence[str]) -> bool:
            is_wanted = not wanted.isdisjoint((name_key(self.names[k]), str(k + 1)))
            if is_wanted or kinds[k] not in (Kind.NUMBER, Kind.EMPTY):
                return True
            if k >= min(last, _MOST_LABEL_COLUMNS) or is_coordinate(self.names[k]):
                return False
            present = [cell for cell in cells if not is_missing(cell) or cell in NO_DOSE]
            if len(present) < max(1, 0.9 * len(cells) - 1):
                return False
            is_whole = not any("." in cell or "," in cell for cell in present)
            return is_whole and (k < _LEADING_COLUMNS or 2 * len(set(present)) <= len(present))

        return {k: kinds[k] for k, cells in enumerate(sample) if may_be(k, cells)}

    def where(self, at: int) -> str:
        return self.reader.place(self.row_numbers[at])

    def _subset(self, column: Column) -> Column:
        """Keep the rows of data, and only the labels that they use, each once."""
        codes = column.codes if self._kept.all() else column.codes[self._kept]
        used = np.bincount(codes, minlength=len(column.distinct)) > 0
        seen = coder()
        recoded = np.zeros(len(used), np.int32)
        recoded[used] = np.fromiter(map(seen.__getitem__, column.distinct[used]), np.int32)
        return Column(column.name, text_array(seen), recoded[codes])

    def expect_labels(self, positions: Iterable[int]) -> None:
        if lacking := [k for k in positions if k not in self._texts]:
            found = scan(self.reader, self.options, lacking, ()).texts
            self._texts |= {k: self._subset(column) for k, column in found.items()}

    def text(self, k: int) -> Column:
        """The cleaned cells of a column."""
        self.expect_labels([k])
        return self._texts[k]

    def _field(self, k: int) -> Field:
        name, column = self.names[k], None
        if k in self._texts and k in self._scan.numbers and self._only_looks_like_numbers(k):
            return Field(k, name, Kind.TEXT, 0, coded=self._texts[k])
        if k not in self._scan.numbers or self._count_words(k):
            column = self.text(k)
            kind = kind_of(column.distinct, self.options.missing)
            if kind not in (Kind.NUMBER, Kind.EMPTY):
                gaps = int(np.count_nonzero((column.distinct == "")[column.codes]))
                return Field(k, name, kind, gaps, coded=column)
        values = self._parsed(k).provisional
        values = values if self.size == len(values) else values[self._kept]
        words = self._count_words(k)
        gaps = int(np.count_nonzero(np.isnan(values))) - words
        kind = Kind.NUMBER if gaps < self.size else Kind.EMPTY
        return Field(k, name, kind, gaps, values, column if words else None)

    def _count_words(self, k: int) -> int:
        return int(np.count_nonzero(self._kept[list(self._parsed(k).unreadable)]))

    def _only_looks_like_numbers(self, k: int) -> bool:
        """Spot codes such as 01067, and doses among which "none" is no hole."""
        texts = list(self._texts[k].distinct)
        if words := set(filter(is_missing, texts)):
            return words <= NO_DOSE and words.isdisjoint(self.options.missing)
        return are_codes(texts) and not time_part(self.names[k]) and not self.options.missing

    def _parsed(self, k: int) -> NumberColumn:
        if k not in self._scan.numbers:
            self._scan.numbers.update(scan(self.reader, self.options, (), [k]).numbers)
        return self._scan.numbers[k]

    def written_labels(self, k: int) -> Column:
        column = self.text(k)
        if (blank := column.distinct == "").any():
            raise ValueError(
                f"{column.where_first(self.where)(int(np.argmax(blank)))}: column {self.title(k)} "
                "has no label; fill it in, name the columns that are modes with --modes, or pass "
                "--wide if it holds values"
            )
        return column

    def labels(self, k: int) -> Column:
        if k not in self._typed:
            self._typed[k] = typed_column(self.written_labels(k), self.options, self.where)
        return self._typed[k]

    def numbers(self, k: int) -> np.ndarray:
        return self._finish(k)[0]

    def style(self, k: int) -> NumberStyle:
        return self._finish(k)[1]

    def _finish(self, k: int) -> tuple[np.ndarray, NumberStyle]:
        def where(at: int) -> str:
            return self.reader.place(self._scan.rows[at])

        if k in self._finished:
            return self._finished[k]
        parsed = self._parsed(k)
        for at, text in parsed.unreadable.items():
            if self._kept[at]:
                raise ValueError(
                    f"{where(at)}: {shown(text)} in column {self.title(k)} is not a number; "
                    f"correct it, or pass --missing {shown(text)} if it marks a hole"
                )
        if errors := [at for at in parsed.errors if self._kept[at]]:
            note(
                f"{where(errors[0])}: took {counted(len(errors), 'spreadsheet error')} "
                f"such as {shown(parsed.errors[errors[0]])} for holes"
            )
        values, style = parsed.finish(self.layout.separator, where)
        self._finished[k] = values if self.size == len(values) else values[self._kept], style
        return self._finished[k]

    def cells(self, k: int) -> np.ndarray:
        field = self.fields[k]
        is_code = k in self._texts and are_codes(list(self._texts[k].distinct))
        with suppress(ValueError):
            if field.numbers is not None and not is_code:
                return self.numbers(k)
            if field.kind in (Kind.DATE, Kind.CLOCK):
                return self.labels(k).distinct[self.labels(k).codes]
        return self.written(k)

    def written(self, k: int) -> np.ndarray:
        column = self.text(k)
        return text_array(text or None for text in column.distinct)[column.codes]

    def check_short(self, labels: Iterable[int], *, is_wide: bool) -> None:
        """A row may leave out empty cells at its end, unless its cells seem to have slid left."""
        short = self._scan.odd.short
        is_short = np.isin(self.row_numbers, list(short))
        if not is_short.any():
            return
        used = max((k + 1 for k, name in enumerate(self.names) if name), default=len(self.names))
        rows = self.row_numbers[is_short]
        if is_wide:  # a program that trims rows trims them all
            ends_empty = (self.text(used - 1).distinct == "")[self.text(used - 1).codes]
            strange = np.full(len(rows), np.any(ends_empty & ~is_short))
        else:
            strange = np.array([short[row] < used - 1 for row in rows])
            for column in map(self.text, labels):
                known = np.bincount(column.codes[~is_short], minlength=len(column.distinct)) > 0
                strange |= ~(known | (column.distinct == ""))[column.codes[is_short]]
        if strange.any():
            row = rows[np.argmax(strange)]
            raise self.reader.ragged(row, short[row])
        note(
            f"{self.reader.place(rows[0])}: took the last cells as empty in "
            f"{counted(len(rows), 'row')} that had too few"
        )
