"""Which columns of a long table are modes, when the user has not said."""

import math
from functools import cache

import numpy as np

from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import listed, note, shown

# With fewer rows than this, a column may differ in every row by chance.
ENOUGH_ROWS = 20
_ROWS_TO_COMPARE = 100_000


def measurements(columns: list[Column], rows: int) -> list[Column]:
    """Pick out the columns of fractions that vary too much to be labels."""
    fractions = list(filter(_has_fractions, columns))
    others = [column for column in columns if not _has_fractions(column)]
    has_rows = bool(fractions) and len(fractions[0].codes) == rows

    @cache
    def others_suffice() -> bool:
        return has_rows and len(others) >= 2 and _tell_apart(others)

    def is_measured(column: Column) -> bool:
        count = len(column.distinct)
        varies = count == rows > 5 or (rows >= ENOUGH_ROWS and 2 * count > rows)
        return varies or (count >= 10 and others_suffice())

    return list(filter(is_measured, fractions))


def likely_modes(
    columns: list[Column], rows: int, source: str, remedy: str = "pass --modes"
) -> list[Column]:
    """Leave out row numbers and second measurements: nothing can be learnt along them."""
    measured = measurements(columns, rows)
    kept = [column for column in columns if column not in measured]
    if len(kept) < 2:
        raise ValueError(
            f"{source}: {listed(column.name for column in measured)} seem to hold measurements, "
            f"as in a wide table; if they are labels, {remedy}"
        )
    shared = [c for c in kept if len(c.distinct) < rows or c.distinct.dtype.kind in "Mm"]
    if rows >= ENOUGH_ROWS and sum(2 * len(column.distinct) <= rows for column in shared) >= 2:
        kept = shared
    for column in columns:
        if column not in kept:
            cause = "seems to be a measurement" if column in measured else "differs in every row"
            note(
                f"{source}: column {shown(column.name)} {cause}, so it is not a mode; "
                f"to choose the modes, {remedy}"
            )
    return kept


def _has_fractions(column: Column) -> bool:
    return column.distinct.dtype.kind == "f" and bool(
        np.any(column.distinct > np.floor(column.distinct))
    )


def _tell_apart(columns: list[Column]) -> bool:
    """Say whether no two rows agree in `columns`, though by chance many would."""
    rows = len(columns[0].codes)
    some = np.random.default_rng(0).choice(rows, min(rows, _ROWS_TO_COMPARE), replace=False)
    sizes = [len(column.distinct) for column in columns]
    if len(some) ** 2 < 20 * math.prod(sizes):
        return False
    cells = np.ravel_multi_index([column.codes[some] for column in columns], sizes)
    return len(np.unique(cells)) == len(some)
