"""The dates of climate models' calendars, which cftime holds.

They become `datetime64`. Where one has no such day, as the 30th of February, all become ISO text.
"""

import re
from typing import Any

import numpy as np

from ttrie._extras import is_instance

_ISO = re.compile(r"(-?\d{4,}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)?")


def is_date(label: object) -> bool:
    return is_instance(label, "cftime", "datetime")


def plain(date: Any) -> np.datetime64 | str:
    text = shortest(date.isoformat())
    try:
        return np.datetime64(text)
    except ValueError:
        return text


def shortest(text: str) -> str:
    """Spell an ISO date as `axes.spell` does, and leave other text alone."""
    if not (match := _ISO.fullmatch(text)):
        return text
    day, minute, second = match.groups()
    clock = (minute or "00:00") + (second or ":00")
    return day if clock == "00:00:00" else f"{day}T{clock}"


def are_dates(texts: np.ndarray) -> bool:
    """Say whether labels are what `plain` makes of a calendar with a day that ours lacks."""
    if texts.dtype != object or not all(map(_ISO.fullmatch, texts)):
        return False
    return any(day in text for text in texts for day in ("-02-29", "-02-30"))


def seconds(labels: np.ndarray) -> np.ndarray | None:
    """Count from the earliest date in the labels' own calendar; None if they are not such dates."""
    if not (len(labels) and all(map(is_date, labels))):
        return None
    first = min(labels)
    return np.array([(label - first).total_seconds() for label in labels])
