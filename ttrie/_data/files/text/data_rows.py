"""Telling the rows of data from totals, repeated headers and footnotes among and below them."""

import re
from collections.abc import Callable, Mapping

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
        self._label_count = np.zeros(len(scan.rows), np.int32)
        for column in self._labels.values():
            self._label_count += _is_filled(column)
        self._cell_count = self._label_count.copy()
        for k in {*scan.texts, *scan.numbers} - set(kinds):
            self._cell_count += (
                _is_filled(scan.texts[k]) if k in scan.texts else self._has_number(k)
            )
        counts = np.bincount(self._label_count, minlength=2)[1:]
        self._usual = len(counts) - int(np.argmax(counts[::-1]))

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
        names = self._reader.layout.names
        named = [k for k in self._scan.numbers if names[k]]
        if not named:
            return []
        like = np.zeros(len(self._scan.rows), np.int32)
        for k in self._labels:
            like += self._rows_with(k, lambda word, k=k: name_key(word) == name_key(names[k]))  # type: ignore[misc]
        last, year = self._scan.numbers[named[-1]], parse_number(names[named[-1]])
        is_like = like == self._label_count
        found = [
            at for at, text in last.unreadable.items() if self._labels or text == names[named[-1]]
        ]
        if year and self._labels:
            found += np.flatnonzero((like > 0) & (last.provisional == year.value)).tolist()
        return [at for at in found if is_like[at]]

    def _footnotes(self, kept: np.ndarray) -> dict[int, str]:
        """Find the rows with text in the first cell alone, unless it is a label with only holes."""
        if 0 not in self._labels or len(self._reader.layout.names) < 2:
            return {}
        first, rows = self._labels[0], self._scan.rows
        lone = kept & (self._cell_count == 1) & self._rows_with(0, bool)
        last = max(np.flatnonzero(kept & ~lone), default=len(rows))
        counts = np.bincount(first.codes)
        texts = sum(kind is not Kind.NUMBER for kind in self._kinds.values())
        is_lost = min(texts, self._usual) > 1 or self._kinds[0] is not Kind.TEXT
        found = {}
        for at in np.flatnonzero(lone).tolist():
            text, is_alone = first.distinct[first.codes[at]], counts[first.codes[at]] == 1
            is_set_off = at > last and rows[at] - rows[last] > kept[last:at].sum()
            is_below = is_set_off or (at > last and is_alone and 2 * len(counts) < len(rows))
            is_marked = text.startswith("#") or FOOTNOTE.match(text)
            if (is_lost and not is_typed(text)) or is_marked or is_below:
                found[at] = text
        return found

    def _totals(self, kept: np.ndarray) -> np.ndarray:
        summary, in_typed = np.zeros((2, len(kept)), bool)
        for k, kind in self._kinds.items():
            summary |= (found := self._rows_with(k, _SUMMARY.match))
            if kind is not Kind.TEXT and k == min(self._kinds):
                in_typed |= found | self._rows_with(k, _STATISTIC.fullmatch)
        totals = in_typed | (summary & (self._label_count < self._usual))
        if (at := np.flatnonzero(summary & kept)).size == 1 and at[0] == np.flatnonzero(kept)[
            -1
        ] > 0:
            cells = {k: column.distinct[column.codes[at[0]]] for k, column in self._labels.items()}
            texts = [cell for k, cell in cells.items() if self._kinds[k] is not Kind.NUMBER]
            totals[at] |= all(t.lower() in ("", "all") or _SUMMARY.match(t) for t in texts)
        return totals

    def _unlabelled(self, kept: np.ndarray) -> np.ndarray:
        """Find the rows that have values but no label, if the labels are clearly needed."""
        bare = self._label_count == 0
        kinds = list(self._kinds.values())
        if (
            not kinds
            or min(self._kinds) > min(self._scan.numbers, default=0) + 1
            or kinds[0] is Kind.DATE
        ):
            return bare & (kinds[:1] == [Kind.DATE] and min(self._kinds) < 2)
        is_last = np.arange(len(kept)) == max(np.flatnonzero(kept), default=0)
        return bare & (
            ((self._cell_count == 1) & (len(kinds) > 1)) | (is_last & (kinds[0] is Kind.TEXT))
        )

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


def _is_filled(column: Column) -> np.ndarray:
    return (column.distinct != "")[column.codes]


def _words(column: Column) -> dict[int, str]:
    """The distinct cells that start with no digit, which spares looking at every date."""
    return {
        code: text
        for code, text in enumerate(column.distinct)
        if text and text[0] not in "0123456789"
    }
