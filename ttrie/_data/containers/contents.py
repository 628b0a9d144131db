"""What every reader returns, and how the columns of a long table become a tensor's modes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import Where, listed, shown
from ttrie._data.labels.spelling.cells import clean, name_key
from ttrie._data.labels.spelling.numbers import parse_number
from ttrie._limits import check_dense


@dataclass(frozen=True, eq=False)
class Contents:
    """A tensor with holes, which are NaN.

    With `indices` of shape (m, d), `values` lists m entries; without, it is the dense array.
    Data from a file of some `form` has an `origin`, that format's record of where it stood.
    If that format `omits_holes`, the entries that it does not list are the ones to fill.
    `where` marks the cells that exist. The two ends of `interval` are laid out like `values`.
    """

    labels: Labels
    values: Any
    indices: np.ndarray | None = None
    form: str = ""
    origin: Any = None
    omits_holes: bool = False
    where: np.ndarray | None = None
    interval: tuple[np.ndarray, np.ndarray] | None = None


def interval_names(name: str, taken: Iterable[str]) -> list[str]:
    """Name the columns or variables for the two ends of an interval round `name`."""
    return unique_names([*taken, f"{name}_low", f"{name}_high"])[-2:]


def from_columns(columns: Sequence[Column], values: np.ndarray, value_name: str) -> Contents:
    indices = np.empty((len(values), len(columns)), np.int32)
    axes = []
    for k, column in enumerate(columns):
        axis, indices[:, k] = column.to_axis()
        axes.append(axis)
    return Contents(Labels(tuple(axes), value_name), values, indices)


def densified(contents: Contents) -> Contents:
    """Lay listed entries out as an array, with NaN elsewhere. Repeats give their mean."""
    if contents.indices is None:
        return contents
    shape = contents.labels.shape
    # Filling holds the array, the estimate and the result at once.
    check_dense(shape, "filling every entry", "fit a model and predict the entries you need", 24)
    known = ~np.isnan(contents.values)
    flat = np.ravel_multi_index(tuple(contents.indices[known].T), shape)
    cells, inverse, counts = np.unique(flat, return_inverse=True, return_counts=True)
    array = np.full(
        shape, np.nan, np.float32 if contents.values.dtype == np.float32 else np.float64
    )
    array.flat[cells] = np.bincount(inverse, contents.values[known]) / counts
    origin = contents.origin if contents.omits_holes else None
    return replace(contents, values=array, indices=None, origin=origin)


def find_column(names: Sequence[Any], wanted: Any, source: str) -> int:
    """Find a column by its name, in any case, or else by its number from 1."""
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if name_key(name) == name_key(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{source} has {len(matches)} columns named {shown(wanted)}; rename one")
    if matches:
        return matches[0]
    if isinstance(wanted, str) and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    known = f"it has {listed(filter(None, map(str, names)), 20)}"
    known = known if any(map(str, names)) else f"it has no header, so count from 1 to {len(names)}"
    raise ValueError(f"{source} has no column {shown(wanted)}; {known}")


def find_modes(names: Sequence[Any], wanted: Sequence[Any], value: int, source: str) -> list[int]:
    modes = [find_column(names, name, source) for name in wanted]
    if len({*modes, value}) <= len(modes):
        raise ValueError(
            f"{source}: the modes {listed(wanted)} must differ from each other and from the value "
            f"column {shown(names[value])}"
        )
    return modes


def unique_names(names: Sequence[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        while name in unique:
            name += "_"
        unique[name] = None
    return list(unique)


def with_holes(values: np.ndarray, missing: Sequence[str], source: str, where: Where) -> np.ndarray:
    """Return floating-point values with NaN for each of `missing`. Infinity is an error."""
    if values.dtype.kind not in "biuf":
        kind = "complex numbers" if values.dtype.kind == "c" else f"{values.dtype}, not numbers"
        raise ValueError(f"{source} holds {kind}; ttrie completes real numbers")
    is_single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    values = values.astype(np.float32 if is_single else np.float64, copy=False)
    for marker in missing_numbers(missing):
        with np.errstate(over="ignore"):
            values = np.where(values == values.dtype.type(marker), np.nan, values)
    if (infinite := np.isinf(values)).any():
        at = int(np.argmax(infinite))
        raise ValueError(
            f"{where(at)}: the value is infinite; to fill it as a hole, "
            f"pass --missing {values.flat[at]}"
        )
    return values


def missing_numbers(missing: Sequence[str]) -> list[float]:
    markers = []
    for text in map(clean, missing):
        if text.lower().lstrip("+-") in ("inf", "infinity"):
            markers.append(float(text))
        elif number := parse_number(text):
            markers.append(number.value)
    return markers
