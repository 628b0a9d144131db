"""Telling the header from the titles above it, the units below it, and the data."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice, takewhile

import numpy as np

from ttrie._data.containers.layout.headers import VARIABLE, coordinates, header_axis, is_coordinate
from ttrie._data.containers.layout.table import FEW_ROWS
from ttrie._data.labels.axes import is_sorted
from ttrie._data.labels.messages import counted, note, shown
from ttrie._data.labels.spelling.cells import is_missing, name_key
from ttrie._data.labels.spelling.dates import readings
from ttrie._data.labels.spelling.label_cells import is_typed

Row = list[str]

_UNIT = re.compile(r"[(\[].*[)\]]|[-:]*|.*[%°/µ€$].*")
_COMMENT = re.compile(r"(#+|%+|//)( +|$)|```")


def is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(row[0]))


def uncommented(header: Row) -> Row:
    first = _COMMENT.sub("", header[0], count=1)
    return [first, *header[1:]] if first else header[1:]


def lower_rows(rows: Iterable[Row]) -> list[Row]:
    """The rows most likely to be data: titles come first, and have one cell."""
    wide = [row for row in rows if sum(map(bool, row)) > 1 and not is_comment(row)]
    return wide[(len(wide) + 1) // 3 :]


def usual_width(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=1)


class _Profile:
    """What the data of each column looks like, to judge single rows against."""

    def __init__(self, rows: list[Row], missing: Iterable[str]) -> None:
        self._missing, self._first = set(missing), rows[0]
        lower = lower_rows(rows)
        self.width = usual_width(lower)
        lower = [row for row in lower if len(row) == self.width]
        self.columns = [Counter(filter(self._is_present, cells)) for cells in zip(*lower)]
        self.typed = {k for k, cells in enumerate(self.columns) if _mostly_typed(cells)}
        self.used = {k for k, cells in enumerate(zip(*lower)) if 2 * cells.count("") < len(cells)}
        # Holes move about, so only a column that is hardly ever empty makes a row suspect.
        self._solid = {k for k in self.used if 20 * sum(not row[k] for row in lower) <= len(lower)}
        self._solid |= self.used - self.typed
        holes = sorted(len(self.gaps(row)) for row in lower)
        self._usual_holes = holes[len(holes) // 2] if holes else 0
        self._cells = Counter(pair for row in set(map(tuple, rows)) for pair in enumerate(row))

    def _is_present(self, cell: str) -> bool:
        return not is_missing(cell) and cell not in self._missing

    def gaps(self, row: Row) -> list[int]:
        return [k for k in self.used if k >= len(row) or not row[k]]

    def numbers(self, row: Row) -> int:
        return sum(is_typed(cell) for k, cell in enumerate(row) if k in self.typed)

    def words(self, row: Row) -> int:
        """Count the cells that have text where the data has numbers or dates."""
        cells = (cell for k, cell in enumerate(row) if k in self.typed)
        return sum(self._is_present(cell) and not is_typed(cell) for cell in cells)

    def known(self, row: Row) -> int:
        """Count the text labels that some other row has too."""
        pairs = (pair for pair in enumerate(row) if pair[1] and pair[0] not in self.typed)
        return sum(self._cells[pair] > 1 for pair in pairs)

    def labels_recur(self) -> bool:
        """Say whether there are text labels, and nearly every row shares each of them."""
        texts = [k for k, cells in enumerate(self.columns) if cells and k not in self.typed]
        return bool(texts) and all(
            50 * sum(self._cells[k, cell] == 1 for cell in self.columns[k])
            < self.columns[k].total()
            > 2 * len(self.columns[k])
            for k in texts
        )

    def is_surely_data(self, row: Row) -> bool:
        evidence = self.numbers(row) + self.known(row)
        gaps = self.gaps(row)
        is_whole = len(gaps) <= self._usual_holes and self._solid.isdisjoint(gaps)
        return is_whole and not is_comment(row) and evidence > self.words(row)

    def may_be_data(self, row: Row) -> bool:
        """Accept a row with holes or gaps, as long as nothing in it speaks for a header."""
        if is_comment(row) or self.words(row) or all(map(_UNIT.fullmatch, row)):
            return False
        gaps = self.gaps(row)
        if len(gaps) <= 1 and len(row) >= self.width:
            return True
        if not self._may_be_wide() or min(self.used, default=0) in gaps:
            return False
        # A row of a wide table needs only its label, though a title looks the same.
        return bool(self.numbers(row)) or (len(row) >= self.width and row is not self._first)

    def _may_be_wide(self) -> bool:
        first = self.columns[min(self.used)] if self.used else Counter()
        return len(self.typed) > 2 or len(first) == first.total() > FEW_ROWS

    def names_by_number(self, row: Row) -> bool:
        """Spot a header with a column per year, date or sensor, after the names of the labels."""
        start = next((k for k, cell in enumerate(row) if is_coordinate(cell)), len(row))
        names, run = row[:start], list(takewhile(is_coordinate, row[start:]))
        is_complete = len(row) >= self.width - 1 and 2 * len(run) >= len(self.typed) - start
        if len(run) < 2 or not is_complete or is_comment(row) or self.known(row):
            return False
        if (values := coordinates(run)) is None:
            return False
        if self._is_above_dates(names):
            return values.dtype.kind != "f" or is_sorted(values)
        if not is_sorted(values):
            return False
        is_even = len(run) > 2 and len(set(np.diff(values).astype(float).round(9))) == 1
        unit = header_axis(run).name
        if not names:
            return unit == "year" and is_even and self._cells[0, row[0]] == 1
        if unit != VARIABLE:  # years or dates, unlike the values below
            below = [
                cell for cells in self.columns[start:][: len(run)] for cell in islice(cells, 5)
            ]
            alike = sum(header_axis([cell]).name == unit for cell in below[:20])
            return len(run) > 3 or 2 * alike <= len(below)
        if self.words(names) or not any(names):
            return len(run) > 2
        is_new = name_key(row[0]) not in map(name_key, self.columns[0])
        return is_even and len(run) > 3 and is_new and not self.numbers(names)

    def _is_above_dates(self, names: Row) -> bool:
        below = (cell for cells in self.columns[: len(names)] for cell in islice(cells, 1))
        return not self.numbers(names) and any(map(readings, below))

    def is_units(self, row: Row) -> bool:
        looks = self.words(row) > 1 or any(map(_UNIT.fullmatch, row))
        return is_comment(row) or (looks and not self.numbers(row) and not self.known(row))


def _mostly_typed(cells: Counter[str]) -> bool:
    typed = sum(count for cell, count in cells.items() if is_typed(cell))
    return typed > 0 and 2 * typed >= cells.total()


def find_header(
    rows: dict[int, Row], wanted: set[str], missing: Iterable[str], name: str
) -> tuple[int, int]:
    """Return the row of the header, or 0, and the first row of data.

    `rows` are the first rows that are not blank, by number. `wanted` holds the keys of the
    column names that the caller will look for.
    """
    profile = _Profile(list(rows.values()), missing)

    def merit(number: int) -> tuple[int, bool, bool, int]:
        cells = set(map(name_key, rows[number]))
        names = sum(not _UNIT.fullmatch(cell) for cell in cells)
        fits = not any(rows[number][profile.width + 1 :])
        return len(wanted & cells), not is_comment(rows[number]), fits, names

    def may_be_header(row: Row) -> bool:
        if is_comment(row):  # NumPy writes its header as a comment
            return len(uncommented(row)) == profile.width
        if len(row) < profile.width and profile.numbers(row):
            return False
        return sum(map(bool, row)) >= max(len(profile.used) - 1, 2)

    # Such a header looks like data, so it is the first row that does.
    starts = (
        n for n, row in rows.items() if profile.names_by_number(row) or profile.is_surely_data(row)
    )
    across = next((n for n in islice(starts, 1) if profile.names_by_number(rows[n])), 0)
    if across:
        header, first_row = across, across + 1
    elif profile.typed:
        sure = (number for number, row in rows.items() if profile.is_surely_data(row))
        end = next(sure, max(rows) + 1)
        above = [number for number in rows if number < end]
        while above and profile.may_be_data(rows[above[-1]]) and not merit(above[-1])[0]:
            end = above.pop()
        candidates = [number for number in above if may_be_header(rows[number])]
        # An empty row ends the details of an export; the header is in the last group of rows.
        group = [n for n in candidates if all(m in rows for m in range(n, candidates[-1]))]
        header = max(group, key=merit, default=0)
        below = (n for n in above if n > header > 0 and not profile.is_units(rows[n]))
        first_row = next(below, end)
    else:
        wide = [n for n, row in rows.items() if may_be_header(row)] or list(rows)
        header = max(wide[:10], key=lambda number: merit(number)[0])
        if not merit(header)[0] and (wanted or profile.known(rows[header])):
            header = 0
        first_row = header + 1 if header else wide[0]

    if not header and first_row in rows and _only_looks_like_data(rows[first_row], profile):
        note(f"{name}: took row {first_row} as the header; if it is data, pass --no-header")
        header, first_row = first_row, first_row + 1
    skipped = [n for n in rows if n < first_row and n != header and not is_comment(rows[n])]
    if skipped:
        start = shown(next(filter(None, rows[skipped[0]])))
        note(
            f"{name}: skipped {counted(len(skipped), 'row')} above the data, from row {skipped[0]} "
            f"({start}); if that is wrong, pass --header-row or --no-header"
        )
    return header, first_row


def _count_fractions(cells: Iterable[str]) -> int:
    return sum(not cell.lstrip("-").isdigit() for cell in cells)


def _only_looks_like_data(row: Row, profile: _Profile) -> bool:
    """Spot headers such as "0,1,2,3", "city,item,2024" and "a,b,value" above labels a and b."""
    counting = [cell for cell in row if cell]
    if len(counting) > 2 and counting == [str(k) for k in range(len(counting))]:
        first, last = profile.columns[0], profile.columns[-1]
        is_matrix = _count_fractions(first) >= 0.5 * len(first) > 2
        is_value = _count_fractions(last) >= 0.9 * len(last) > 5
        return len(profile.typed) < len(counting) or is_matrix or is_value
    if profile.words(row):
        return not any(letter.isdigit() for cell in row[min(profile.typed) :] for letter in cell)
    could_be_name = row[-1].isdigit() or is_missing(row[-1])
    is_new = not profile.numbers(row[:-1]) and not profile.known(row)
    return could_be_name and is_new and profile.labels_recur()
