"""CSV and TSV files as long tables: one row per entry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import (
    Contents,
    find_column,
    find_modes,
    from_columns,
    unique_names,
    with_holes,
)
from ttrie._data.containers.modes import WIDE_TABLES, likely_modes
from ttrie._data.files.text.encoding import create_text, format_suffix
from ttrie._data.files.text.header import Row
from ttrie._data.files.text.output import labelled_rows, write_rows
from ttrie._data.files.text.table import Cells, TextTable
from ttrie._data.labels.axes import default_name
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import Where, counted, listed, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean, is_missing
from ttrie._data.labels.spelling.label_cells import typed_column
from ttrie._data.labels.spelling.numbers import NumberColumn, NumberStyle, parse_number


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    table = TextTable.open(path, name, options, min_width=3)
    names = table.layout.names
    _require_two(range(len(names) - 1), table)
    value = find_column(names, options.value, name) if options.value else _value_column(table)
    if options.modes:
        modes = find_modes(names, options.modes, value, name)
    else:
        modes = [k for k in range(len(names)) if k != value]

    numbers = NumberColumn(table.options.decimal, options.missing)
    cells = table.read(modes, value, numbers)
    table.check_short(cells)

    def where(at: int) -> str:
        return table.place(cells.rows[at])

    values, style = _values(table, cells, numbers, value)
    values = with_holes(values, options.missing, name, where)
    if not options.modes:
        modes = [k for k in modes if _is_mode(table, cells.columns[k], k, value)]
    _require_two(modes, table)
    titles = unique_names([names[k] or default_name(n) for n, k in enumerate(modes)])
    columns = []
    for k, title in zip(modes, titles):
        require_labels(table, cells.columns[k], k, where)
        columns.append(typed_column(replace(cells.columns[k], name=title), table.options, where))
    if not options.modes:
        columns = likely_modes(columns, len(values), name)
    contents = from_columns(columns, values, names[value] or "value")
    holes = np.isnan(values)
    fill = partial(_fill, table, value, style, holes, cells.rows[holes])
    return replace(contents, form="text", origin=fill)


def _require_two(modes: Sequence[int], table: TextTable) -> None:
    if len(modes) < 2:
        raise ValueError(
            f"{table.place(table.layout.first_row)}: found {counted(len(modes), 'column')} of "
            "labels, but a tensor needs two or more and then the value; see --modes, or "
            "--separator if the columns were split wrongly"
        )


def require_labels(table: TextTable, column: Column, k: int, where: Where) -> None:
    if (blank := column.distinct == "").any():
        some = column.distinct[~blank][:100]
        is_wide = all(map(parse_number, some)) and not all(map(str.isdigit, some))
        hint = f"; {WIDE_TABLES}" if is_wide else ""
        raise ValueError(
            f"{column.where_first(where)(int(np.argmax(blank)))}: column {table.title(k)} has no "
            f"label; fill it in, or name the columns that are modes with --modes{hint}"
        )


def _value_column(table: TextTable) -> int:
    """The last column, unless it has only words and just one other can be the measurement."""
    names = table.layout.names
    columns = [set(cells) for cells in zip(*table.layout.sample)]
    used = [k for k, cells in enumerate(columns) if names[k] or any(cells)]
    last = used[-1]
    if not names[last] and last + 1 < len(names):
        # A trailing separator and a long run of holes look alike at first.
        later = (row[last + 1] for _, block in table.blocks() for row in block if row[last + 1 :])
        if any(parse_number(clean(cell)) for cell in later if cell):
            return last + 1
        if all(cell.isdigit() for cell in columns[last]):
            note(
                f"{table.file.name}: column {last + 2} is empty, so column {last + 1} is the "
                "value; to choose another, pass --value"
            )
    words = [cell for cell in columns[last] if not is_missing(cell)]
    if not words or any(map(parse_number, words)) or set(words) <= set(table.options.missing):
        return last
    numeric = [k for k in used if _share_of_numbers(columns[k]) > 0.5]
    measured = [k for k in numeric if not all(cell.isdigit() for cell in columns[k])]
    likely = measured or numeric
    if len(likely) == 1 and not any(letter.isdigit() for word in words for letter in word):
        note(
            f"{table.file.name}: the last column holds text, so column {table.title(likely[0])} "
            "is the value; to choose another, pass --value"
        )
        return likely[0]
    others = f" (numbers stand in {', '.join(map(table.title, numeric))})" if numeric else ""
    raise ValueError(
        f"{table.place(table.layout.first_row)}: the last column, {table.title(last)}, holds "
        f"{listed(sorted(words)[:2])}, not numbers; name the value column with --value{others}"
    )


def _share_of_numbers(cells: set[str]) -> float:
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(parse_number(cell) is not None for cell in present) / max(len(present), 1)


def _values(
    table: TextTable, cells: Cells, numbers: NumberColumn, value: int
) -> tuple[np.ndarray, NumberStyle]:
    def where(at: int) -> str:
        return table.place(cells.all_rows[at])

    for at, text in numbers.unreadable.items():
        if cells.kept[at]:
            raise ValueError(
                f"{where(at)}: {shown(text)} in column {table.title(value)} is not a number; "
                f"correct it, or pass --missing {shown(text)} if it marks a hole"
            )
    if errors := [at for at in numbers.errors if cells.kept[at]]:
        note(
            f"{where(errors[0])}: took {counted(len(errors), 'spreadsheet error')} "
            f"such as {shown(numbers.errors[errors[0]])} for holes"
        )
    values, style = numbers.finish(table.layout.separator, where)
    if len(lost := np.flatnonzero(cells.unlabelled & ~np.isnan(values))):
        note(f"{where(lost[0])}: skipped {counted(len(lost), 'row')} with a value but no labels")
    return values[cells.kept], style


def _is_mode(table: TextTable, column: Column, k: int, value: int) -> bool:
    """Leave out empty columns, the row names of pandas and R, and remarks after the value."""
    if not any(column.distinct):
        return False
    if k == 0 and table.layout.has_header and column.name in ("", "Unnamed: 0"):
        return len(column.distinct) < len(column.codes) or len(table.layout.names) < 4
    if k > value >= 2 and (len(column.distinct) == 1 or "" in column.distinct):
        note(f"{table.file.name}: column {table.title(k)} is not a mode; to use it, pass --modes")
        return False
    return True


def write_new(contents: Contents, path: Path) -> None:
    assert contents.indices is not None
    with create_text(path) as stream:
        rows = labelled_rows(contents.labels, contents.indices, contents.values)
        write_rows(stream, rows, "\t" if format_suffix(path) == ".tsv" else ",")


def write_filled(contents: Contents, path: Path) -> None:
    contents.origin(contents.values, path)


def _fill(
    table: TextTable,
    value: int,
    style: NumberStyle,
    holes: np.ndarray,
    hole_rows: np.ndarray,
    values: np.ndarray,
    path: Path,
) -> None:
    """Copy the file with its holes filled, in its own encoding, separator and number style."""
    fills = zip(hole_rows, values[holes])

    def rows() -> Iterator[Row]:
        target, fill = next(fills, (0, 0.0))
        for start, block in table.blocks():
            for number, row in enumerate(block, start):
                if number == target:
                    row += [""] * (value + 1 - len(row))
                    row[value] = style.spell(fill)
                    target, fill = next(fills, (0, 0.0))
                yield row

    separator = table.layout.separator
    if format_suffix(path) != format_suffix(Path(table.file.name)):
        separator = {".csv": ",", ".tsv": "\t"}.get(format_suffix(path), separator)
    with create_text(path, table.file.encoding) as stream:
        stream.write("\ufeff" if table.file.mark else "")
        write_rows(stream, rows(), separator, table.layout.line_end)
