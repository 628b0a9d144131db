"""A short cut through the regular stretches of large tables, where Arrow is installed.

Each function gives what the general code would give, or None to leave the work to it.
"""

import re
from collections.abc import Iterable, Mapping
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
    if has_odd_quotes or separator == " " or not separator.isascii():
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


def plain_numbers(cells: Any, mark: str, missing: Iterable[str]) -> np.ndarray | None:
    """Convert numbers whose only punctuation is the decimal `mark`."""
    from pyarrow import ArrowInvalid, compute

    cells = compute.ascii_trim_whitespace(cells)
    is_missing = "^(" + "|".join(map(re.escape, missing)) + ")$"
    others = "[" + "(.,".replace(mark, "") + "]"
    try:
        cells = compute.replace_substring_regex(cells, is_missing, "nan")
        if compute.any(compute.match_substring_regex(cells, others)).as_py():
            return None
        return np.from_dlpack(compute.replace_substring(cells, ",", ".").cast("float64"))
    except ArrowInvalid:
        return None
