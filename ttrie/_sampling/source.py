"""Checked samples of a tensor of known shape, wherever they are kept."""

from typing import Any, NamedTuple

from ttrie._arrays import Array, namespace, widest, zeros
from ttrie._cores.ranks import Shape
from ttrie._sampling.checks import check_samples, parse_shape
from ttrie._sampling.dense import dense_samples, known_entries
from ttrie._sampling.samples import Samples
from ttrie._sampling.sharded import is_lazy, on_dask
from ttrie._sampling.shards import Local, Shards

NO_SAMPLES = "values holds no samples; give at least one entry that is not missing"


class Source(NamedTuple):
    """Samples, with an empty `reference` array that shows where cores for them belong."""

    shards: Shards[Samples]
    shape: Shape
    size: int
    reference: Array

    @property
    def is_local(self) -> bool:
        """Whether the samples are plain arrays, rather than chunks that Dask works on."""
        return isinstance(self.shards, Local)


def from_arrays(indices: Any, values: Any, weights: Any, shape: Any) -> Source:
    """Check a user's samples, and infer the shape from them if it is None."""
    shape = None if shape is None else parse_shape(shape)
    if is_lazy(indices, values, weights):
        return on_dask("loading").from_arrays(indices, values, weights, shape)
    if hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1 and not len(values):
        raise ValueError(NO_SAMPLES)
    return _local(check_samples(indices, values, weights, shape), shape)


def from_dense(array: Any, observed: Any) -> Source:
    """Collect the entries of a user's array that are not holes."""
    if is_lazy(array, observed):
        return on_dask("loading").from_dense(array, observed)
    data, known = known_entries(array, observed)
    return _local(dense_samples(data, known), tuple(data.shape))


def _local(samples: Samples, shape: Shape | None) -> Source:
    if not samples.size:
        raise ValueError(NO_SAMPLES)
    return Source(Local(samples), shape or extent(samples), samples.size, zeros(0, samples.values))


def extent(samples: Samples) -> Shape:
    """Return the smallest shape that holds `samples`, of which there must be some."""
    xp = namespace(samples.values)
    return tuple(int(xp.max(column)) + 1 for column in samples.columns)


def export(source: Source, field: str) -> Array | None:
    """Return a copy of the "indices", "values" or "weights" of all samples, lazy on Dask."""
    if not source.is_local:
        return on_dask("loading").export(source, field)
    (array,) = source.shards.collect(exported, field)
    return array


def exported(samples: Samples, field: str) -> Array | None:
    """Do as `export`, for one shard."""
    xp = namespace(samples.values)
    if field == "indices":
        return xp.astype(xp.stack(samples.columns, axis=1), widest(samples.values, integer=True))
    array = getattr(samples, field)
    return None if array is None else xp.asarray(array, copy=True)
