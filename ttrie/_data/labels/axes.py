"""Names for the modes of a tensor and labels for their slices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ttrie._data.labels import calendars
from ttrie._data.labels.messages import listed, shown

_TIME_NAME = re.compile(r"t|(\w+_)?((date)?time(stamp)?|date|year|month|week|day|hour)s?(_\w+)?")


@dataclass(frozen=True, eq=False)
class Axis:
    """One mode. Its slices have distinct `values`, or else are numbered from `first`.

    Values are numbers, `datetime64`, `timedelta64`, booleans, or an object array of `str`.
    `ordered` says whether neighbouring slices are neighbours in value; None is unknown.
    `positions` places the slices where `values` cannot, as for the dates of a model calendar.
    Labels with `repeats` name no one slice, but can be looked up in another axis.
    """

    name: str
    size: int
    values: np.ndarray | None = None
    first: int = 0
    ordered: bool | None = None
    positions: np.ndarray | None = None
    repeats: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.values is not None:
            self.values.flags.writeable = False

    @property
    def is_time(self) -> bool:
        """Whether the labels are dates or durations, or the name is that of a time."""
        values = self.values
        if values is not None and (values.dtype.kind in "Mm" or calendars.are_dates(values)):
            return True
        return bool(_TIME_NAME.fullmatch(self.name.lower()))

    @property
    def coordinates(self) -> np.ndarray | None:
        """Where the slices lie, if the labels say: numbers, or seconds from the earliest time."""
        values = self.values
        if self.positions is not None or values is None or values.dtype.kind not in "iufMm":
            return self.positions
        if self.ordered and not is_sorted(values):  # categories in an order of their own
            return None
        if values.dtype.kind in "iuf":
            return values.astype(np.float64) if np.isfinite(values).all() else None
        if np.datetime_data(values.dtype)[0] in "YM":  # which have no fixed length
            values = values.astype(f"{values.dtype.kind}8[s]")
        return (values - values.min()) / np.timedelta64(1, "s")

    def labels_at(self, indices: np.ndarray) -> np.ndarray:
        return indices + self.first if self.values is None else self.values[indices]

    def describe(self) -> str:
        first, last = self.labels_at(np.array([0, self.size - 1]))
        if self.values is None:
            return f"indices {first} to {last}"
        if self.values.dtype != object:
            return f"{spell(first)} to {spell(last)}" if self.size > 1 else spell(first)
        return listed(self.values, 3)


@dataclass(frozen=True, eq=False)
class Labels:
    """The axes of a tensor, in the caller's order, and the name of its values."""

    axes: tuple[Axis, ...]
    value_name: str = "value"

    @classmethod
    def numbered(cls, shape: Sequence[int], first: int = 0, value_name: str = "value") -> "Labels":
        axes = (Axis(default_name(k), int(size), first=first) for k, size in enumerate(shape))
        return cls(tuple(axes), value_name)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def ordered(self) -> tuple[bool | None, ...]:
        return tuple(axis.ordered for axis in self.axes)

    def as_dict(self) -> dict[str, np.ndarray | range]:
        return {
            axis.name: range(axis.first, axis.first + axis.size)
            if axis.values is None
            else axis.values
            for axis in self.axes
        }

    def name_slices(self, mode: int, slices: np.ndarray) -> str:
        """Name some slices of one mode as the user knows them."""
        axis = self.axes[mode]
        more = f" and {len(slices) - 10} more" if len(slices) > 10 else ""
        return f"{axis.name} {', '.join(map(shown, map(spell, axis.labels_at(slices[:10]))))}{more}"


def is_sorted(values: np.ndarray) -> bool:
    """Say whether distinct labels rise or fall throughout."""
    rises = values[1:] > values[:-1]
    return bool(rises.all() or not rises.any())


def default_name(mode: int) -> str:
    return f"mode_{mode}"


def spell(label: object) -> str:
    """Write a label so that the text readers give it back."""
    if isinstance(label, np.datetime64):
        day = label.astype("datetime64[D]")
        second = label.astype("datetime64[s]")
        return str(day if day == label else second if second == label else label)
    if isinstance(label, np.timedelta64) and not np.isnat(label):
        seconds, rest = divmod(int(label.astype("timedelta64[ns]").astype(np.int64)), 10**9)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}.{rest:09}".rstrip("0") if rest else clock
    return str(label)
