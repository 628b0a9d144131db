"""Telling the rows of data from totals, repeated headers and footnotes among and below them."""

import re
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ttrie._data.containers.layout.table import Kind
from ttrie._data.files.text.rows import FOOTNOTE, RowReader
from ttrie._data.files.text.scan import Scan
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import counted, note, shown
from ttrie._data.labels.spelling.cells import name_key
from ttrie._data.labels.spelling.label_cells import is_typed
from ttrie._data.labels.spelling.numbers import parse_number

_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|mean|"
    r"итого|合计|合計)\b.*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(?:min|max)(?:imum)?\.?|median|avg|std(?:ev)?|count", re.IGNORECASE)


class DataRows:
    """`kinds` has the columns that may hold labels, in order, with what their first rows hold."""

    def __init__(self, reader: RowReader, scan: Scan, kinds: Mapping[int, Kind]) -> None:
        self._reader, self._scan, self._kinds = reader, scan, kinds
        self._labels = {k: scan.texts[k] for k in kinds}
        self._words = {k: _words(column) for k, column in self._labels.items()}
        self._label_count, self._value_count = np.zeros((2, len(scan.rows)), np.int32)
        for column in self._labels.values():
            self._label_count += _is_filled(column)
        for k in scan.numbers.keys() - kinds.keys():
            self._value_count += self._has_number(k)
        self._cell_count = self._label_count + self._value_count
        counts = np.bincount(self._label_count, minlength=2)[1:]
        self._usual_labels = len(counts) - int(np.argmax(counts[::-1]))

    def find(self) -> np.ndarray:
        """Mark the rows of the scan that are data, and say which others were skipped."""
        rows, remarks = self._scan.rows, dict(self._scan.odd.remarks)
        kept = self._cell_count > 0
        if not self._kinds and kept.any():  # in a bare matrix, an empty row is a row of holes
            kept[: np.flatnonzero(kept)[-1]] = True
        kept[self._repeated_headers()] = False
        for at, text in self._footnotes(kept).items():
            kept[at] = False
            remarks |= {} if text.startswith("#") else {int(rows[at]): text}
        for find, what in (
            (self._totals, "of totals"),
            (self._unlabelled, "with a value but no labels"),
        ):
            if (skipped := kept & find(kept)).any():
                place = self._reader.place(rows[np.argmax(skipped)])
                note(f"{place}: skipped {counted(skipped.sum(), 'row')} {what}")
                kept &= ~skipped
        if not kept.any():
            raise ValueError(f"{self._reader.file.name} has no rows of data; export it again")
        self._check_remarks(rows[kept][-1], remarks)
        self._check_quotes()
        self._check_slid(kept)
        return kept

    def _has_number(self, k: int) -> np.ndarray:
        column = self._scan.numbers[k]
        present = ~np.isnan(column.provisional)
        present[list(column.unreadable)] = True
        return present

    def _rows_with(self, k: int, test: Callable[[str], object]) -> np.ndarray:
        """Mark the rows whose cell in column `k` is a word that passes `test`."""
        column = self._labels[k]
        passes = np.zeros(len(column.distinct), bool)
        passes[[code for code, word in self._words[k].items() if test(word)]] = True
        return passes[column.codes]

    def _repeated_headers(self) -> list[int]:
        """Find the rows whose labels are the columns' names, and whose last number is one too."""
        names = self._reader.layout.names
        if not (named := [k for k in self._scan.numbers if names[k]]):
            return []
        alike = np.zeros(len(self._scan.rows), np.int32)
        for k in self._labels:
            alike += self._rows_with(k, partial(_is_named, names[k]))
        last, name = self._scan.numbers[named[-1]], names[named[-1]]
        found = [at for at, text in last.unreadable.items() if self._labels or text == name]
        if year := parse_number(name):
            found += np.flatnonzero((alike > 0) & (last.provisional == year.value)).tolist()
        return [at for at in found if alike[at] == self._label_count[at]]

    def _footnotes(self, kept: np.ndarray) -> dict[int, str]:
        """Find the rows with text in the first cell alone, unless it is a label with only holes."""
        if 0 not in self._labels or len(self._reader.layout.names) < 2:
            return {}
        first, rows = self._labels[0], self._scan.rows
        lone = kept & (self._cell_count == 1) & self._rows_with(0, bool)
        last = max(np.flatnonzero(kept & ~lone), default=len(rows))
        counts = np.bincount(first.codes)
        labels_recur = 2 * len(counts) < len(rows)
        needs_second = self._kinds.get(1, Kind.NUMBER) is not Kind.NUMBER and self._usual_labels > 1
        cannot_be_label = needs_second or self._kinds[0] is not Kind.TEXT

        def is_footnote(at: int, text: str) -> bool:
            if text.startswith("#") or FOOTNOTE.match(text):
                return True
            is_set_off = at > last and rows[at] - rows[last] > kept[last:at].sum()
            is_stranger = at > last and labels_recur and counts[first.codes[at]] == 1
            return bool(is_set_off or is_stranger or (cannot_be_label and not is_typed(text)))

        texts = {at: first.distinct[first.codes[at]] for at in np.flatnonzero(lone).tolist()}
        return {at: text for at, text in texts.items() if is_footnote(at, text)}

    def _totals(self, kept: np.ndarray) -> np.ndarray:
        """A word for a sum marks a row if it replaces a date, lacks labels, or is the last."""
        has_word, totals = np.zeros((2, len(kept)), bool)
        for k, kind in self._kinds.items():
            has_word |= (found := self._rows_with(k, _SUMMARY.match))
            if kind is not Kind.TEXT and k == min(self._kinds):
                totals |= found | self._rows_with(k, _STATISTIC.fullmatch)
        totals |= has_word & (self._label_count < self._usual_labels)
        last = _last_of(kept)
        if last > 0 and np.flatnonzero(has_word & kept).tolist() == [last]:
            texts = [c for k, c in self._labels.items() if self._kinds[k] is not Kind.NUMBER]
            cells = (column.distinct[column.codes[last]] for column in texts)
            totals[last] |= all(
                cell.lower() in ("", "all") or _SUMMARY.match(cell) for cell in cells
            )
        return totals

    def _unlabelled(self, kept: np.ndarray) -> np.ndarray:
        """Find the rows that have something in them but no label, where labels come first."""
        first = min(self._kinds, default=None)
        if first is None or first > min(self._scan.numbers, default=0) + 1:
            return np.zeros(len(kept), bool)
        is_bare = self._label_count == 0
        if self._kinds[first] is Kind.DATE:
            is_remark = (self._cell_count == 1) & ~_is_filled(self._labels[first])
            return is_bare | is_remark
        is_stray = (self._cell_count == 1) & (len(self._kinds) > 1)
        is_sum = (np.arange(len(kept)) == _last_of(kept)) & (self._kinds[first] is Kind.TEXT)
        return is_bare & (is_stray | is_sum)

    def _check_remarks(self, last_row: int, remarks: dict[int, str]) -> None:
        """A lone cell below the table is a footnote; inside the table it is a broken row."""
        for number, text in sorted(remarks.items()):
            if number < last_row or "\n" in text or "\r" in text:
                raise self._reader.ragged(number, 1, [text])
        if remarks:
            first = min(remarks)
            note(f"{self._reader.place(first)}: skipped {shown(remarks[first])} below the table")

    def _check_quotes(self) -> None:
        """Two stray quotes turn the rows between them into one label."""
        layout = self._reader.layout
        for column in self._scan.texts.values():
            for code in [code for code, text in enumerate(column.distinct) if "\n" in text]:
                if column.distinct[code].count(layout.separator) >= len(layout.names) - 1:
                    raise self._reader.open_quote(self._scan.rows[np.argmax(column.codes == code)])

    def _check_slid(self, kept: np.ndarray) -> None:
        """A short row with a number where the others have text or dates has lost a label."""
        for number, cells in self._scan.odd.short.items():
            at = np.searchsorted(self._scan.rows, number)
            for k, column in self._labels.items():
                is_number = parse_number(column.distinct[column.codes[at]]) is not None
                if kept[at] and is_number and self._kinds[k] is not Kind.NUMBER:
                    raise self._reader.ragged(number, cells)


def _last_of(kept: np.ndarray) -> int:
    return int(np.flatnonzero(kept).max(initial=0))


def _is_named(name: str, cell: str) -> bool:
    return name_key(cell) == name_key(name)


def _is_filled(column: Column) -> np.ndarray:
    return (column.distinct != "")[column.codes]


def _words(column: Column) -> dict[int, str]:
    """The distinct cells that start with no digit, which spares looking at every date."""
    return {
        code: text
        for code, text in enumerate(column.distinct)
        if text and text[0] not in "0123456789"
    }
