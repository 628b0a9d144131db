"""The mode that runs across the columns of a wide table, and its labels in their names."""

import re
from collections.abc import Sequence

import numpy as np

from ttrie._data.containers.contents import unique_names
from ttrie._data.labels.axes import Axis, is_sorted
from ttrie._data.labels.columns import text_array
from ttrie._data.labels.spelling.dates import (
    AmbiguousDatesError,
    as_array,
    month_number,
    parse_dates,
    readings,
    time_of_day,
)
from ttrie._data.labels.spelling.numbers import parse_number

VARIABLE = "variable"

# As the World Bank, R, the FAO and the IMF write years: 1990 [YR1990], X1990, Y1990, F1990.
_YEAR = re.compile(r"(?:[XYF]|YR)?((?:1[5-9]|2[01])[0-9]{2})(?:\.0| \[YR[0-9]{4}\])?")
_PERIOD = re.compile(r"([12][0-9]{3})[- ]?(?:Q([1-4])|M(0[1-9]|1[0-2]))")


def _plain(name: str) -> str:
    """Spell a year as a number, and a quarter or a month as its first day."""
    if year := _YEAR.fullmatch(name):
        return year[1]
    if period := _PERIOD.fullmatch(name):
        return f"{period[1]}-{int(period[3] or 3 * int(period[2]) - 2):02}-01"
    return name


def is_coordinate(name: str) -> bool:
    """Say whether a column's name is a number, a date or a time of day."""
    if not any(map(str.isdigit, name)):
        return False
    name = _plain(name)
    return bool(parse_number(name) or readings(name)) or time_of_day(name) is not None


def coordinates(names: Sequence[str], date_order: str | None = None) -> np.ndarray | None:
    """Read all names as distinct numbers, dates or times, or else return None."""
    texts = list(map(_plain, names))
    if not texts or not is_coordinate(texts[0]):
        return None
    numbers = [number.value for number in map(parse_number, texts) if number]
    times = [time for time in map(time_of_day, texts) if time is not None]
    values: np.ndarray | None
    if len(numbers) == len(texts):
        values = np.array(numbers)
        if not np.all(np.abs(values) < 2**53):
            return None
        values = values if np.any(values % 1) else values.astype(np.int64)
    elif (values := _dates(texts, date_order)) is None and len(times) == len(texts):
        values = as_array(times, "timedelta64")
    return values if values is not None and len(np.unique(values)) == len(values) else None


def _dates(texts: Sequence[str], order: str | None) -> np.ndarray | None:
    try:
        return parse_dates(texts, order, str, is_sorted)
    except AmbiguousDatesError as error:
        return min(error.dates.values(), key=np.ptp)  # the columns keep their order either way
    except ValueError:
        return None


def is_across(axis: Axis) -> bool:
    """Say whether a mode has a name that `header_axis`, or a matrix, gives to its columns."""
    return axis.name.rstrip("_") in (VARIABLE, "year", "month", "time", "columns")


def header_axis(names: Sequence[str], date_order: str | None = None) -> Axis:
    """Label the mode of the columns with these names."""
    values = coordinates(names, date_order)
    if values is None:
        months = [month_number(name) or 0 for name in names]
        are_months = len(names) > 2 and all(months) and is_sorted(np.array(months))
        texts = text_array(unique_names(names))
        return Axis(
            "month" if are_months else VARIABLE, len(names), texts, ordered=are_months or None
        )
    if values.dtype.kind in "Mm":
        return Axis("time", len(names), values, ordered=True)
    if all(map(_YEAR.fullmatch, names)):
        return Axis("year", len(names), values, ordered=True)
    if not is_sorted(values):
        return Axis(VARIABLE, len(names), values, ordered=False)
    # Depths and wavelengths have fractions or a step of their own; 1, 2, 3 may number sensors.
    steps = set(np.abs(np.diff(values)))
    is_scale = values.dtype.kind == "f" or (len(values) > 2 and len(steps) == 1 and steps != {1})
    return Axis(VARIABLE, len(names), values, ordered=is_scale or None)
