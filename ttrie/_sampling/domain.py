"""Which cells of a tensor exist, and between which values they lie."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ttrie._arrays import Array, adopt, like, moved, namespace
from ttrie._sampling.samples import Samples


@dataclass(frozen=True, eq=False)
class Domain:
    """Each field is None or a *grid*: a NumPy array that broadcasts to the tensor's shape.

    A grid has one axis per mode, or none at all, since NumPy allows fewer axes than a train does.
    """

    low: np.ndarray | None = None
    high: np.ndarray | None = None
    where: np.ndarray | None = None

    def transposed(self, modes: Sequence[int]) -> "Domain":
        """Return the domain of the tensor whose mode k is this one's mode `modes[k]`."""
        return self._each(lambda grid: grid.transpose(modes))

    def part(self, picks: Sequence[slice | np.ndarray]) -> "Domain":
        """Keep, of each mode, the slices picked."""

        def picked(grid: np.ndarray) -> np.ndarray:
            for mode, pick in enumerate(picks):
                if grid.shape[mode] > 1:
                    grid = grid[(slice(None),) * mode + (pick,)]
            return grid

        return self._each(picked)

    def clip(self, values: Array, columns: Sequence[Array] | None = None) -> Array:
        """Bring the entries at `columns` of indices, or else a dense array, within the bounds."""
        xp = namespace(values)
        for grid, nearer in ((self.low, xp.maximum), (self.high, xp.minimum)):
            if grid is not None:
                bound = adopt(grid, values) if columns is None else grid_at(grid, columns)
                values = nearer(values, xp.astype(bound, values.dtype, copy=False))
        return values

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Domain":
        grids = self.low, self.high, self.where
        return Domain(*(grid if grid is None or not grid.ndim else change(grid) for grid in grids))


def grid_at(grid: np.ndarray, columns: Sequence[Array]) -> Array:
    """Return a grid's entries at one column of indices per mode, in the columns' library."""
    xp = namespace(columns[0])
    wide = like(0, columns[0], integer=True).dtype
    flat = xp.zeros_like(columns[0], dtype=wide)
    for size, column in zip(grid.shape, columns):
        if size > 1:
            flat = flat * size + xp.astype(column, wide)
    return xp.take(moved(grid.ravel(), flat), flat)


def inside(samples: Samples, where: np.ndarray) -> Samples:
    """Keep the samples in cells that exist."""
    return samples.select(grid_at(where, samples.columns))
