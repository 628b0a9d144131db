"""What holds for each column, whatever the row: whether it exists, tells anything, has limits."""

import numpy as np

from ttrie._sampling.domain import Domain

# A column is taken to be constant, or never negative, once this many entries agree.
WITNESSES = 8


class Columns:
    """The cells of a row, flattened, as the training rows and the user describe them."""

    def __init__(self, rows: np.ndarray, domain: Domain) -> None:
        shape, flat = rows.shape[1:], rows.reshape(len(rows), -1)
        self.low = _for_each_cell(domain.low, -np.inf, shape)
        self.high = _for_each_cell(domain.high, np.inf, shape)
        self.exists = _for_each_cell(domain.where, True, shape)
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


def _for_each_cell(grid: np.ndarray | None, default: float, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(default if grid is None else grid, (1, *shape)).flatten()
