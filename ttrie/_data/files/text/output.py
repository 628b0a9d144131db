"""Writing CSV in which no label can run as a formula."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import IO

import numpy as np

from ttrie._data.labels.axes import Labels, spell
from ttrie._data.labels.spelling.cells import clean, guarded
from ttrie._data.labels.spelling.numbers import parse_number

_BLOCK_ROWS = 1 << 16


@lru_cache(maxsize=1 << 16)
def _inert(cell: str) -> str:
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
    writer.writerows(map(_inert, row) for row in rows)


class _LineEnds:
    def __init__(self, stream: IO[str], line_end: str) -> None:
        self._stream, self._line_end = stream, line_end

    def write(self, line: str) -> None:
        self._stream.write(line[:-2] + self._line_end)


def labelled_rows(
    labels: Labels, indices: np.ndarray, values: np.ndarray
) -> Iterator[Sequence[str]]:
    """Spell entries as a long table, header first."""
    yield [*labels.names, labels.value_name]
    for start in range(0, len(values), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        columns = []
        for axis, column in zip(labels.axes, indices[block].T):
            used, inverse = np.unique(column, return_inverse=True)
            columns.append(np.array(list(map(spell, axis.labels_at(used))), object)[inverse])
        yield from zip(*columns, map(str, values[block]))
