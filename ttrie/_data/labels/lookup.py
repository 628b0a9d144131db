"""Finding the slices that labels name, whatever type the labels come in."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ttrie._data.labels import calendars
from ttrie._data.labels.axes import Axis, Labels, spell
from ttrie._data.labels.columns import Column, label_array, text_array
from ttrie._data.labels.messages import Where, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import clean
from ttrie._data.labels.spelling.dates import from_day_number, readings, time_of_day
from ttrie._data.labels.spelling.label_cells import as_dates, as_numbers, as_times
from ttrie._data.labels.spelling.numbers import parse_number

UNSEEN = -1


def labels_from(given: Any, shape: tuple[int, ...]) -> Labels:
    """Check `Labels`, or a user's mapping from names to labels, against a shape."""
    if isinstance(given, Mapping):
        given = Labels(tuple(_axis(str(name), cells) for name, cells in given.items()))
    if not isinstance(given, Labels):
        raise TypeError(f"labels must map names to labels, got {type(given).__name__}")
    if given.shape != shape:
        raise ValueError(f"labels must have lengths {shape}, one per mode, got {given.shape}")
    return given


def _axis(name: str, cells: Any) -> Axis:
    if isinstance(cells, range) and cells.start in (0, 1) and cells.step == 1:
        return Axis(name, len(cells), first=cells.start)
    values = label_array(cells if isinstance(cells, np.ndarray) else text_array(cells))
    if len(np.unique(values)) < len(values):
        raise ValueError(f"the labels of {shown(name)} must differ from each other")
    return Axis(name, len(values), values)


def locate(
    labels: Labels, columns: Sequence[Column], where: Where, options: ReadOptions
) -> np.ndarray:
    """Return the (m, d) zero-based indices of the rows of one column per axis."""
    indices = np.empty((len(columns[0].codes), len(columns)), np.int64)
    for k, (axis, column) in enumerate(zip(labels.axes, columns, strict=True)):
        found = positions(axis, column.distinct, options, column.where_first(where))
        indices[:, k] = found[column.codes]
        if (unseen := indices[:, k] == UNSEEN).any():
            row = int(np.argmax(unseen))
            raise unseen_label(axis, spell(column.distinct[column.codes[row]]), where(row))
    return indices


def unseen_label(axis: Axis, label: str, place: str) -> ValueError:
    hint = f"it has {axis.describe()}"
    if axis.values is not None and axis.values.dtype == object:
        known = {text.casefold(): text for text in axis.values[:10_000]}
        if close := difflib.get_close_matches(label.casefold()[:100], known, n=1):
            hint = f"did you mean {shown(known[close[0]])}?"
    return ValueError(
        f"{place}: {shown(label)} is not a label that mode {shown(axis.name)} was fitted on; {hint}"
    )


def positions(axis: Axis, wanted: np.ndarray, options: ReadOptions, where: Where) -> np.ndarray:
    """Return the slice that each label names, or `UNSEEN`."""
    if axis.values is not None and axis.values.dtype.kind in "Ob":
        return _text_positions(axis.values, wanted)
    kind = "i" if axis.values is None else axis.values.dtype.kind
    if wanted.dtype.kind in ("iuf" if kind in "iuf" else kind) and wanted.dtype != np.float32:
        return _search(axis, wanted)

    texts = [clean(spell(label)) for label in wanted]
    if kind == "M":
        texts = list(map(from_day_number, texts))
        typed = as_dates(texts, options, where, lambda dates: UNSEEN not in _search(axis, dates))
    else:
        typed = (as_times if kind == "m" else as_numbers)(texts, options, where)
    if typed is not None:
        return _search(axis, typed)
    is_like = {"M": readings, "m": lambda text: time_of_day(text) is not None}.get(kind, _is_number)
    at = next((at for at, text in enumerate(texts) if not is_like(text)), 0)
    raise unseen_label(axis, texts[at], where(at))


def _is_number(text: str) -> bool:
    number = parse_number(text)
    return number is not None and abs(number.value) < 2**63


def _text_positions(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    exact = {str(label): position for position, label in enumerate(known)}
    fold = str.lower if known.dtype == bool else calendars.shortest
    loose = {fold(clean(text)): position for text, position in exact.items()}
    texts = map(spell, wanted)
    found = (exact.get(text, loose.get(fold(clean(text)), UNSEEN)) for text in texts)
    return np.fromiter(found, np.int64)


def _search(axis: Axis, wanted: np.ndarray) -> np.ndarray:
    if axis.values is None:
        inside = (wanted >= axis.first) & (wanted < axis.first + axis.size)
        whole = np.where(inside, wanted, axis.first).astype(np.int64)
        return np.where(whole == wanted, whole - axis.first, UNSEEN)
    if axis.values.dtype == np.float32:
        with np.errstate(over="ignore"):
            wanted = wanted.astype(np.float32)
    order = np.argsort(axis.values, kind="stable")
    nearest = order[np.minimum(np.searchsorted(axis.values[order], wanted), axis.size - 1)]
    return np.where(axis.values[nearest] == wanted, nearest, UNSEEN)
