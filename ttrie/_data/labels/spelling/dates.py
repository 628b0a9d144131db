"""Dates and times of day as they are typed."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from ttrie._data.labels.columns import coder
from ttrie._data.labels.messages import Where, shown

ORDERS = ("dmy", "mdy", "ymd")

# English, then German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_CLOCK = re.compile(
    r"(?:^|(?<=[0-9])t|,? +(?:at +)?)(?P<hour>[0-9]{1,2})"
    r"(?::(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9])(?:[.,](?P<fraction>[0-9]+))?)?"
    r"|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?$"
)
# 18.00.00, as Italian and Finnish programs write it. Alone, 10.03.04 is a date first.
_DOTTED_CLOCK = re.compile(r"([0-9]{1,2})\.([0-5][0-9])\.([0-5][0-9])$")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_FILLERS = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er)\b| (?:of|de)\b")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.年] ?([0-9]{1,2})(?:月|[-/.月] ?([0-9]{1,2})[日.]?)?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})")
_MONTH_YEAR = re.compile(r"([0-9]{1,2})[-/]([0-9]{4})")
_WITH_NAME = re.compile(r"(?:([0-9]+)[-/. ]*)?([a-z]{3,})[-/., ]*(?:([0-9]{1,2})[-/., ]+)?([0-9]+)")
_SECOND = 10**9
_DAY = 86_400 * _SECOND
_EPOCH = date(1970, 1, 1).toordinal()


class AmbiguousDatesError(ValueError):
    """Day and month could stand in several orders; `dates` has the outcome of each."""

    def __init__(self, message: str, dates: dict[str, np.ndarray]) -> None:
        super().__init__(message)
        self.dates = dates


def month_number(text: str) -> int | None:
    return _MONTHS.get(_simplified(text).rstrip("."))


def _simplified(text: str) -> str:
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return text.lower()


def _nanoseconds(clock: re.Match[str]) -> int | None:
    """Return the time since midnight, in UTC if the clock names its zone."""
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    offset = int(clock["hours"] or 0) * 60 + int(clock["minutes"] or 0)
    minutes = hour * 60 + int(clock["minute"] or 0) + (offset if clock["sign"] == "-" else -offset)
    fraction = int((clock["fraction"] or "").ljust(9, "0")[:9])
    return (minutes * 60 + int(clock["second"] or 0)) * _SECOND + fraction


def _fields(text: str) -> dict[str, tuple[str, str | int, str]]:
    """Split a date into (year, month, day) under each order that its form allows."""
    if match := _YEAR_FIRST.fullmatch(text):
        is_decimal = match[3] is None and "." in text
        return {} if is_decimal else dict.fromkeys(ORDERS, (match[1], match[2], match[3] or "1"))
    if match := _MONTH_YEAR.fullmatch(text):
        return dict.fromkeys(ORDERS, (match[2], match[1], "1"))
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, last = match.groups()
        if mark == "." and len(last) == 2 and len(first + second) < 4:
            return {}  # a version or a section number
        fields = {"dmy": (last, second, first), "mdy": (last, first, second)}
        return fields | ({"ymd": (first, second, last)} if len(first + last) == 4 else {})
    match = _WITH_NAME.fullmatch(_FILLERS.sub("", text))
    if match is None or match[2] not in _MONTHS or (match[1] and match[3]):
        return {}
    day, year = match[1] or match[3] or "1", match[4]
    if len(day) == 4:
        day, year = year, day
    if len(year) == 2 and not (match[1] or match[3]) and f"-{year}" not in text:
        return {}  # "Jan 12" has no year; a spreadsheet writes a month as "Jan-12"
    return dict.fromkeys(ORDERS, (year, _MONTHS[match[2]], day))


def readings(cell: str) -> dict[str, int]:
    """Return nanoseconds since 1970 under each order that makes the cell a date."""
    if len(cell) > 60:
        return {}
    text = _WEEKDAY.sub("", _simplified(cell))
    head, _, tail = text.rpartition(" ")
    if head and _DOTTED_CLOCK.match(tail):
        text = f"{head} {tail.replace('.', ':')}"
    time: int | None = 0
    if clock := _CLOCK.search(text):
        text, time = text[: clock.start()], _nanoseconds(clock)
    found = {}
    for order, (year, month, day) in _fields(text).items():
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
        try:
            days = date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
        except (ValueError, OverflowError):
            continue
        if time is not None and len(year) in (2, 4):
            found[order] = days * _DAY + time
    return found


def from_day_number(text: str) -> str:
    """Spell out 20240131 and a spreadsheet's serial 45322, where a date is known to be meant."""
    if re.fullmatch(r"[0-9]{5}", text):
        return str(np.datetime64("1899-12-30") + int(text))
    return re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", text)


def time_of_day(cell: str) -> int | None:
    is_dotted = len(cell) >= 7 and _DOTTED_CLOCK.match(cell)
    clock = _CLOCK.match(cell.replace(".", ":") if is_dotted else _simplified(cell))
    return _nanoseconds(clock) if clock else None


def as_array(nanoseconds: Sequence[int], kind: str) -> np.ndarray:
    """Make a `kind` ("datetime64" or "timedelta64") array in the coarsest exact unit."""
    units = (("D", _DAY), ("s", _SECOND), ("us", 1000), ("ns", 1))
    unit, step = next(pair for pair in units if not any(n % pair[1] for n in nanoseconds))
    return np.array([n // step for n in nanoseconds], dtype=f"{kind}[{unit}]")


def _iso_dates(texts: Sequence[str]) -> np.ndarray | None:
    if not all(map(_ISO.fullmatch, texts)):
        return None
    try:
        seconds = np.array(texts, "datetime64[s]")
    except ValueError:
        return None
    days = seconds.astype("datetime64[D]")
    return days if np.array_equal(days, seconds) else seconds


def _days_and_clocks(texts: Sequence[str]) -> tuple[list[str], np.ndarray, np.ndarray] | None:
    """Split off the clocks, since a long series repeats both its days and its times of day.

    Return the distinct days, the code of each text's day, and each text's time of day.
    """
    gap = " " if " " in texts[0] else "T"
    parts = [text.partition(gap) for text in texts]
    days, clocks = coder(), coder()
    day_codes = np.array([days[part[0]] for part in parts])
    clock_codes = np.array([clocks[part[2]] for part in parts])
    times = [time for time in map(time_of_day, clocks) if time is not None]
    if len(times) < len(clocks):
        return None
    return list(days), day_codes, as_array(times, "timedelta64")[clock_codes]


def parse_dates(
    texts: Sequence[str],
    order: str | None,
    where: Where,
    fits: Callable[[np.ndarray], bool] = lambda dates: True,
) -> np.ndarray | None:
    """Read all of `texts` in one order of day and month, or return None if one is no date.

    Where several orders are possible, those whose dates `fits` accepts are preferred.
    """
    if not texts or not readings(texts[0]):
        return None
    if (iso := _iso_dates(texts)) is not None:
        return iso
    whole = texts, np.arange(len(texts)), np.timedelta64(0, "D")
    days, codes, times = _days_and_clocks(texts) or whole
    found = []
    for day in days:
        found.append(readings(day))
        if not found[-1]:
            return None
    orders = [order] if order else list(ORDERS)
    for code, reading in enumerate(found):
        orders = [order for order in orders if order in reading]
        if not orders:
            at = int(np.argmax(codes == code))
            raise ValueError(
                f"{where(at)}: {shown(texts[at])} does not put day and month in the order of "
                f"{'--date-order' if order else 'the dates above it'}; write all dates one way"
            )
    dates = {
        key: as_array([reading[key] for reading in found], "datetime64")[codes] + times
        for key in orders
    }
    orders = [key for key in orders if fits(dates[key])] or orders
    if "dmy" in orders and not any("/" in text or "-" in text[:3] for text in texts):
        return dates["dmy"]  # dates with dots never start with the month
    if len(orders) > 1 and "ymd" in orders and np.ptp(dates["ymd"]) >= np.ptp(dates[orders[0]]):
        orders.remove("ymd")  # 31/01/24 is 2024 unless reading it as 2031 draws the dates closer
    first, other = dates[orders[0]], dates[orders[-1]]
    if len(orders) > 1 and np.array_equal(first, other):
        other = dates[orders[1]]
    if np.array_equal(first, other):
        return first
    at = int(np.argmax(first != other))
    raise AmbiguousDatesError(
        f"{where(at)}: {shown(texts[at])} could be {first[at]} or {other[at]}; "
        f"pass {' or '.join(f'--date-order {key}' for key in orders)}",
        {key: dates[key] for key in orders},
    )
