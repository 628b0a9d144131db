"""Where the cells stand in the XML of a sheet, and that XML with some of them replaced.

A workbook that openpyxl saves again loses the results of its formulas, and whatever openpyxl does
not model: shapes, slicers, sparklines, threaded comments. So a filled copy keeps the bytes.
"""

import re
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import groupby
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape

import numpy as np

from ttrie._extras import require

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # Excel's own

# A row and a column, both from 0, and the number or text to put there.
Change = tuple[int, int, float | str]
Range = tuple[slice, slice]

_NAMESPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_TAG = re.compile(rb"""<((?:[^\s/>:]+:)?)([^\s/>]+)(?:[^>"']|"[^"]*"|'[^']*')*?(/?)>""")
_DIMENSION = re.compile(rb"""(<(?:\w+:)?dimension\s+ref=["'])[^"']*""")
_SPANS = re.compile(rb"""\sspans=["'][0-9: ]*["']""")


def utilities() -> Any:
    return require("openpyxl.utils", extra="tables")


@cache
def letters(column: int) -> str:
    return utilities().get_column_letter(column + 1)


@cache
def _column(letters: str) -> int:
    return utilities().column_index_from_string(letters) - 1


def _range(reference: str) -> Range:
    left, top, right, bottom = utilities().range_boundaries(reference)
    return slice((top or 1) - 1, bottom or MAX_ROWS), slice((left or 1) - 1, right or MAX_COLUMNS)


class Markup:
    """A cell's key is row * MAX_COLUMNS + column. `arrays` are the ranges of array formulas."""

    def __init__(self, xml: bytes) -> None:
        if xml.startswith((b"\xff\xfe", b"\xfe\xff")):
            xml = re.sub(r"^<\?xml.*?\?>", "", xml.decode("utf-16")).encode()
        self.merged: list[Range] = []
        self.arrays: list[Range] = []
        self._xml = xml
        self._keys, self._starts, self._styles = array("q"), array("q"), array("q")
        self._used, self._formulas = array("q"), array("q")
        self._rows, self._row_starts = array("q"), array("q")
        self._row_styles: dict[int, int] = {}
        self._column_styles = np.zeros(MAX_COLUMNS, int)
        self._index()

    @property
    def used(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the cells that have more than a format."""
        return np.divmod(np.asarray(self._used), MAX_COLUMNS)

    @property
    def formulas(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(np.asarray(self._formulas), MAX_COLUMNS)

    def _index(self) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        cell, value, text = (f"{_NAMESPACE} {name}" for name in ("c", "v", "is"))
        row = column = -1

        def start(name: str, attributes: Mapping[str, str]) -> None:
            nonlocal row, column
            if name == cell:
                place = attributes.get("r")
                column = _column(place.rstrip("0123456789")) if place else column + 1
                self._keys.append(row * MAX_COLUMNS + column)
                self._starts.append(parser.CurrentByteIndex)
                self._styles.append(int(attributes.get("s") or 0))
            elif name in (value, text):
                self._used.append(self._keys[-1])
            elif (name := name.removeprefix(f"{_NAMESPACE} ")) == "row":
                row, column = int(float(attributes.get("r", row + 2))) - 1, -1
                self._rows.append(row)
                self._row_starts.append(parser.CurrentByteIndex)
                if attributes.get("customFormat") in ("1", "true"):
                    self._row_styles[row] = int(attributes.get("s", 0))
            elif name == "f":
                self._used.append(self._keys[-1])
                self._formulas.append(self._keys[-1])
                if attributes.get("t") in ("array", "dataTable") and "ref" in attributes:
                    self.arrays.append(_range(attributes["ref"]))
            elif name == "mergeCell":
                self.merged.append(_range(attributes["ref"]))
            elif name == "col":
                columns = slice(int(attributes["min"]) - 1, int(attributes["max"]))
                self._column_styles[columns] = int(attributes.get("style", 0))

        parser.StartElementHandler = start
        parser.Parse(self._xml, True)
        # openpyxl would pass over such cells without a word.
        if any(np.any(np.diff(order, prepend=-1) <= 0) for order in (self._keys, self._rows)):
            raise ValueError("its cells are out of order")
        if row >= MAX_ROWS:
            raise ValueError(f"it has a row {row + 1:,}")

    def patched(self, changes: Iterable[Change], width: int | None = None) -> Iterator[bytes]:
        """Apply changes that come row by row. A `width` is that of a sheet that they widen."""
        xml, at = self._xml, self._row_starts[0]
        head = xml[:at]
        if width is not None:
            extent = f"A1:{letters(width - 1)}{self._rows[-1] + 1}".encode()
            head = _DIMENSION.sub(rb"\g<1>" + extent, head, count=1)
        yield head
        for row, cells in groupby(changes, key=lambda change: change[0]):
            n = bisect_left(self._rows, row)
            start = self._row_starts[n]
            yield xml[at:start]
            tag = self._tag(start)
            if self._rows[n] != row:
                opening, at = b'<%brow r="%d">' % (tag[1], row + 1), start
            else:  # `spans` is an optional hint at the columns in use
                opening = _SPANS.sub(b"", xml[start : tag.start(3)]) + b">"
                at = tag.end()
            yield opening
            for _, column, value in cells:
                start, end, style = self._place(row, column, at)
                yield xml[at:start] + _cell(tag[1].decode(), row, column, style, value)
                at = end
            if self._rows[n] != row or tag[3]:
                yield b"</%brow>" % tag[1]
        yield xml[at:]

    def _place(self, row: int, column: int, at: int) -> tuple[int, int, int]:
        """Return the bytes that a cell takes, or would take from `at` on, and its style."""
        key = row * MAX_COLUMNS + column
        n = bisect_left(self._keys, key)
        if n < len(self._keys) and self._keys[n] == key:
            return self._starts[n], self._end(self._starts[n]), self._styles[n]
        if n and self._keys[n - 1] // MAX_COLUMNS == row:
            at = max(at, self._end(self._starts[n - 1]))
        return at, at, self._row_styles.get(row, self._column_styles[column])

    def _tag(self, start: int) -> re.Match[bytes]:
        """Match a start tag: its prefix, its name, and the slash if that also ends it."""
        if (tag := _TAG.match(self._xml, start)) is None:
            raise ValueError("the sheet's cells are XML entities; save it again")
        return tag

    def _end(self, start: int) -> int:
        tag = self._tag(start)
        if tag[3]:
            return tag.end()
        closing = re.compile(rb"</%b\s*>" % re.escape(tag[1] + tag[2]))
        return next(closing.finditer(self._xml, tag.end())).end()


def _cell(prefix: str, row: int, column: int, style: int, value: float | str) -> bytes:
    attributes = f'r="{letters(column)}{row + 1}"' + (f' s="{style}"' if style else "")
    if isinstance(value, str):
        attributes += ' t="inlineStr"'
        content = f"<{prefix}is><{prefix}t>{escape(value)}</{prefix}t></{prefix}is>"
    else:
        content = f"<{prefix}v>{value!s}</{prefix}v>"
    return f"<{prefix}c {attributes}>{content}</{prefix}c>".encode("ascii", "xmlcharrefreplace")
