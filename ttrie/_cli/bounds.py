"""From --min and --max to the `bounds` of a fit."""

from collections.abc import Sequence

import numpy as np

from ttrie._data.labels.axes import Labels, spell
from ttrie._data.labels.messages import listed, shown
from ttrie._data.labels.spelling.cells import name_key

# What one flag says: the name of a variable, or "" for all, and its bound.
Bound = tuple[str, float]


def bounds_from(
    lows: Sequence[Bound], highs: Sequence[Bound], labels: Labels | None
) -> tuple[np.ndarray, np.ndarray]:
    assert labels is not None
    return _grid(lows, -np.inf, "--min", labels), _grid(highs, np.inf, "--max", labels)


def _grid(bounds: Sequence[Bound], free: float, flag: str, labels: Labels) -> np.ndarray:
    """A bound with a name overrules one without, whichever comes first."""
    order = len(labels.axes)
    grid = np.full((1,) * order, dict(bounds).get("", free))
    for name, bound in bounds:
        if name:
            grid = np.where(_named(name, flag, labels), bound, grid)
    return grid


def _named(name: str, flag: str, labels: Labels) -> np.ndarray:
    """Mark the slice with this label, in the last mode that has one."""
    for mode, axis in reversed(list(enumerate(labels.axes))):
        texts = [] if axis.values is None else list(map(spell, axis.values))
        key = str if name in texts else name_key
        found = [key(text) == key(name) for text in texts]
        if any(found):
            return np.reshape(found, (-1,) + (1,) * (len(labels.axes) - mode - 1))
    if name_key(name) == name_key(labels.value_name):
        return np.array(True)
    last = labels.axes[-1].values
    known = listed(map(spell, last), 20) if last is not None and last.dtype == object else ""
    raise ValueError(
        f"{flag} names {shown(name)}, which is no column of values and no label; "
        f"choose from {known or shown(labels.value_name)}"
    )
