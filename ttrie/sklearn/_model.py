"""The model of a row. In standard units,

    row ~ N(locality · centre, Σ),

where the centre comes from the nearest training rows, and Σ from all of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttrie.sklearn._gaussian import DIRECT, Gaussian, Moments
from ttrie.sklearn._neighbours import NEIGHBOURS, Neighbours

# Neighbours are sought among this many training rows at most, which bounds the cost of a new row.
EXAMPLES = 10_000
# Rows are filled in batches whose temporaries hold about this many numbers.
BATCH = 2**21


class Settings(NamedTuple):
    """What is chosen on held-out entries."""

    noise: float
    """The variance that each entry has on its own, in standard units."""
    structure: float
    """The share of the covariance that is a product over the axes of a row."""
    locality: float
    """How far a row's prior mean moves from the mean of all rows to that of its neighbours."""
    nugget: float
    """The noise of a neighbour: small follows the nearest, large averages many."""
    pooling: float
    """How much of the typical variance is added to each column's, to make its standard unit."""


def column_spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each column's known entries, or 0 if they are all alike."""
    # In units of the largest, so that no square overflows and equal entries cancel exactly.
    peak = np.abs(values).max(axis=0, where=known, initial=np.finfo(float).tiny)
    return peak * np.ma.masked_array(np.where(known, values, 0) / peak, ~known).std(0).filled(0)


def _typical(spread: np.ndarray) -> np.ndarray:
    """Return the median spread of a flat row; of an array, a product of one factor per axis."""
    if not spread.any():
        return np.ones(spread.size)
    logs = np.ma.log(spread)
    fitted = np.full(spread.shape, np.ma.median(logs))
    for axis in range(spread.ndim if sum(size > 1 for size in spread.shape) > 1 else 0):
        others = tuple(k for k in range(spread.ndim) if k != axis)
        fitted += np.ma.filled((logs - fitted).mean(axis=others, keepdims=True), 0)
    return np.exp(fitted).ravel()


class Population:
    """Completed training rows in standard units: their moments, and examples of them."""

    def __init__(
        self, filled: np.ndarray, known: np.ndarray, shape: tuple[int, ...], pooling: float
    ) -> None:
        spread = column_spread(filled, known)
        spread = np.where(spread > 0, spread, column_spread(filled, np.ones_like(known)))
        typical = _typical(spread.reshape(shape))
        self.mean = filled.mean(axis=0)
        self.unit = np.hypot(np.where(spread > 0, spread, typical), np.sqrt(pooling) * typical)
        self.unit /= np.sqrt(1 + pooling)
        rows = (filled - self.mean) / self.unit
        self.moments = Moments(rows, shape)
        # Shuffled, so that neither the cut nor a tie favours the first rows.
        order = np.random.default_rng(0).permutation(len(rows))
        self.neighbours = Neighbours(rows[order[:EXAMPLES]])

    def standardised(self, rows: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(rows), 0.0, (rows - self.mean) / self.unit)

    def centres(self, rows: np.ndarray, nugget: float) -> np.ndarray:
        count, size = self.neighbours.examples.shape
        result, holes = self.standardised(rows), np.isnan(rows)
        for batch in _batches(len(rows), count + NEIGHBOURS * (size + 2 * NEIGHBOURS)):
            result[batch] = self.neighbours.centres(result[batch], holes[batch], nugget)
        return result


class RowModel:
    """Fills flat rows whose holes are NaN."""

    def __init__(self, population: Population, settings: Settings) -> None:
        self.population = population
        self.settings = settings
        self.gaussian = Gaussian(population.moments, settings.noise, settings.structure)

    def fill(self, rows: np.ndarray) -> np.ndarray:
        if not self.settings.locality:
            return self.fill_around(np.zeros_like(rows), rows)
        return self.fill_around(self.population.centres(rows, self.settings.nugget), rows)

    def fill_around(self, centres: np.ndarray, rows: np.ndarray, tol: float = 1e-12) -> np.ndarray:
        prior = self.settings.locality * centres
        offsets, holes = self.population.standardised(rows) - prior, np.isnan(rows)
        size = rows.shape[1]
        for batch in _batches(len(rows), size * (size if size <= DIRECT else 8)):
            offsets[batch] = self.gaussian.fill(offsets[batch], holes[batch], tol)
        return self.population.mean + self.population.unit * (prior + offsets)


def _batches(count: int, numbers_per_row: int) -> Iterator[slice]:
    step = max(1, BATCH // numbers_per_row)
    return (slice(start, start + step) for start in range(0, count, step))
