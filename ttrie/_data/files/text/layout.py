"""Finding the table in a text file: its separator, its header and its first row of data."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

from ttrie._data.files.text.encoding import TextFile
from ttrie._data.files.text.header import (
    Row,
    find_header,
    is_comment,
    lower_rows,
    uncommented,
    usual_width,
)
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean, name_key
from ttrie._data.labels.spelling.label_cells import is_typed
from ttrie._data.labels.spelling.numbers import parse_number
from ttrie._limits import MAX_COLUMNS, check_table

# The rarer a character is inside a cell, the earlier it stands.
_SEPARATORS = "\t;|, "
# The first rows tell the layout. Long rows tell it sooner, and so do their first cells.
_SAMPLE_ROWS = 400
_LEAST_SAMPLE_ROWS = 12
_SAMPLE_CHARACTERS = 150_000
_SAMPLE_COLUMNS = 64
_CELLS_TO_JUDGE = 500
_MOST_CHARACTERS_IN_A_ROW = 100 * MAX_COLUMNS


@dataclass(frozen=True)
class Layout:
    """Rows count from 1, blank ones included, as in a spreadsheet."""

    separator: str
    names: tuple[str, ...]  # one per column; "" where the header gives none
    header_row: int  # 0 if there is none
    header_width: int
    first_row: int
    sample: list[Row]  # the first rows of data, cleaned and of full width


def decimal_mark(layout: Layout) -> str | None:
    """Return the mark of the whole table, if the first rows leave no doubt of it."""
    cells = {cell: None for row in layout.sample for cell in row if "," in cell or "." in cell}
    commas, points = (
        list(
            islice(
                filter(None, map(parse_number, (c for c in cells if mark in c))), _CELLS_TO_JUDGE
            )
        )
        for mark in ",."
    )
    proven = {number.mark for number in commas + points if not number.doubtful}
    if proven == {","} and layout.separator != ",":
        return ","
    # Three decimals in hundreds of cells are a number format, not a run of thousands.
    is_format = (
        not proven and not commas and len(points) == _CELLS_TO_JUDGE and layout.separator != ";"
    )
    return "." if proven == {"."} or is_format else None


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_layout(file: TextFile, options: ReadOptions, min_width: int) -> Layout:
    """Inspect the first rows of a table that should have at least `min_width` columns."""
    lines = _first_lines(file, options.header_row or 0)
    if not any(clean(line) for line in lines):
        raise ValueError(f"{file.name} is empty; export it again")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip("\r\n"), re.IGNORECASE)
    if declared:
        lines[0] = "\n"
    separator = options.separator or (declared[1] if declared else _separator(lines, min_width))
    rows = _numbered_rows(lines, separator)
    if not rows:
        raise ValueError(f"{file.name} has no rows of data; export it again")
    check_table(0, max(map(len, rows.values())), file.name)

    if options.header_row is None:
        named = (*options.values, *(options.modes or ()))
        wanted = {name_key(name) for name in named if not name.isdecimal()}
        starts = {number: row[:_SAMPLE_COLUMNS] for number, row in rows.items()}
        starts = {number: row for number, row in starts.items() if any(row)} or rows
        header, first_row = find_header(starts, wanted, options.missing, file.name)
    else:
        header, first_row = options.header_row, options.header_row + 1
        if header and header not in rows:
            raise ValueError(f"{file.name}, row {header}: --header-row names an empty row")
    body = [row for number, row in rows.items() if number >= first_row]
    if not body:
        raise ValueError(f"{file.name} has no rows of data below its header; export it again")
    names = _names(rows[header] if header else [], body, separator)
    sample = [(row + [""] * len(names))[: len(names)] for row in body]
    lacks_a_name = header and len(names) > len(rows[header])
    return Layout(separator, names, header, len(names) - bool(lacks_a_name), first_row, sample)


def _first_lines(file: TextFile, skipped: int) -> list[str]:
    lines: list[str] = []
    size = 0
    with file.open() as stream:
        while line := stream.readline(_MOST_CHARACTERS_IN_A_ROW):
            if len(line) == _MOST_CHARACTERS_IN_A_ROW:
                raise ValueError(
                    f"{file.name}, row {len(lines) + 1}: over {len(line):,} characters, more than "
                    f"the limit of {MAX_COLUMNS:,} columns would take; give a row per entry"
                )
            lines.append(line)
            size, count = size + len(line), len(lines) - skipped
            if count >= (_LEAST_SAMPLE_ROWS if size > _SAMPLE_CHARACTERS else _SAMPLE_ROWS):
                break
    return lines


def _numbered_rows(lines: list[str], separator: str, most: int | None = None) -> dict[int, Row]:
    """Split and clean the rows that are not blank."""
    rows = {}
    try:
        for number, row in enumerate(split_rows(lines, separator), 1):
            if any(cells := [clean(cell) for cell in row[:most]]):
                rows[number] = cells
    except csv.Error:
        pass  # the full read reports it, with its row
    return rows


def _separator(lines: list[str], min_width: int) -> str:
    @cache
    def merit(separator: str) -> tuple[bool, ...]:
        if not any(separator in line for line in lines):
            return ()
        rows = _numbered_rows(lines, separator, _SAMPLE_COLUMNS).values()
        split = [row for row in rows if len(row) > 1]
        lower = lower_rows(rows)
        wide_enough = usual_width(lower) >= max(min_width, 2)
        common = 2 * len(split) >= len(rows) or sum(len(row) >= min_width for row in split) > 3
        typed = [is_typed(cell) for row in lower[:20] for cell in row if cell]
        # Labels have spaces in them, so spaces split only where that leaves no words.
        is_likely = wide_enough and common and (separator != " " or all(typed))
        return is_likely, is_likely and all(typed), wide_enough, bool(lower), any(typed)

    best = max(_SEPARATORS, key=merit)
    if min_width > 1:
        return best
    # One column of names or times may have spaces in it, and never a tab.
    is_split = any(merit(best)[:1]) and not (best == " " and is_typed(clean(lines[-1])))
    return best if is_split else "\t"


def _names(header: Row, body: list[Row], separator: str) -> tuple[str, ...]:
    width = usual_width([row for row in body if len(row) > 1 and not is_comment(row)])
    if header and is_comment(header):
        is_name = header[0] == "#" and (separator != " " or len(header) <= width)
        header = header if is_name else uncommented(header)
    if not header:
        return ("",) * width
    has_row_names = len({row[0] for row in body}) == len(body) > 1 and any(r[-1] for r in body)
    if len(header) == width - 1 and all(header) and has_row_names:
        return ("", *header)  # R leaves out the header of its row names
    return tuple(header)
