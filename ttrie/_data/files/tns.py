"""Coordinate text files: FROSTT's .tns and the Tensor Toolbox's sptensor."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from ttrie._data.containers.contents import Contents, with_holes
from ttrie._data.files.text.encoding import TextFile, create_text, detect_text, format_suffix
from ttrie._data.files.unused_slices import without_unused_slices
from ttrie._data.files.variables import refuse_cells
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import counted, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean, is_missing
from ttrie._data.labels.spelling.numbers import parse_number
from ttrie._limits import MAX_MODE_SIZE, MAX_ORDER, size_in_words

_BLOCK_LINES = 1 << 12
_MAX_LINE_CHARACTERS = 1 << 16  # five times what the indices of the most modes take
_LAST_FIELD = re.compile(r"[^\s#%]+(?=\s*(?:[#%]|$))")

_Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Coordinates:
    """The lines of a coordinate file. `indices` are zero-based."""

    file: TextFile
    indices: np.ndarray
    values: np.ndarray
    shape: tuple[int, ...] | None  # from the header, if there is one
    first_row: int
    count_row: int | None  # the row of the header that ends in the number of entries
    has_values: bool

    @property
    def source(self) -> str:
        return self.file.name

    def where(self, at: int) -> str:
        with self.file.open() as stream:
            rows = (row for row, _ in _fields(stream) if row >= self.first_row)
            return f"{self.file.name}, row {next(islice(rows, at, None))}"


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    refuse_cells(name, options)
    found = read_coordinates(path, name, options)
    shape = found.shape or tuple(found.indices.max(axis=0) + 1)
    values = with_holes(found.values, options.missing, name, found.where)
    listed = Contents(Labels.numbered(shape, first=1), values, found.indices, omits_holes=True)
    listed = without_unused_slices(listed, name)
    assert listed.indices is not None
    origin = replace(found, indices=listed.indices, values=values)
    return replace(listed, form="tns", origin=origin)


def read_coordinates(
    path: Path, name: str, options: ReadOptions, order: int | None = None
) -> Coordinates:
    """Read a file. If its `order` is known, the lines need not have a value."""
    file = detect_text(path, name, options.encoding)
    with file.open() as stream:
        start = list(islice(_fields(_lines(stream, name)), 5))
    if not start:
        raise ValueError(f"{name} has no entries; export it again")
    shape, count, header_lines = _header(start, name)
    if len(start) == header_lines:
        raise ValueError(f"{name} has no entries below its header; export it again")
    first_row, first = start[header_lines]
    found_order = len(shape) if shape else order if len(first) == order else len(first) - 1
    if not 2 <= found_order <= MAX_ORDER or found_order != (order or found_order):
        raise ValueError(
            f"{name}, row {first_row}: expected {order or f'2 to {MAX_ORDER}'} indices and a "
            f"value, separated by spaces, but found {counted(len(first), 'field')}"
        )
    width = len(first) if len(first) == order else found_order + 1

    index_blocks, value_blocks = [], []
    with file.open() as stream:
        lines, row = islice(_lines(stream, name), first_row - 1, None), first_row
        while block := list(islice(lines, _BLOCK_LINES)):
            numbers = _parse_block(block, row, width, found_order, name, options)
            _check_indices(numbers[:, :found_order], shape, block, row, name)
            index_blocks.append(numbers[:, :found_order].astype(np.int32) - 1)
            value_blocks.append(numbers[:, -1].copy())
            row += len(block)
    indices, values = np.concatenate(index_blocks), np.concatenate(value_blocks)
    if count not in (None, len(values)):
        raise ValueError(
            f"{name}, row {row - 1}: the header promises {count:,} entries but the file has "
            f"{len(values):,}; copy the file again or correct the header"
        )
    count_row = None if count is None else start[3 if header_lines == 4 else 0][0]
    return Coordinates(file, indices, values, shape, first_row, count_row, width > found_order)


def _lines(stream: IO[str], name: str) -> Iterator[str]:
    """Yield the lines, and refuse an endless one before it fills the memory."""
    for row, line in enumerate(iter(partial(stream.readline, _MAX_LINE_CHARACTERS), ""), 1):
        if len(line) == _MAX_LINE_CHARACTERS:
            raise ValueError(
                f"{name}, row {row}: the line is past the limit of {_MAX_LINE_CHARACTERS:,} "
                "characters; give each entry a line of its own"
            )
        yield line


def _fields(lines: Iterable[str], start: int = 1) -> Iterator[_Line]:
    for row, line in enumerate(lines, start):
        if fields := clean(line.partition("#")[0].partition("%")[0]).split():
            yield row, fields


def _header(lines: list[_Line], name: str) -> tuple[tuple[int, ...] | None, int | None, int]:
    """Return the shape and count of entries that a header gives, and its number of lines."""

    def integers(line: int, count: int, what: str) -> list[int]:
        row, fields = lines[min(line, len(lines) - 1)]
        if line < len(lines) and len(fields) == count and all(map(_is_count, fields)):
            return [int(field) for field in fields]
        raise ValueError(f"{name}, row {row + (line >= len(lines))}: expected {what} in the header")

    def sizes(line: int, order: int) -> tuple[int, ...]:
        shape = integers(line, order, counted(order, "mode size"))
        if max(shape) > MAX_MODE_SIZE:
            raise _too_large(f"{name}, row {lines[line][0]}", max(shape))
        return tuple(shape)

    row, fields = lines[0]
    if fields[0].lower() == "sptensor":
        (order,) = integers(1, 1, "the number of modes")
        return sizes(2, order), integers(3, 1, "the number of entries")[0], 4
    if fields[0].lower() in ("tensor", "ktensor", "matrix"):
        raise ValueError(
            f"{name}, row {row}: this is a Tensor Toolbox {fields[0]}; export an sptensor, or "
            "save the array as .mat"
        )
    # SPLATT and ParTI put the order, perhaps with the count, and then the shape above the entries.
    if len(fields) <= 2 and len(lines) > 2 and fields[0] == str(len(lines[1][1])):
        order, *count = integers(0, len(fields), "the number of modes")
        if len(lines[2][1]) == order + 1:
            return sizes(1, order), count[0] if count else None, 2
    if not any(map(parse_number, fields)) and len(lines) > 1 and len(lines[1][1]) == len(fields):
        return None, None, 1  # column names
    return None, None, 0


def _is_count(field: str) -> bool:
    return field.isdecimal() and len(field) < 100


def _parse_block(
    block: list[str], start: int, width: int, order: int, name: str, options: ReadOptions
) -> np.ndarray:
    try:
        # The extra line fixes the width, and spares NumPy a block of nothing but comments.
        return np.loadtxt(chain(["0 " * width], block), ndmin=2)[1:]
    except ValueError:
        pass
    numbers = []
    for row, fields in _fields(block, start):
        if len(fields) != width:
            raise ValueError(
                f"{name}, row {row}: found {counted(len(fields), 'field')} where {width} belong; "
                "complete the line or delete it"
            )
        for k, field in enumerate(fields):
            number = parse_number(field)
            if k >= order and (is_missing(field) or field in options.missing):
                numbers.append(np.nan)
            elif field.lower().lstrip("+-") in ("inf", "infinity"):
                numbers.append(float(field))
            elif number and not (number.doubtful and number.mark == ","):
                numbers.append(number.value)
            else:
                raise ValueError(f"{name}, row {row}: {shown(field)} is not a number; correct it")
    return np.reshape(numbers, (-1, width))


def _check_indices(
    indices: np.ndarray, shape: tuple[int, ...] | None, block: list[str], start: int, name: str
) -> None:
    good = (indices >= 1) & (indices <= (shape or MAX_MODE_SIZE)) & (indices == np.floor(indices))
    if good.all():
        return
    at, mode = np.argwhere(~good)[0]
    row, fields = next(islice(_fields(block, start), at, None))
    place, index = f"{name}, row {row}", indices[at, mode]
    if index < 1 or not index.is_integer():
        raise ValueError(
            f"{place}: {shown(fields[mode])} is no index; in a .tns file indices are whole "
            "numbers that count from 1"
        )
    if shape:
        raise ValueError(
            f"{place}: index {fields[mode]} is past the size {shape[mode]} that the header gives "
            "its mode; correct one of them"
        )
    raise _too_large(place, int(index))


def _too_large(place: str, size: int) -> ValueError:
    return ValueError(
        f"{place}: a mode of {size:,} slices is past the limit of {MAX_MODE_SIZE:,}, and its core "
        f"would take {size_in_words(8 * size)} at rank 1; if the numbers are identifiers, save "
        "the table as CSV, where they are labels"
    )


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    check_new(contents, path, interval)


def write_filled(contents: Contents, path: Path) -> None:
    """Copy the lines with their holes filled. A dense `contents` adds the entries they lack."""
    found: Coordinates = contents.origin
    values, added = contents.values, 0
    new_lines: Iterator[str] = iter(())
    new_before = np.zeros(len(found.values), np.int64)
    if contents.indices is None:
        listed = np.ravel_multi_index(tuple(found.indices.T), values.shape)
        is_new = ~np.isnan(values.ravel())
        is_new[listed] = False
        flat = np.flatnonzero(is_new)
        indices = np.column_stack(np.unravel_index(flat, values.shape))
        added, new_lines = len(flat), _entry_lines(contents, indices, values.ravel()[flat])
        # New lines go between the old ones, so that a sorted file stays sorted.
        new_before = np.diff(np.searchsorted(flat, np.maximum.accumulate(listed)), prepend=0)
        values = values.ravel()[listed]
    entries = zip(new_before, np.isnan(found.values) & ~np.isnan(values), values)

    with found.file.open() as old, create_text(path, found.file.encoding) as new:
        new.write("\ufeff" if found.file.mark else "")
        if format_suffix(path) == ".sptensor" and found.shape is None:
            new.write(_sptensor_header(contents, len(values) + added))
        end = "\n"
        for row, line in enumerate(old, 1):
            end = line[len(line.rstrip("\r\n")) :] or end
            if row == found.count_row:
                line = _LAST_FIELD.sub(str(len(values) + added), line, count=1)
            elif row >= found.first_row and any(_fields([line])):
                count, is_hole, value = next(entries)
                new.writelines(text + end for text in islice(new_lines, int(count)))
                line = _LAST_FIELD.sub(str(value), line, count=1) if is_hole else line
            new.write(line)
        if (text := next(new_lines, None)) is not None:
            new.write("" if line.endswith(end) else end)
            new.writelines(text + end for text in chain([text], new_lines))


def check_new(contents: Contents, path: Path, interval: bool) -> None:
    if interval:
        raise ValueError("a .tns line holds one value, and no --interval; write .csv or .parquet")


def write_new(contents: Contents, path: Path) -> None:
    assert contents.indices is not None
    with create_text(path) as stream:
        if format_suffix(path) == ".sptensor":
            stream.write(_sptensor_header(contents, len(contents.values)))
        lines = _entry_lines(contents, contents.indices, contents.values)
        stream.writelines(line + "\n" for line in lines)


def _numbers(contents: Contents, indices: np.ndarray) -> np.ndarray:
    """Count slices from 1, except those whose labels were indices in the first place."""
    if not contents.omits_holes:
        return indices + 1
    return np.column_stack([a.labels_at(at) for a, at in zip(contents.labels.axes, indices.T)])


def _sptensor_header(contents: Contents, count: int) -> str:
    (shape,) = _numbers(contents, np.array([contents.labels.shape]) - 1)
    return f"sptensor\n{len(shape)}\n{' '.join(map(str, shape))}\n{count}\n"


def _entry_lines(contents: Contents, indices: np.ndarray, values: np.ndarray) -> Iterator[str]:
    for start in range(0, len(values), _BLOCK_LINES):
        block = slice(start, start + _BLOCK_LINES)
        for index, value in zip(_numbers(contents, indices[block]).tolist(), values[block]):
            yield f"{' '.join(map(str, index))} {value!s}"
