"""Lining up two labelled tensors: their modes by name, and their slices by label."""

import re

import numpy as np

from ttrie._data.labels.axes import Axis, Labels, spell
from ttrie._data.labels.lookup import UNSEEN, positions, unseen_label
from ttrie._data.labels.messages import listed, shown
from ttrie._data.labels.options import ReadOptions

# What ttrie, xarray and pandas call a mode that the user has not named.
_DEFAULT_NAME = re.compile(r"(mode|dim|level)_\d+|index|columns")


def is_unnamed(name: str) -> bool:
    return bool(_DEFAULT_NAME.fullmatch(name))


def find_modes(known: Labels, wanted: Labels) -> list[int] | None:
    """Return the mode of `known` that each of `wanted` is. Unnamed modes pair off in order."""
    modes = {name: mode for mode, name in enumerate(known.names)}
    strangers = [name for name in wanted.names if name not in modes]
    free = [name for name in known.names if name not in wanted.names]
    if strangers and len(strangers) != len(free):
        return None
    for stranger, name in zip(strangers, free):
        if not (is_unnamed(stranger) or is_unnamed(name)):
            return None
        modes[stranger] = modes[name]
    return [modes[name] for name in wanted.names]


def find_slices(known: Axis, wanted: Axis) -> np.ndarray | None:
    """Return the slice of `known` that each of `wanted` is, or `UNSEEN`.

    Slices without labels pair off in order. The answer is None if their numbers differ.
    """
    labels = wanted.repeats if wanted.values is None else wanted.values
    if known.values is None or labels is None:
        if known.size == wanted.size:
            return np.arange(known.size)
        if labels is None or labels.dtype.kind not in "iu" or known.repeats is not None:
            return None
    elif known.values.dtype == labels.dtype and np.array_equal(known.values, labels):
        return np.arange(known.size)
    try:
        return positions(known, labels, ReadOptions(), str)
    except ValueError:  # labels of another kind
        return np.full(wanted.size, UNSEEN)


def mode_with(labels: Labels, keys: Axis, argument: str) -> tuple[int, np.ndarray]:
    """Return the last mode that has all these labels, and their slices in it."""
    for mode, axis in reversed(list(enumerate(labels.axes))):
        if axis.values is not None and keys.values is not None:
            found = find_slices(axis, keys)
            if found is not None and UNSEEN not in found:
                return mode, found
    modes = "; ".join(f"{shown(axis.name)} has {axis.describe()}" for axis in labels.axes[:8])
    raise ValueError(
        f"{argument} names {listed(map(spell, keys.labels_at(np.arange(keys.size))))}, "
        f"but no mode of the data has all those labels: {modes}"
    )


def locate_data(fitted: Labels, data: Labels) -> tuple[list[int], list[slice | np.ndarray]]:
    """Return, for each mode of some data, the model's mode and the model's slices."""
    modes = find_modes(fitted, data) if len(data.axes) == len(fitted.axes) else None
    if modes is None:
        raise ValueError(
            f"the data has modes {_sized(data)}, but the model was fitted on {_sized(fitted)}; "
            "give data with the model's modes"
        )
    picks: list[slice | np.ndarray] = []
    for mode, axis in zip(modes, data.axes):
        known = fitted.axes[mode]
        if (found := find_slices(known, axis)) is None:
            raise ValueError(
                f"the data has shape {data.shape} but the model has {fitted.shape}; without "
                f"labels on both sides, the slices of mode {shown(axis.name)} must be the same"
            )
        if (unseen := np.flatnonzero(found == UNSEEN)).size:
            label = (axis.labels_at(unseen) if axis.repeats is None else axis.repeats[unseen])[0]
            raise unseen_label(known, spell(label), "the data")
        picks.append(slice(None) if np.array_equal(found, np.arange(known.size)) else found)
    return modes, picks


def _sized(labels: Labels) -> str:
    return f"{listed(labels.names, 20) or 'none'} of shape {labels.shape}"
