"""Checked samples of a tensor of known shape, wherever they are kept."""

from typing import Any, NamedTuple

from ttrie._arrays import Array, namespace, zeros
from ttrie._cores.ranks import Shape
from ttrie._sampling.checks import check_samples, parse_shape
from ttrie._sampling.dense import dense_samples, known_entries
from ttrie._sampling.samples import Samples
from ttrie._sampling.shards import Local, Shards


class Source(NamedTuple):
    """Samples, with an empty `reference` array that shows where cores for them belong."""

    shards: Shards[Samples]
    shape: Shape
    size: int
    reference: Array


def from_arrays(indices: Any, values: Any, weights: Any, shape: Any) -> Source:
    """Check a user's samples, and infer the shape from them if it is None."""
    if hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1 and not len(values):
        raise ValueError(NO_SAMPLES)
    shape = None if shape is None else parse_shape(shape)
    return _local(check_samples(indices, values, weights, shape), shape)


def from_dense(array: Any, observed: Any) -> Source:
    """Collect the entries of a user's array that are not holes."""
    data, known = known_entries(array, observed)
    return _local(dense_samples(data, known), tuple(data.shape))


NO_SAMPLES = "values holds no samples; give at least one entry that is not missing"


def _local(samples: Samples, shape: Shape | None) -> Source:
    if not samples.size:
        raise ValueError(NO_SAMPLES)
    xp = namespace(samples.values)
    shape = shape or tuple(int(xp.max(column)) + 1 for column in samples.columns)
    return Source(Local(samples), shape, samples.size, zeros(0, samples.values))


def export(source: Source, field: str) -> Array | None:
    """Return a copy of the "indices", "values" or "weights" of all samples."""
    (array,) = source.shards.collect(_exported, field)
    return array


def _exported(samples: Samples, field: str) -> Array | None:
    xp = namespace(samples.values)
    if field == "indices":
        return xp.astype(xp.stack(samples.columns, axis=1), xp.int64)
    array = getattr(samples, field)
    return None if array is None else xp.asarray(array, copy=True)
