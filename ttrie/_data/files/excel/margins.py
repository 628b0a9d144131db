"""What stands on a sheet beside its table or below it: notes, summaries, formulas for totals."""

import numpy as np

from ttrie._data.files.excel.markup import letters
from ttrie._data.labels.messages import counted, note
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import name_key

_MOST_NAMED = 6


def find_margins(
    cells: np.ndarray,
    is_formula: np.ndarray,
    columns: np.ndarray,
    options: ReadOptions,
    source: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows and the columns that are no part of the table, and say which they are.

    Formulas past the typed numbers only repeat what those say, and count their holes as zeros.
    """
    is_empty = np.equal(cells, np.array(None))
    is_number = np.frompyfunc(lambda cell: type(cell) in (int, float), 1, 1)(cells).astype(bool)
    is_derived = is_formula & (is_number | is_empty)
    aside = _in_short_blocks(~is_empty | is_formula, columns)
    below = np.zeros(len(cells), bool)

    is_typed = is_number & ~is_formula & ~aside
    # A single typed number may be a header, or the start of a running sum.
    with_data = np.flatnonzero(is_typed.sum(axis=0) > 1)
    # Whole numbers without holes may all be labels, and then the formulas are the values.
    is_full = is_typed[:, with_data][is_typed[:, with_data].any(axis=1)][1:].all()
    has_readings = len(with_data) > 0 and (
        not is_full or bool(options.missing) or any(cell % 1 for cell in cells[is_typed])
    )
    if has_readings:
        aside[with_data[-1] + 1 :] |= is_derived[:, with_data[-1] + 1 :].sum(axis=0) > 1
    named = set(map(name_key, (*options.values, *(options.modes or ()), options.where or "")))
    for k in np.flatnonzero(aside):
        aside[k] = named.isdisjoint(name_key(c) for c in cells[:, k] if c and isinstance(c, str))
    if has_readings:
        end = np.flatnonzero(is_typed[:, with_data].any(axis=1))[-1] + 1
        below[end:] = is_derived[end:, ~aside][:, 1:].any(axis=1)  # the first may count years

    places = [f"column {letters(k)}" for k in columns[aside].tolist()]
    places += [f"row {n + 1}" for n in np.flatnonzero(below)]
    if places:
        note(
            f"{source}: left out {', '.join(places[:_MOST_NAMED])}"
            f"{', ...' if len(places) > _MOST_NAMED else ''}, as totals or notes beside the "
            "table; to use such a column, name it with --value or --modes"
        )
    if unknown := np.count_nonzero((is_formula & is_empty)[np.ix_(~below, ~aside)]):
        note(
            f"{source}: took {counted(int(unknown), 'formula')} without a stored result as empty; "
            "a spreadsheet program stores the results when it saves the workbook"
        )
    return below, aside


def _in_short_blocks(is_used: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Mark the columns that an empty one sets off, and that use under half as many rows."""
    starts = np.flatnonzero(np.diff(columns, prepend=-2) > 1)
    heights = np.logical_or.reduceat(is_used, starts, axis=1).sum(axis=0)
    return np.repeat(2 * heights < heights.max(), np.diff(starts, append=len(columns)))
