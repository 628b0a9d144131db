"""Numbers as they are typed: either decimal mark, grouped digits, currencies, odd signs."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ttrie._data.labels.messages import Where, note, shown
from ttrie._data.labels.spelling import arrow
from ttrie._data.labels.spelling.cells import MISSING, SPREADSHEET_ERRORS, clean

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺])"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?)(?P<prefix>{_CURRENCY} ?)?(?P<inner>-?)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9.,])?|[.,][0-9]+)(?:[eEdD](?P<exponent>[-+]?[0-9]+))?"
    rf"(?P<trailing>-?)(?P<suffix> ?(?:%|{_CURRENCY}))?"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:[0-9]{2,3}\1)*[0-9]{3}")
_LOOK_ALIKES = str.maketrans("−–’", "--'")
_OTHER_MARK = {".": ",", ",": "."}


class Number(NamedTuple):
    """A cell's number.

    `mark` is the decimal mark that the cell proves, if any. A cell such as 1,234 proves none:
    it is `doubtful`, and `value` takes its `mark` as the decimal one.
    """

    value: float
    mark: str = ""
    doubtful: bool = False
    prefix: str = ""
    suffix: str = ""


def parse_number(text: str) -> Number | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    sign = match["sign"] + match["inner"] + match["trailing"]
    digits = match["digits"]
    last = max(digits.rfind("."), digits.rfind(","))
    mark = digits[last] if last >= 0 else ""
    if mark and digits.count(mark) == 1:
        whole, fraction = digits[:last], digits[last + 1 :]
    else:
        whole, fraction, mark = digits, "", _OTHER_MARK.get(mark, "")
    doubtful = whole.isdigit() and not match["exponent"] and bool(_GROUPED.fullmatch(digits))
    if whole and not whole.isdigit():
        grouped = _GROUPED.fullmatch(whole)
        if grouped is None:
            return None
        whole = whole.replace(grouped[1], "")
    if len(sign) > 1 or (fraction and not fraction.isdigit()):
        return None
    value = float(f"{sign}{whole}.{fraction}e{match['exponent'] or 0}")
    return Number(value, mark, doubtful, match["prefix"] or "", match["suffix"] or "")


@dataclass(frozen=True)
class NumberStyle:
    """How a column spells its numbers, so that new ones can match."""

    decimal: str = "."
    prefix: str = ""
    suffix: str = ""

    def spell(self, value: float) -> str:
        digits = str(abs(value)).replace(".", self.decimal)
        return f"{'-' if value < 0 else ''}{self.prefix}{digits}{self.suffix}"


@lru_cache(maxsize=8)
def _spellings_of_holes(missing: tuple[str, ...]) -> dict[str, str]:
    texts = MISSING | {clean(text).lower() for text in missing if not _is_integer(text)}
    return {case(text): "nan" for text in texts for case in (str, str.upper, str.title)}


def _is_integer(marker: str) -> bool:
    return clean(marker).removeprefix("-").isdecimal()


def _plain_numbers(
    columns: Sequence[Any], mark: str, as_nan: Mapping[str, str]
) -> np.ndarray | None:
    """Convert in one call, end to end, columns that can teach nothing about the decimal mark."""
    if not isinstance(columns[0], Sequence):
        return arrow.plain_numbers(columns, mark, as_nan)
    cells = list(chain.from_iterable(columns))
    joined = "\n".join(map(as_nan.get, cells, cells))
    if any(character in joined for character in "_.," if character != mark):
        return None
    try:
        values = np.fromiter(map(float, joined.replace(",", ".").split("\n")), float)
    except ValueError:
        return None
    return values if len(values) == len(cells) else None


class NumberColumn:
    """Reads a column block by block. The decimal mark is settled by the column as a whole.

    A marker of holes that is a whole number stays a number, since it may be a label too.
    """

    def __init__(self, decimal: str | None = None, missing: Sequence[str] = ()) -> None:
        self._given = decimal
        self._markers = [float(clean(text)) for text in missing if _is_integer(text)]
        self._as_nan = _spellings_of_holes(tuple(missing))
        self._blocks: list[np.ndarray] = []
        self._count = 0
        self._doubtful: dict[str, list[int]] = {".": [], ",": []}
        # Each maps what was seen to the position and text of its first cell.
        self._marks: dict[str, tuple[int, str]] = {}
        self._doubts: dict[str, tuple[int, str]] = {}
        self._units: dict[str, tuple[int, str]] = {}
        self._affixes = ("", "")
        self.errors: dict[int, str] = {}
        self.unreadable: dict[int, str] = {}

    @staticmethod
    def add_to_each(columns: Sequence["NumberColumn"], block: Sequence[Any]) -> None:
        """Add cells to columns with the same options; in one step, unless a cell needs care."""
        if len(columns) > 1:
            values = _plain_numbers(block, columns[0]._given or "", columns[0]._as_nan)
            if values is not None:
                for column, part in zip(columns, values.reshape(len(columns), -1)):
                    column._append(part)
                return
        for column, cells in zip(columns, block):
            column.add(cells)

    def add(self, cells: Any) -> None:
        """Take the next cells: a sequence of text, or an Arrow array."""
        mark = self._given or next(iter(self._marks), "")
        if (values := _plain_numbers([cells], mark, self._as_nan)) is not None:
            self._append(values)
        elif isinstance(cells, Sequence):
            self._append(np.array([self._parse(c, at) for at, c in enumerate(cells, self._count)]))
        else:
            for start in range(0, len(cells), 1000):
                self.add(cells[start : start + 1000].to_pylist())

    def _append(self, values: np.ndarray) -> None:
        self._blocks.append(values)
        self._count += len(values)

    def _parse(self, cell: str, at: int) -> float:
        text = clean(cell)
        lower = text.lower()
        if lower in self._as_nan:
            return math.nan
        if lower.lstrip("+-") in ("inf", "infinity", "∞"):
            return -math.inf if lower.startswith("-") else math.inf
        number = parse_number(text)
        if number is None:
            (self.errors if lower in SPREADSHEET_ERRORS else self.unreadable)[at] = text
            return math.nan
        if number.doubtful:
            self._doubtful[number.mark].append(at)
            self._doubts.setdefault(number.mark, (at, text))
        elif number.mark:
            self._marks.setdefault(number.mark, (at, text))
        if number.prefix or number.suffix:
            self._affixes = (number.prefix, number.suffix)
            self._units.setdefault("".join(self._affixes).strip(), (at, text))
        return number.value

    @property
    def provisional(self) -> np.ndarray:
        """The values so far, in which a doubtful 1,234 still counts as 1.234."""
        if len(self._blocks) != 1:
            self._blocks = [np.concatenate([np.empty(0), *self._blocks])]
        return self._blocks[0]

    def finish(self, separator: str, where: Where) -> tuple[np.ndarray, NumberStyle]:
        """Return the values, NaN where a cell is missing or unreadable, and their style."""
        if len(self._units) > 1:
            (_, first), (at, second) = list(self._units.values())[:2]
            raise ValueError(
                f"{where(at)}: {shown(second)} is in another unit than {shown(first)} above it; "
                "convert the column to one unit"
            )
        decimal = self._proven_mark(where) or self._likely_mark(separator, where)
        values = self.provisional
        if thousands := self._doubtful[_OTHER_MARK[decimal]]:
            values = values.copy()
            values[thousands] = np.round(values[thousands] * 1000)
        return values, NumberStyle(decimal, *self._affixes)

    def _proven_mark(self, where: Where) -> str:
        decimal = self._given or next(iter(self._marks), "")
        if decimal and _OTHER_MARK[decimal] in self._marks:
            at, text = self._marks[_OTHER_MARK[decimal]]
            raise ValueError(
                f"{where(at)}: {shown(text)} does not have {decimal!r} as its decimal mark, as the "
                "rest of the table or --decimal does; use one decimal mark throughout"
            )
        return decimal

    def _likely_mark(self, separator: str, where: Where) -> str:
        """Choose where no cell proves the mark. Semicolons come with decimal commas."""
        if not self._doubts:
            return "."
        mark = "," if "," in self._doubts else "."
        at, text = self._doubts[mark]
        if len(self._doubts) == 1:
            if mark == "." and separator != ";":
                return "."
            # Three decimals in every cell is a number format, not a run of thousands.
            others = np.delete(self.provisional, self._doubtful[mark])
            all_decimals = (
                separator != "," and np.isin(others[others == others], self._markers).all()
            )
            if separator == "," or (all_decimals and separator == ";"):
                decimal = mark if all_decimals else "."
                reading = text.replace(mark, "." if all_decimals else "")
                note(
                    f"{where(at)}: read {shown(text)} as {reading}; if that is wrong, "
                    f"pass --decimal {_OTHER_MARK[decimal]}"
                )
                return decimal
        raise ValueError(
            f"{where(at)}: {shown(text)} could mean {text.replace(mark, '')} or "
            f"{text.replace(mark, '.')}; name the decimal mark with --decimal . or --decimal ,"
        )
