"""CSV and TSV files, long or wide."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.layout.placement import Placement, columns_to_write
from ttrie._data.containers.layout.reading import read_table
from ttrie._data.files.text.encoding import TextFile, create_text, detect_text, format_suffix
from ttrie._data.files.text.layout import find_layout
from ttrie._data.files.text.output import inert, spelled_rows, write_rows
from ttrie._data.files.text.patching import Change, write_patched
from ttrie._data.files.text.table import TextTable
from ttrie._data.labels.options import ReadOptions


def open_table(path: Path, name: str, options: ReadOptions, min_width: int = 3) -> TextTable:
    return open_text(detect_text(path, name, options.encoding), options, min_width)


def open_text(file: TextFile, options: ReadOptions, min_width: int = 3) -> TextTable:
    """Open a table that should have at least `min_width` columns."""
    return TextTable(file, find_layout(file, options, min_width), options)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    return read_text(detect_text(path, name, options.encoding), options)


def read_text(file: TextFile, options: ReadOptions) -> Contents:
    table = open_text(file, options)
    contents = read_table(table)
    labels = [k for positions in contents.origin.modes for k in positions]
    table.check_short(labels, is_wide=contents.origin.is_wide)
    return replace(contents, form="text")


def write_new(contents: Contents, path: Path) -> None:
    write_columns(columns_to_write(contents), path)


def write_columns(columns: Mapping[str, np.ndarray], path: Path) -> None:
    """Write UTF-8 CSV, or TSV if the name says so."""
    with create_text(path) as stream:
        write_rows(stream, spelled_rows(columns), "\t" if format_suffix(path) == ".tsv" else ",")


def write_filled(contents: Contents, path: Path) -> None:
    """Copy the file with its holes filled, in its own encoding, separator and number style."""
    table = contents.origin.table
    separator = table.layout.separator
    if format_suffix(path) != format_suffix(Path(table.file.name)):
        separator = {".csv": ",", ".tsv": "\t"}.get(format_suffix(path), separator)
    write_patched(table.file, table.layout, _changes(contents, table), path, separator)


def _changes(contents: Contents, table: TextTable) -> Iterator[tuple[int, Change]]:
    placement: Placement = contents.origin
    styles = [table.style(k) for k in placement.values]
    values = contents.values.reshape(len(styles), -1).T
    is_filled = placement.is_hole.reshape(len(styles), -1).T & ~np.isnan(values)
    added = placement.interval_columns(contents)
    if added and table.layout.header_row:
        yield table.layout.header_row, ({}, list(map(inert, added)))
    ends = list(zip(np.repeat(np.array(styles, object), 2), added.values()))
    for at in range(table.size) if added else np.flatnonzero(is_filled.any(axis=1)):
        row = values[at]
        cells = {
            placement.values[n]: styles[n].spell(row[n]) for n in np.flatnonzero(is_filled[at])
        }
        yield table.row_numbers[at], (cells, [style.spell(end[at]) for style, end in ends])
