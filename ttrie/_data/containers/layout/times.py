"""The time of each row, which may be spread over several columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ttrie._data.containers.layout.table import Field, Kind, Table
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import note, shown
from ttrie._data.labels.spelling.cells import name_key
from ttrie._data.labels.spelling.dates import AmbiguousDatesError, month_number
from ttrie._limits import MAX_COLUMNS

_NAMES = {
    "year": "year yr yyyy yy jahr année annee año ano anno jaar 年",
    "month": "month mon mo mm monat mois mes mês mese maand 月",
    "day": "day dd dy dom tag jour día dia giorno dag 日",
    "day of year": "doy yday dayofyear",
    "hour": "hour hr hh stunde heure hora ora uur 时 時",
    "minute": "minute min mn mi minuto",
    "second": "second sec ss",
    "date": "date datum fecha yyyymmdd",
    "time": "time t timestamp datetime epoch zeit uhrzeit hhmm step timestep period",
}
_PARTS = {name: part for part, names in _NAMES.items() for name in names.split()}
_UNIT = re.compile(r" ?[(\[].*|[ _](utc|gmt|local|start|end|s|ms|h)$|[#_ ]")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_RANGES = {"year": (1000, 9999), "month": (1, 12), "day": (1, 31), "day of year": (1, 366)}
_RANGES |= {"hour": (0, 24), "minute": (0, 59), "second": (0, 60), "hhmm": (0, 2400)}
# A date written as one number, by its count of digits.
_STAMPS = {8: "yyyymmdd", 10: "yyyymmddhh", 12: "yyyymmddhhmm", 14: "yyyymmddhhmmss"}


@lru_cache(maxsize=MAX_COLUMNS)
def time_part(name: str) -> str | None:
    """Say which part of a time a column's name stands for, if any."""
    return _PARTS.get(_UNIT.sub("", name_key(name)))


@dataclass(frozen=True, eq=False)
class SpreadTime:
    """Columns that make one time together: the position of each part, and each row's time."""

    parts: dict[str, int]
    times: np.ndarray


def dates_in(table: Table, field: Field) -> Column:
    """Read the dates of a series. If day and month could swap, take the more even steps."""
    try:
        return table.labels(field.position)
    except AmbiguousDatesError as error:
        return most_even(table, field.column, error)


def most_even(table: Table, texts: Column, doubt: AmbiguousDatesError) -> Column:
    dates = min(doubt.dates.values(), key=_unevenness)
    note(
        f"{table.source}: read {shown(texts.distinct[-1])} as {dates[-1]}, which gives the most "
        f"even steps; if that is wrong, {table.remedy('--date-order')}"
    )
    return replace(texts, distinct=dates)


def _unevenness(dates: np.ndarray) -> tuple[float, float]:
    steps = np.diff(np.unique(dates)).astype(float)
    return (steps.max() / np.median(steps), steps.sum()) if len(steps) else (1.0, 0.0)


def time_parts(fields: Iterable[Field]) -> dict[str, Field]:
    """Find columns that make one time: a date and a clock, or year, month and so on down."""
    found: dict[str, Field] = {}
    for field in fields:
        is_minute = "month" in found and name_key(field.name) == "mm"
        part = _part_of(field, "minute" if is_minute else time_part(field.name))
        if part and not field.gaps:
            found.setdefault(part, field)
    days = (("date",), ("yyyymmdd",), ("year", "month", "day"), ("year", "day of year"))
    if stamp := next((part for part in found if part.startswith("yyyymmddhh")), None):
        return {stamp: found[stamp]}
    clocks = (("clock",), ("hhmm",), ("hour", "minute", "second"), ("hour", "minute"), ("hour",))
    day = next((parts for parts in days if set(parts) <= set(found)), ())
    clock = next((parts for parts in clocks if day and set(parts) <= set(found)), ())
    if not day and {"year", "month"} <= set(found):
        day = ("year", "month")
    if day == ("date",) and (not clock or _has_clocks(found["date"])):
        return {}
    return {part: found[part] for part in day + clock}


def _has_clocks(field: Field) -> bool:
    distinct = field.column.distinct
    if distinct.dtype.kind == "M":
        return bool(np.any(distinct != distinct.astype("datetime64[D]")))
    return any(":" in text and "00:00:00" not in text for text in map(str, distinct[:50]))


def _part_of(field: Field, part: str | None) -> str | None:
    """Check the cells of a column against the `part` that its name suggests."""
    if field.kind in (Kind.DATE, Kind.CLOCK):
        return field.kind.name.lower()
    if field.kind is Kind.TEXT and part == "month":
        return part if all(month_number(str(text)) for text in field.column.distinct) else None
    if part is None or field.kind is not Kind.NUMBER or field.coded or not field.is_whole:
        return None
    low, high = field.column.distinct[[0, -1]]
    if part in ("date", "time") and low >= 10**7:
        return _STAMPS.get(len(f"{high:.0f}"))
    if part in ("time", "hour"):
        is_clock = high > 24 and high <= 2400 and np.all(field.column.distinct % 100 < 60)
        part = "hhmm" if is_clock else "hour"
    return (
        part if part in _RANGES and _RANGES[part][0] <= low and high <= _RANGES[part][1] else None
    )


def spread_time(table: Table, parts: dict[str, Field]) -> SpreadTime | None:
    """Put the parts together; return None if they name a day that no calendar has."""
    cells = {}
    for part, field in parts.items():
        if part in ("date", "clock"):
            column = dates_in(table, field)
            if column.distinct.dtype.kind != ("M" if part == "date" else "m"):
                return None
        elif field.kind is Kind.TEXT:
            months = [month_number(str(text)) for text in field.column.distinct]
            column = replace(field.column, distinct=np.array(months))
        else:
            column = replace(field.column, distinct=field.column.distinct.astype(np.int64))
        if part in _STAMPS.values():
            if (dates := _from_stamps(column.distinct)) is None:
                return None
            part, column = "date", replace(column, distinct=dates)
        cells[part] = column.distinct[column.codes]

    times = cells.get("date")
    if times is None:
        months = (12 * (cells["year"] - 1970) + cells.get("month", 1) - 1).astype("datetime64[M]")
        times = months.astype("datetime64[D]") + cells.get("day", cells.get("day of year", 1)) - 1
        if "day" in cells and np.any(times.astype("datetime64[M]") != months):
            return None
    if "hhmm" in cells:
        cells["hour"], cells["minute"] = np.divmod(cells["hhmm"], 100)
    for part, seconds in _SECONDS.items():
        if part in cells:
            times = times + cells[part] * np.timedelta64(seconds, "s")
    times = times + cells["clock"] if "clock" in cells else times
    return SpreadTime({part: field.position for part, field in parts.items()}, times)


def _from_stamps(stamps: np.ndarray) -> np.ndarray | None:
    """Read 20240131 or 202401311800; seconds since 1970 have ten digits too, but fail here."""
    texts = (str(stamp).ljust(14, "0") for stamp in stamps)
    try:
        iso = [f"{t[:4]}-{t[4:6]}-{t[6:8]}T{t[8:10]}:{t[10:12]}:{t[12:]}" for t in texts]
        return np.array(iso, "datetime64[s]").astype(
            f"datetime64[{'D' if stamps[-1] < 10**8 else 's'}]"
        )
    except ValueError:
        return None


def part_of_times(part: str, times: np.ndarray) -> np.ndarray:
    """Undo `spread_time` for one of its parts."""
    years, months, days = (times.astype(f"datetime64[{unit}]") for unit in "YMD")
    seconds = (times - days) // np.timedelta64(1, "s")
    year, month = years.astype(int) + 1970, months.astype(int) % 12 + 1
    day = (days - months).astype(int) + 1
    if part in _STAMPS.values():
        clock = seconds // 3600 * 10**4 + seconds // 60 % 60 * 100 + seconds % 60
        return (year * 10**10 + month * 10**8 + day * 10**6 + clock) // 10 ** (14 - len(part))
    return {
        "date": days,
        "clock": times - days,
        "year": year,
        "month": month,
        "day": day,
        "day of year": (days - years).astype(int) + 1,
        "hhmm": seconds // 3600 * 100 + seconds // 60 % 60,
        "hour": seconds // 3600,
        "minute": seconds // 60 % 60,
        "second": seconds % 60,
    }[part]
