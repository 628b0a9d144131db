"""Writing CSV in which no label can run as a formula."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import IO

import numpy as np

from ttrie._data.labels.axes import spell
from ttrie._data.labels.spelling.cells import clean, guarded
from ttrie._data.labels.spelling.numbers import parse_number

_BLOCK_CELLS = 1 << 18
_NEGATIVE = re.compile(r"-[0-9]+(?:[.,][0-9]+)?")


def inert(cell: str) -> str:
    """Keep a cell from running as a formula."""
    return cell if cell[:1].isalnum() or _NEGATIVE.fullmatch(cell) else _guarded_text(cell)


@lru_cache(maxsize=1 << 16)
def _guarded_text(cell: str) -> str:
    safe = guarded(cell)
    if safe == cell:
        return cell
    text = clean(cell)
    # A negative number and a lone dash are data, and must stay what they are.
    return cell if not text.strip("-") or parse_number(text) else safe


def write_rows(
    stream: IO[str], rows: Iterable[Sequence[str]], separator: str = ",", line_end: str = "\n"
) -> None:
    # The csv module quotes only the characters of its own line end, and must quote both.
    writer = csv.writer(_LineEnds(stream, line_end), delimiter=separator, lineterminator="\r\n")
    writer.writerows(map(inert, row) for row in rows)


class _LineEnds:
    def __init__(self, stream: IO[str], line_end: str) -> None:
        self._stream, self._line_end = stream, line_end

    def write(self, line: str) -> None:
        self._stream.write(line[:-2] + self._line_end)


def spelled_rows(columns: Mapping[str, np.ndarray]) -> Iterator[Sequence[str]]:
    """Spell columns as rows, header first. Gaps are empty, and a column's dates all look alike."""
    yield list(columns)
    cells = [_in_coarsest_unit(c) if c.dtype.kind == "M" else c for c in columns.values()]
    size = 1 + _BLOCK_CELLS // len(cells)
    for start in range(0, len(cells[0]), size):
        yield from zip(*(_spelled(column[start : start + size]) for column in cells))


def _in_coarsest_unit(dates: np.ndarray) -> np.ndarray:
    coarser = (dates.astype(f"datetime64[{unit}]") for unit in "Ds")
    return next((c for c in coarser if np.array_equal(c, dates, equal_nan=True)), dates)


def _spelled(cells: np.ndarray) -> Sequence[str]:
    if cells.dtype.kind == "f":
        return [str(cell).removesuffix(".0") if cell == cell else "" for cell in cells]
    if cells.dtype.kind == "O":
        return ["" if cell is None else spell(cell) for cell in cells]
    distinct, inverse = np.unique(cells, return_inverse=True)
    write = str if cells.dtype.kind == "M" else spell
    texts = [write(cell) if cell == cell else "" for cell in distinct]
    return np.array(texts, object)[inverse].tolist()
