"""What holds for each column, whatever the row: whether it exists, tells anything, has limits."""

from typing import Any

import numpy as np

# A column is taken to be constant, or never negative, once this many entries agree.
WITNESSES = 8


class Columns:
    """The cells of a row, flattened, as the training rows and the user describe them."""

    def __init__(self, rows: np.ndarray, bounds: Any, where: Any) -> None:
        shape, flat = rows.shape[1:], rows.reshape(len(rows), -1)
        self.low, self.high = _limits(bounds, shape)
        self.exists = _for_each_cell("where", True if where is None else where, shape)
        if self.exists.dtype != bool:
            raise TypeError(f"where must hold booleans, got {self.exists.dtype}")
        known = ~np.isnan(flat) & self.exists
        if not known.any():
            raise ValueError("X has no known entry to learn from: all are NaN or outside where=")

        counts = known.sum(axis=0)
        least = flat.min(axis=0, where=known, initial=np.inf)
        most = flat.max(axis=0, where=known, initial=-np.inf)
        attested = counts >= min(WITNESSES, len(rows) / 2)
        constant = attested & (least == most)
        self.nonnegative = (least >= 0) & (attested | (least >= 0).all())
        self.varies = self.exists & ~constant
        self.seen = counts > 0
        value = np.clip(least, self.low, self.high)
        self.low, self.high = (np.where(constant, value, end) for end in (self.low, self.high))

    def evidence(self, rows: np.ndarray) -> np.ndarray:
        """Blank the columns that never varied in training: nothing relates them to the others."""
        return np.where(self.varies & self.seen, rows.astype(float), np.nan)

    def add_floor(self) -> None:
        self.low = np.where(self.nonnegative, np.maximum(self.low, 0), self.low)


def _limits(bounds: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be a pair (low, high), got {bounds!r}") from None
    low = _for_each_cell("bounds", -np.inf if low is None else low, shape).astype(float)
    high = _for_each_cell("bounds", np.inf if high is None else high, shape).astype(float)
    if not (low <= high).all():
        raise ValueError("bounds must have low <= high, and no NaN; give None for no limit")
    return low, high


def _for_each_cell(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(value, (1, *shape)).flatten()
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not broadcast to one row, of shape "
            f"{shape}; it must hold for new rows too"
        ) from None
