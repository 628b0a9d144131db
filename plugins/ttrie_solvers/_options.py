"""Checks of a solver's options, made when it is built rather than in the middle of a run."""

import math
from numbers import Integral, Real
from typing import Any

from ttrie.plugin import Geometry


def check_number(solver: Any, name: str, low: float, high: float = math.inf) -> None:
    """Require that an option lies in `[low, high)`, and is whole if `low` is."""
    value, whole = getattr(solver, name), isinstance(low, int)
    wanted = f"{name} must be {'an integer' if whole else 'a finite number'} of at least {low:g}"
    wanted += f" and below {high:g}" * (high < math.inf) + f", got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(wanted)
    if not low <= float(value) < high:
        raise ValueError(wanted)


def check_geometry_option(geometry: Any) -> None:
    if isinstance(geometry, type) or not isinstance(geometry, Geometry):
        raise TypeError(
            "geometry must be an instance such as ttrie.plugin.Quotient() or "
            f"ttrie.plugin.Embedded(), got {geometry!r}"
        )
