"""Known entries in the host's memory, which is the form in which the models take them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Entries:
    """`(m, d)` indices into `shape`, with a value and a positive weight each."""

    indices: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def columns(self) -> tuple[np.ndarray, ...]:
        return tuple(np.ascontiguousarray(self.indices.T, dtype=np.intp))

    @cached_property
    def flat(self) -> np.ndarray:
        """The position of each entry in the dense grid."""
        return np.ravel_multi_index(self.columns, self.shape)

    def select(self, chosen: np.ndarray) -> "Entries":
        return Entries(self.indices[chosen], self.values[chosen], self.weights[chosen], self.shape)

    def with_values(self, values: np.ndarray) -> "Entries":
        changed = replace(self, values=values)
        changed.__dict__["columns"] = self.columns  # shared, as they are the bulk of the memory
        return changed

    def thinned(self, limit: int) -> "Entries":
        """Return at most `limit` entries, drawn evenly and always alike."""
        if len(self) <= limit:
            return self
        return self.select(np.sort(np.random.default_rng(0).choice(len(self), limit, False)))

    def mean(self, values: np.ndarray) -> float:
        return float(self.weights @ values / self.weights.sum())

    def slice_sums(self, mode: int, values: np.ndarray | float = 1.0) -> np.ndarray:
        return np.bincount(self.columns[mode], self.weights * values, self.shape[mode])

    def slice_means(
        self, mode: int, values: np.ndarray, prior: float, prior_weight: float
    ) -> np.ndarray:
        """Return the mean in each slice, as if `prior` had been seen there with that weight."""
        total = self.slice_sums(mode, values) + prior * prior_weight
        return total / (self.slice_sums(mode) + prior_weight)

    def groups(self, mode: int | None) -> tuple[np.ndarray, int]:
        """Return each entry's slice of `mode` and their number; all are one group if it is None."""
        if mode is None:
            return np.zeros(len(self), np.intp), 1
        return self.columns[mode], self.shape[mode]

    def group_means(self, mode: int | None, values: np.ndarray) -> np.ndarray:
        if mode is None:
            return np.array([self.mean(values)])
        return self.slice_means(mode, values, 0.0, 1e-300)

    def group_quantiles(self, mode: int | None, share: float) -> np.ndarray:
        """Return the value below which this share of each group lies, or 0 if it is empty."""
        groups, count = self.groups(mode)
        ranked, sizes = (
            self.values[np.lexsort([self.values, groups])],
            np.bincount(groups, None, count),
        )
        places = np.cumsum(sizes) - sizes + (share * (sizes - 1)).astype(int)
        return np.where(sizes, ranked[np.minimum(places, len(self) - 1)], 0.0)

    def weighted(self, mode: int | None, factors: np.ndarray) -> "Entries":
        return replace(self, weights=self.weights * factors[self.groups(mode)[0]])

    def known(self) -> np.ndarray:
        """Return the dense grid that marks the cells with an entry."""
        return np.bincount(self.flat, minlength=self.cells).astype(bool).reshape(self.shape)

    def gridded(self) -> tuple[np.ndarray, np.ndarray]:
        """Return dense grids of the mean value in each cell, 0 in holes, and of the weight."""
        weights = np.bincount(self.flat, self.weights, self.cells)
        sums = np.bincount(self.flat, self.weights * self.values, self.cells)
        np.divide(sums, weights, out=sums, where=weights > 0)
        return sums.reshape(self.shape), weights.reshape(self.shape)


def along(values: np.ndarray, mode: int, order: int) -> np.ndarray:
    """Shape one number per slice so that it broadcasts over a grid of `order` modes."""
    return values.reshape([-1 if axis == mode else 1 for axis in range(order)])
