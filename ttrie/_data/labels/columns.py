"""A column of labels, held as its distinct values and one small code per row."""

import datetime
import itertools
import numbers
from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from ttrie._data.labels import calendars
from ttrie._data.labels.axes import Axis, is_sorted
from ttrie._data.labels.messages import Where, shown
from ttrie._extras import is_instance


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `distinct[codes[i]]`. Two spellings of a label may leave it in twice."""

    name: str
    distinct: np.ndarray
    codes: np.ndarray
    ranked: bool = False  # `distinct` is in an order that the user gave

    def where_first(self, where: Where) -> Where:
        """Turn the place of a row into the place where a distinct value first stands."""
        return lambda code: where(int(np.argmax(self.codes == code)))

    def to_axis(self) -> tuple[Axis, np.ndarray]:
        """Return the sorted labels, and the index of each row among them."""
        if self.ranked:
            return Axis(self.name, len(self.distinct), self.distinct, ordered=True), self.codes
        values, inverse = np.unique(self.distinct, return_inverse=True)
        ordered = values.dtype.kind in "iufMm" or calendars.are_dates(values)
        axis = Axis(self.name, len(values), values, ordered=ordered)
        return axis, inverse.astype(np.int32)[self.codes]


def coder() -> defaultdict[Any, int]:
    """A mapping that numbers its keys as they are first asked for."""
    return defaultdict(itertools.count().__next__)


def text_array(texts: Any) -> np.ndarray:
    return np.fromiter(texts, dtype=object)


def column_of(name: str, cells: Any, where: Where) -> Column:
    """Code a list, an array or a pandas column of labels. A missing label is an error."""
    ranked = False
    if is_instance(cells, "pandas", "Series") or is_instance(cells, "pandas", "Index"):
        ranked = bool(getattr(cells.dtype, "ordered", False))
        codes, distinct = cells.factorize(sort=ranked)
        is_plain = isinstance(distinct.dtype, np.dtype)
        distinct = distinct.to_numpy() if is_plain else text_array(distinct)
    elif isinstance(cells, np.ndarray) and cells.dtype.kind in "biufMm":
        distinct, codes = np.unique(cells, return_inverse=True)
    else:
        seen = coder()
        try:
            codes = np.fromiter(map(seen.__getitem__, cells), np.int32)
        except TypeError:
            raise TypeError(f"the labels of {shown(name)} must be text, numbers or dates") from None
        distinct = text_array(seen)
    gaps = np.append(_is_gap(distinct), True)[codes]  # pandas codes a gap as -1
    if gaps.any():
        raise ValueError(
            f"{where(int(np.argmax(gaps)))}: column {shown(name)} has no label; "
            "fill it in or drop the row"
        )
    return Column(name, label_array(distinct), codes.astype(np.int32), ranked)


def _is_gap(labels: np.ndarray) -> np.ndarray:
    if labels.dtype != object:
        return labels != labels
    # pandas.NA is neither equal nor unequal to itself.
    same = (label is not None and str(label == label) == "True" for label in labels)
    return ~np.fromiter(same, bool)


def label_array(labels: np.ndarray) -> np.ndarray:
    """Give labels one of the types that an `Axis` holds; anything else becomes text."""
    if labels.dtype.kind in "biufMm":
        return labels.copy()
    plain = [_plain(label) for label in labels]
    for kind in (bool | np.bool_, numbers.Integral, numbers.Real, np.datetime64, np.timedelta64):
        if plain and all(isinstance(label, kind) for label in plain):
            array = np.array(plain)
            lost_digits = kind is numbers.Integral and array.dtype.kind == "f"
            if array.dtype != object and not lost_digits:
                return array
            break
    return text_array(map(str, plain))


def _plain(label: Any) -> Any:
    if calendars.is_date(label):
        return calendars.plain(label)
    if is_instance(label, "pandas", "Period"):
        label = label.to_timestamp()
    if is_instance(label, "pandas", "Timestamp") or is_instance(label, "pandas", "Timedelta"):
        return label.to_numpy()
    if isinstance(label, datetime.datetime) and label.tzinfo is not None:
        label = label.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(label, datetime.date):
        return np.datetime64(label)
    if isinstance(label, datetime.time):
        label = datetime.datetime.combine(datetime.date.min, label, None) - datetime.datetime.min
    if isinstance(label, datetime.timedelta):
        return np.timedelta64(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return float(label) if isinstance(label, Decimal) else label


def axis_of(name: str, coordinate: np.ndarray) -> Axis:
    """Label a mode by a coordinate. If a label is missing or repeated, the slices are numbered."""
    if _is_gap(coordinate).any():
        return Axis(name, len(coordinate))
    values = label_array(coordinate)
    if len(np.unique(values)) < len(values):
        return Axis(name, len(values), repeats=values)
    positions = calendars.seconds(coordinate)
    if positions is None and values.dtype.kind not in "iufMm":
        # Text may stand in a meaningful order, as month names do: that is left to the data.
        return Axis(name, len(values), values)
    ordered = is_sorted(values if positions is None else positions)
    return Axis(name, len(values), values, ordered=ordered, positions=positions)


def index_axis(name: str, index: Any) -> Axis:
    """Label a mode by a pandas index."""
    axis = axis_of(name, index.to_numpy())
    if axis.values is not None and getattr(index.dtype, "ordered", False):
        return replace(axis, ordered=index.is_monotonic_increasing or index.is_monotonic_decreasing)
    return axis
