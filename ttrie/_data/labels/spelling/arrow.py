"""A short cut through the regular stretches of large tables, where Arrow is installed.

Each function gives what the general code would give, or None to leave the work to it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def split_columns(text: str, separator: str, width: int) -> list[Any] | None:
    """Split whole lines into columns of text, if each line is one row of `width` cells."""
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    last_line = text[text.rfind("\n", 0, -1) + 1 :]
    # Arrow takes a quote after a space for text, and the end of the text for a closing quote.
    has_odd_quotes = re.search(r' "[^\r\n]', text) or last_line.count('"') % 2
    has_blank_line = text[0] in "\r\n" or "\n\n" in text or "\n\r" in text
    if has_odd_quotes or has_blank_line or separator == " " or not separator.isascii():
        return None
    names = [str(k) for k in range(width)]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(text)),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except (pyarrow.ArrowException, UnicodeError):
        return None
    if table.num_rows != text.count("\n") + (not text.endswith("\n")):
        return None
    return [column.combine_chunks() for column in table.columns]


def codes_of(cells: Any, seen: Mapping[str, int]) -> np.ndarray:
    coded = cells.dictionary_encode()
    codes = np.fromiter(map(seen.__getitem__, coded.dictionary.to_pylist()), np.int32)
    return codes[np.from_dlpack(coded.indices).astype(np.intp)]


def plain_numbers(columns: Sequence[Any], mark: str, missing: Iterable[str]) -> np.ndarray | None:
    """Convert, end to end, columns of numbers whose only punctuation is the decimal `mark`."""
    import pyarrow
    from pyarrow import compute

    cells = compute.ascii_trim_whitespace(pyarrow.concat_arrays(columns))
    is_missing = compute.is_in(cells, _texts(missing))
    cells = compute.if_else(is_missing, _texts(["nan"])[0], cells)
    written = cells.buffers()[2].to_pybytes()
    if any(other.encode() in written for other in "(.,".replace(mark, "")):
        return None
    try:
        cells = compute.replace_substring(cells, ",", ".") if mark == "," else cells
        return np.from_dlpack(cells.cast("float64")).copy()
    except pyarrow.ArrowInvalid:
        return None


def _texts(texts: Iterable[str]) -> Any:
    """Make an array without `pyarrow.array`, which would import pandas."""
    import pyarrow

    encoded = [text.encode(errors="replace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = map(pyarrow.py_buffer, (ends, b"".join(encoded)))
    return pyarrow.StringArray.from_buffers(len(encoded), *buffers)
