"""Deciding whether a column of text holds numbers, dates, times or just text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import Where, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import NO_DOSE, is_missing
from ttrie._data.labels.spelling.dates import as_array, parse_dates, readings, time_of_day
from ttrie._data.labels.spelling.numbers import NumberColumn, parse_number

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
# Postcodes, wells of a plate and network addresses.
_CODE = re.compile(r"0[0-9]{2,}|[0-9]+[dDE][0-9]+|([0-9]+\.){3}[0-9]+")


@lru_cache(maxsize=1 << 14)
def is_typed(text: str) -> bool:
    """Tell numbers, dates and times from other text."""
    return bool(parse_number(text) or readings(text)) or time_of_day(text) is not None


def typed_column(column: Column, options: ReadOptions, where: Where) -> Column:
    """Read the labels as numbers, dates or times if all of them are; else keep the text."""
    texts, first = list(column.distinct), column.where_first(where)
    for parse in (as_dates, as_times):
        if (labels := parse(texts, options, first)) is not None:
            return replace(column, distinct=labels)
    is_code = are_codes(texts)
    if not is_code and (labels := as_numbers(texts, options, first)) is not None:
        return replace(column, distinct=labels)
    if is_code and all(text.isdigit() and len(text) == len(texts[0]) for text in texts):
        values, inverse = np.unique(column.distinct, return_inverse=True)
        return Column(column.name, values, inverse[column.codes], ranked=True)  # 001 to 365
    _check_text(column, first)
    return column


def as_numbers(texts: Sequence[str], options: ReadOptions, where: Where) -> np.ndarray | None:
    if all(map(_INTEGER.fullmatch, texts)):
        integers = [int(text) for text in texts]
        fit = all(abs(integer) < 2**63 for integer in integers)
        return np.array(integers, np.int64) if fit else None
    if not all(map(parse_number, texts)):
        return None
    column = NumberColumn(options.decimal)
    column.add(texts)
    values, _ = column.finish(options.separator or ",", where)
    if not np.isfinite(values).all():
        return None  # codes such as 1E999
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if whole else values


def as_dates(
    texts: Sequence[str],
    options: ReadOptions,
    where: Where,
    fits: Callable[[np.ndarray], bool] = lambda dates: True,
) -> np.ndarray | None:
    return parse_dates(texts, options.date_order, where, fits)


def as_times(texts: Sequence[str], options: ReadOptions, where: Where) -> np.ndarray | None:
    times = []
    for text in texts:
        if (time := time_of_day(text)) is None:
            return None
        times.append(time)
    return as_array(times, "timedelta64")


def are_codes(texts: Sequence[str]) -> bool:
    """Spot labels that only look like numbers, such as section 1.10 beside 1.1 and 1.9."""
    spellings = set(texts)
    return any(
        _CODE.fullmatch(text)
        or (text.endswith(".10") and {text[:-1], text[:-2] + "9"} <= spellings)
        for text in texts
    )


def _check_text(column: Column, first: Where) -> None:
    """Point out text that is probably a slip: a word among numbers, or a second spelling."""
    texts = column.distinct
    odd: list[int] = []
    for code, text in enumerate(texts):
        if not is_typed(text):
            odd.append(code)
        if len(odd) > 3:
            break
    if odd and len(odd) <= 3 and len(odd) < len(texts):
        if all(is_missing(texts[code]) and texts[code] not in NO_DOSE for code in odd):
            raise ValueError(
                f"{first(odd[0])}: column {shown(column.name)} has no label "
                f"({shown(texts[odd[0]])}); fill it in, drop the row, or leave the column out "
                "with --modes"
            )
        if 2 * len(odd) < len(texts):
            note(
                f"{first(odd[0])}: {shown(texts[odd[0]])} is no number or date, so all of column "
                f"{shown(column.name)} is read as text"
            )
    by_case: dict[str, str] = {}
    for code, text in enumerate(texts):
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        if (other := by_case.setdefault(key, text)) != text and len(text) > 2:
            note(f"{first(code)}: {shown(text)} and {shown(other)} count as two labels")
            break
