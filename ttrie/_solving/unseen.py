"""Slices of which no entry was observed."""

from collections.abc import Mapping

import numpy as np

from ttrie._arrays import Array, Cores, like, namespace

_NAMED = 10


def with_typical_slices(cores: Cores, seen: Mapping[int, np.ndarray]) -> list[Array]:
    """Give each slice that `seen` marks False, per core, the mean of the other slices."""
    result = list(cores)
    for position, mask in seen.items():
        core = cores[position]
        known = like(mask[None, :, None], core)
        typical = namespace(core).sum(core * known, axis=1, keepdims=True) / int(mask.sum())
        result[position] = core * known + typical * (1 - known)
    return result


def describe(mode: int, seen: np.ndarray) -> str:
    """Name the slices of one mode that `seen` marks False."""
    missing = np.flatnonzero(~seen)
    more = f" and {missing.size - _NAMED} more" if missing.size > _NAMED else ""
    listed = ", ".join(map(str, missing[:_NAMED]))
    return f"mode {mode}, slice{'s' * (missing.size > 1)} {listed}{more}"
