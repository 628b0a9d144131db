"""The warning for cells that are empty at every time, as land is in a map of the sea."""

import math

import numpy as np

from ttrie._api.observations import Observations
from ttrie._arrays import to_numpy
from ttrie._sampling.samples import Samples
from ttrie._warning import warn

# Each shard answers with a byte per cell.
_MOST_CELLS = 10**8
# Random holes empty some cells too. Their count is about Poisson; this is in standard deviations.
_BEYOND_CHANCE = 4


def warn_of_empty_cells(observations: Observations) -> None:
    """Warn if more cells than chance explains have no sample at any time."""
    if (labels := observations._labels) is None:
        return
    modes = [mode for mode, axis in enumerate(labels.axes) if not axis.is_time]
    shape = tuple(labels.shape[mode] for mode in modes)
    cells, times = math.prod(shape), math.prod(labels.shape) // math.prod(shape)
    # With one mode beside time, an empty cell is an empty slice, which has a warning of its own.
    if times == 1 or sum(size > 1 for size in shape) < 2 or cells > _MOST_CELLS:
        return
    by_chance = cells * max(0, 1 - len(observations) / (cells * times)) ** times
    if (threshold := by_chance + _BEYOND_CHANCE * math.sqrt(by_chance)) >= cells:
        return
    occupied = observations._source.shards.sum(_occupied, modes, shape)
    if (empty := cells - np.count_nonzero(occupied)) > threshold:
        first = np.unravel_index(np.argmin(occupied), shape)
        cell = ", ".join(labels.name_slices(m, np.array([at])) for m, at in zip(modes, first))
        warn(
            f"{empty:,} of {cells:,} cells are empty at every time, such as {cell}, and will be "
            "filled. If they do not exist, as land in a map of the sea, pass where= with True at "
            "the cells that do; where=True fills them all without this warning"
        )


def _occupied(samples: Samples, modes: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """Mark the cells that hold a sample. The sum of booleans is their union."""
    cells = np.zeros(math.prod(shape), bool)
    flat = np.zeros(samples.size, np.int32)
    for mode, size in zip(modes, shape):
        flat = flat * size + to_numpy(samples.columns[mode])
    cells[flat] = True
    return cells
