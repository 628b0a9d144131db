"""What a table must tell about itself for its layout to be understood."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ttrie._data.containers.contents import missing_numbers
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import is_missing
from ttrie._data.labels.spelling.dates import readings, time_of_day
from ttrie._data.labels.spelling.numbers import parse_number

# In this many rows or fewer, any pattern may be chance.
FEW_ROWS = 5
_CELLS_TO_JUDGE = 64
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_NO_NAME = re.compile(r"|Unnamed: [0-9]+")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


def kind_of(texts: Sequence[str] | np.ndarray, missing: Sequence[str] = ()) -> Kind:
    """Say what most of some distinct, cleaned cells are."""
    some = texts[:: len(texts) // _CELLS_TO_JUDGE + 1]
    if 2 * sum(map(bool, map(_PLAIN_NUMBER.fullmatch, some))) > len(some) and not missing:
        return Kind.NUMBER
    some = [text for text in some if not is_missing(text) and text not in missing]
    if not some:
        return Kind.EMPTY
    if 2 * sum(bool(_PLAIN_NUMBER.fullmatch(t) or parse_number(t)) for t in some) >= len(some):
        return Kind.NUMBER
    dates = sum(map(bool, map(readings, some)))
    clocks = sum(time_of_day(text) is not None for text in some)
    if 2 * max(dates, clocks) < len(some):
        return Kind.TEXT
    return Kind.DATE if dates >= clocks else Kind.CLOCK


@dataclass(frozen=True, eq=False)
class Field:
    """One column at a first look, which neither refuses anything nor says anything.

    `gaps` counts the empty cells. A column of numbers has `numbers`, with NaN for its gaps and
    with its markers of holes still in place. A column with words, even a few, has `coded`.
    """

    position: int
    name: str
    kind: Kind
    gaps: int
    numbers: np.ndarray | None = None
    coded: Column | None = None

    @cached_property
    def column(self) -> Column:
        """The distinct cells, with the gaps as one of them."""
        if self.coded is not None:
            return self.coded
        assert self.numbers is not None
        low, high = self.numbers.min(), self.numbers.max()
        if self.is_whole and high < low + len(self.numbers):  # counting spares a sort
            offsets = (self.numbers - low).astype(np.int32)
            occurs = np.bincount(offsets) > 0
            codes = (np.cumsum(occurs, dtype=np.int32) - 1)[offsets]
            return Column(self.name, low + np.flatnonzero(occurs), codes)
        distinct, inverse = np.unique(self.numbers, return_inverse=True)
        return Column(self.name, distinct, inverse.astype(np.int32))

    @property
    def is_named(self) -> bool:
        return not _NO_NAME.fullmatch(self.name)

    @property
    def is_used(self) -> bool:
        """Whether this is more than a trailing separator."""
        return self.is_named or self.kind is not Kind.EMPTY

    @property
    def recurs(self) -> bool:
        """Whether a cell stands in two rows or more on average, as a label does."""
        return 2 * len(self.column.distinct) <= len(self.column.codes)

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and not np.any(self.numbers > np.floor(self.numbers))

    def has_holes(self, missing: Sequence[str]) -> bool:
        """A marker such as 0 or 99 amid whole numbers may be a label, so it proves no hole."""
        if self.gaps or self.numbers is None or not missing:
            return bool(self.gaps)
        marked = np.isin(self.numbers, missing_numbers(missing))
        if marked.all() or not marked.any() or not self.is_whole:
            return bool(marked.any())
        markers, others = self.numbers[marked], self.numbers[~marked]
        return bool(markers.min() < others.min() - 1 or markers.max() > others.max() + 1)


class Table(ABC):
    """Columns of `size` rows of data. A name is "" where there is none."""

    source: str
    names: Sequence[str]
    size: int
    options: ReadOptions
    label_positions: Sequence[int] = ()  # columns that are never values, such as an index
    where: Callable[[int], str]

    @cached_property
    def fields(self) -> list[Field]:
        return [self._field(k) for k in range(len(self.names))]

    @abstractmethod
    def _field(self, k: int) -> Field: ...

    @abstractmethod
    def labels(self, k: int) -> Column:
        """Read a column as labels of one type. A gap is an error."""

    @abstractmethod
    def numbers(self, k: int) -> np.ndarray:
        """Read a column as numbers, with NaN for its gaps. A word is an error."""

    @abstractmethod
    def cells(self, k: int) -> np.ndarray:
        """Return a column to be copied elsewhere, with NaN, NaT or None for its gaps."""

    def written(self, k: int) -> np.ndarray:
        """Do as `cells`, but leave text as it is spelled."""
        return self.cells(k)

    def written_labels(self, k: int) -> Column:
        """Do as `labels`, but leave text as it is spelled."""
        return self.labels(k)

    def in_all_rows(self, column: np.ndarray, blank: object) -> np.ndarray:
        """Give a column of `size` cells a `blank` for each row of a frame that was left out."""
        return column

    def expect_labels(self, positions: Iterable[int]) -> None:  # noqa: B027
        """Hear which columns `labels` will be asked for, to fetch them in one go."""

    def header_levels(self, positions: Sequence[int]) -> list[Column]:
        """Return the labels of some columns in each level of a header that has several."""
        return []

    def remedy(self, flags: str) -> str:
        """Say how the user overrules a choice."""
        return f"pass {flags}"

    def heading(self, k: int) -> str:
        return self.names[k] or f"column_{k + 1}"

    def title(self, k: int) -> str:
        return shown(self.names[k]) if self.names[k] else str(k + 1)
