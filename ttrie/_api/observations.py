"""The entries of a tensor that a user knows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ttrie._arrays import Array, arange, to_numpy
from ttrie._data.containers.contents import Contents
from ttrie._data.containers.door import unwrap
from ttrie._data.containers.frames import row_in_table
from ttrie._data.containers.grids import plain_mask
from ttrie._data.containers.lazy_table import lazy_entries
from ttrie._data.containers.opened import Opened
from ttrie._data.containers.tables import table_contents
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.options import ReadOptions
from ttrie._sampling import domain, source
from ttrie._sampling.samples import Samples
from ttrie._sampling.sharded import is_lazy, on_dask
from ttrie._sampling.source import Source

_PLOTTED_ENTRIES = 2000


class Observations:
    """Known entries of a tensor, checked once and copied, so that they cannot change.

    Dask and Zarr arrays stay on the workers, a shard per chunk; the `indices`, `values` and
    `weights` attributes are then lazy Dask arrays.

    Parameters
    ----------
    indices : array of shape (m, d)
        Zero-based integers. A repeated row is a repeated measurement.
    values : array of shape (m,)
        Finite real numbers. Their library, device and precision become those of the result;
        integers are promoted to float64.
    shape : sequence of int, optional
        By default, one more than the largest index of each mode.
    weights : array of shape (m,), optional
        What each squared misfit counts for: at least 0, such as 1 / variance.

    Examples
    --------
    >>> Observations([[0, 0], [1, 2]], [1.0, 6.0])
    Observations(2 samples of shape (2, 3))
    """

    _source: Source
    _labels: Labels | None = None

    def __init__(
        self, indices: Any, values: Any, shape: Sequence[int] | None = None, *, weights: Any = None
    ) -> None:
        self._source = source.from_arrays(indices, values, weights, shape)

    @classmethod
    def from_dense(cls, array: Any, observed: Any = None) -> "Observations":
        """Take the entries of `array` that are neither NaN nor masked.

        `observed`, a boolean array of the same shape, marks further holes with False.
        An xarray `DataArray` or `Dataset`, or a `DataFrame`, gives the result its labels.

        Examples
        --------
        >>> Observations.from_dense([[1.0, float("nan")], [3.0, 4.0]])
        Observations(3 samples of shape (2, 2))
        """
        opened = unwrap(array)
        return cls._from_contents(opened.contents, plain_mask(observed, array), opened.labelled)

    @classmethod
    def from_table(
        cls, frame: Any, *, value: Any = None, modes: Sequence[Any] | None = None
    ) -> "Observations":
        """Take a long table: one row per entry, with a label for each mode and a value.

        Each mode's slices are its distinct labels, sorted. Numbers, dates and ordered
        categories count as ordered, which `auto` uses for smoothing. A row without a value
        is a hole: its labels still get their slices.

        Parameters
        ----------
        frame : pandas or Dask DataFrame, Arrow table, or mapping from names to columns
            Named levels of an index count as columns. A Dask frame stays on its workers.
        value : column name, optional
            By default the last column.
        modes : sequence of column names, optional
            By default all other columns.

        Examples
        --------
        >>> table = {"city": ["Rome", "Oslo"], "year": [2024, 2023], "sales": [3.0, 1.0]}
        >>> Observations.from_table(table, value="sales", modes=["city", "year"]).indices
        array([[1, 1],
               [0, 0]])
        """
        if is_lazy(frame):
            values = () if value is None else (value,)
            options = ReadOptions(values, None if modes is None else tuple(modes))
            return cls._labelled(*lazy_entries(frame, options, "the table"))
        return cls._from_contents(table_contents(frame, value, modes))

    @classmethod
    def _labelled(cls, indices: Any, values: Any, labels: Labels) -> "Observations":
        observations = cls(indices, values, labels.shape)
        observations._labels = labels
        return observations

    @classmethod
    def _of(cls, samples: Source, labels: Labels | None) -> "Observations":
        observations = cls.__new__(cls)
        observations._source, observations._labels = samples, labels
        return observations

    @classmethod
    def _from_opened(cls, opened: Opened, where: np.ndarray | None) -> "Observations":
        """Take the known entries within a grid; a dense array's others are never looked at."""
        contents = opened.contents
        if where is None or contents.indices is not None:
            return cls._from_contents(contents, None, opened.labelled)._inside(where)
        if is_lazy(contents.values):
            observed = on_dask("prediction").broadcast(where, contents.values)
        else:
            observed = np.broadcast_to(where, contents.labels.shape)
        return cls._from_contents(contents, observed, opened.labelled)

    @classmethod
    def _from_contents(
        cls, contents: Contents, observed: Any = None, labelled: bool = True
    ) -> "Observations":
        indices, values = contents.indices, contents.values
        if indices is None:
            return cls._of(
                source.from_dense(values, observed), contents.labels if labelled else None
            )
        if observed is not None:
            raise TypeError("observed goes with a dense array; leave the other entries out instead")
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"{row_in_table(int(np.argmax(infinite)))}: the value is infinite; "
                "set it to NaN to have it filled in"
            )
        if (holes := np.isnan(values)).any():
            indices, values = indices[~holes], values[~holes]
        return cls._labelled(indices, values, contents.labels)

    def _inside(self, where: np.ndarray | None) -> "Observations":
        """Keep the samples at which a grid is True."""
        if where is None:
            return self
        shards = self._source.shards.map(domain.inside, where)
        if not (size := int(shards.sum(_size))):
            raise ValueError(source.NO_SAMPLES)
        return self._of(self._source._replace(shards=shards, size=size), self._labels)

    @property
    def _ordered(self) -> tuple[bool | None, ...]:
        return () if self._labels is None else self._labels.ordered

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices and values of a few evenly spaced samples, for plots."""
        step = -(-len(self) // _PLOTTED_ENTRIES)
        indices, values = zip(*self._source.shards.collect(every, step))
        return np.concatenate(indices), np.concatenate(values)

    @property
    def labels(self) -> dict[str, Any] | None:
        """For each mode in order, its name and the labels of its slices; None without labels."""
        return None if self._labels is None else self._labels.as_dict()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole tensor."""
        return self._source.shape

    @property
    def indices(self) -> Array:
        """A copy of the `(m, d)` indices."""
        return source.export(self._source, "indices")

    @property
    def values(self) -> Array:
        """A copy of the `(m,)` values."""
        return source.export(self._source, "values")

    @property
    def weights(self) -> Array | None:
        """A copy of the `(m,)` weights, if there are any."""
        return source.export(self._source, "weights")

    def __len__(self) -> int:
        return self._source.size

    def __repr__(self) -> str:
        return f"Observations({len(self)} samples of shape {self.shape})"


def every(samples: Samples, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Bring the indices and values of every `step`-th sample to the host."""
    few = samples.select(arange(-(-samples.size // step), samples.values) * step)
    return np.stack([to_numpy(column) for column in few.columns], axis=1), to_numpy(few.values)


def _size(samples: Samples) -> int:
    return samples.size
