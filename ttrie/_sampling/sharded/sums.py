"""Sums whose bits do not depend on the order of their terms.

Each worker adds up the shards that it happens to hold, so floating-point sums would change as
shards move. Here a number is cut into digits of base 2³², at fixed binary places. Digits add
exactly, without carries, and only the three highest places that any term uses are kept.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttrie._arrays import Array, like, namespace, to_numpy, zeros

# Three places keep at least 64 bits below an array's largest entry, and in float64 the digits of
# 2²¹ terms add exactly.
_BITS, _PLACES = 32, 3
# Beyond the places of any finite number but zero.
_LOWEST, _HIGHEST = -40, 40


@dataclass(frozen=True)
class _Digits:
    """The array Σ digits[k] 2^(32 (place - k)). `blank` shows its library, unless it is a float."""

    digits: np.ndarray
    place: int
    blank: Array | None

    def __add__(self, other: "_Digits | int") -> "_Digits":
        if not isinstance(other, _Digits):  # an empty shard's sum may be the integer 0
            return self + _cut(float(other))
        high, low = (self, other) if self.place >= other.place else (other, self)
        digits, shift = high.digits.copy(), min(high.place - low.place, _PLACES)
        with np.errstate(invalid="ignore"):
            digits[shift:] += low.digits[: _PLACES - shift]
        return _Digits(digits, high.place, low.blank if high.blank is None else high.blank)

    __radd__ = __add__


def total(answers: Sequence[Any]) -> Any:
    """Add numbers, arrays, exact terms or nested sequences of them, from first to last."""
    return _leafwise(lambda first, *rest: sum(rest, first), *answers)


def exact(answer: Any) -> Any:
    """Turn an answer into a term that `total` adds without rounding."""
    return _leafwise(_cut, answer)


def inexact(term: Any) -> Any:
    """Undo `exact`."""
    return _leafwise(_joined, term)


def _leafwise(function: Callable[..., Any], *trees: Any) -> Any:
    first = trees[0]
    if not isinstance(first, list | tuple):
        return function(*trees)
    parts = [_leafwise(function, *column) for column in zip(*trees)]
    return parts if isinstance(first, list) else getattr(type(first), "_make", tuple)(parts)


def _cut(value: Any) -> Any:
    if isinstance(value, float):
        blank, host = None, np.asarray(value)
    elif isinstance(value, int) or namespace(value).isdtype(value.dtype, ("bool", "integral")):
        return value
    else:
        blank, host = zeros(0, value), to_numpy(value)
    digits = np.zeros((_PLACES, *host.shape))
    largest = float(np.abs(host).max(initial=0.0))
    if not math.isfinite(largest):
        digits[0] = np.where(np.isfinite(host), 0.0, host)
        return _Digits(digits, _HIGHEST, blank)
    place = (math.frexp(largest)[1] - 1) // _BITS if largest else _LOWEST
    # In two steps, since a single factor may be out of range.
    rest = host.astype(np.float64) * 2.0 ** (-_BITS * place // 2) * 2.0 ** (-_BITS * place // 2)
    for k in range(_PLACES):
        digits[k] = np.trunc(rest)
        rest = (rest - digits[k]) * 2.0**_BITS
    return _Digits(digits, place, blank)


def _joined(term: Any) -> Any:
    if not isinstance(term, _Digits):
        return term
    value, half = term.digits[-1], 2.0 ** (_BITS * term.place // 2)
    for digit in term.digits[-2::-1]:
        value = digit + value / 2.0**_BITS
    with np.errstate(over="ignore"):
        value = value * half * half
        return float(value) if term.blank is None else like(value, term.blank)
