"""One pass over a text table, which codes some of its columns and parses others as numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttrie._data.files.text.rows import Oddities, RowReader
from ttrie._data.labels.columns import Column, coder, text_array
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling import arrow
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.numbers import NumberColumn
from ttrie._limits import check_table


@dataclass(frozen=True, eq=False)
class Scan:
    """All rows of full width, data or not: their numbers, and columns by their positions."""

    rows: np.ndarray
    texts: dict[int, Column]
    numbers: dict[int, NumberColumn]
    odd: Oddities


def scan(
    reader: RowReader, options: ReadOptions, coded: Iterable[int], parsed: Iterable[int]
) -> Scan:
    names, odd = reader.layout.names, Oddities()
    coders = {k: coder() for k in coded}
    codes: dict[int, list[np.ndarray]] = {k: [] for k in coders}
    numbers = {k: NumberColumn(options.decimal, options.missing) for k in parsed}
    row_blocks, count = [], 0
    for rows, cells in reader.column_blocks(odd):
        if not cells:
            continue
        check_table(count := count + len(rows), len(names), reader.file.name)
        for k, seen in coders.items():
            codes[k].append(_codes_of(cells[k], seen))
        NumberColumn.add_to_each(list(numbers.values()), [cells[k] for k in numbers])
        row_blocks.append(rows)
    if not row_blocks:
        raise ValueError(
            f"{reader.place(reader.layout.first_row)}: expected {len(names)} cells; "
            "name the separator with --separator"
        )
    texts = {
        k: Column(names[k], text_array(map(clean, seen)), np.concatenate(codes.pop(k)))
        for k, seen in coders.items()
    }
    return Scan(np.concatenate(row_blocks), texts, numbers, odd)


def _codes_of(cells: Any, seen: Mapping[str, int]) -> np.ndarray:
    if not isinstance(cells, tuple):
        return arrow.codes_of(cells, seen)
    return np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells))
