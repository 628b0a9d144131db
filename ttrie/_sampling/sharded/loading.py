"""Checking each chunk where it lies, and keeping it there as a shard."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from ttrie._arrays import Array, arange, zeros
from ttrie._cores.ranks import Shape
from ttrie._extras import is_instance
from ttrie._limits import check_shape
from ttrie._progress import stage
from ttrie._sampling import checks
from ttrie._sampling.dense import check_observed, dense_samples, known_entries
from ttrie._sampling.samples import Samples, joined
from ttrie._sampling.sharded import inputs, on_dask, storage
from ttrie._sampling.sharded.storage import Held, Stored
from ttrie._sampling.sharded.threaded import ThreadedShards
from ttrie._sampling.source import NO_SAMPLES, Source, exported, extent

# The samples of a shard share products, so chunks are joined up to this size, where memory allows.
_JOINED_SAMPLES = 2**24
# Up to this size, a spare shard for a new worker is worth more than a larger one. Beyond it,
# joining does not repay writing the samples to disk again.
_MODEST_SAMPLES = 2**21


_Checks: TypeAlias = Mapping[int, Callable[..., Samples]]
"""For the chunks that are wanted, by their number, what turns them into samples."""


class _Note(NamedTuple):
    """All that the client learns about a chunk."""

    size: int = 0
    extent: Shape = ()
    reference: Array = None
    fault: Exception | None = None
    largest_shard: float = math.inf


class _Misaligned(Exception):
    """Chunks of unknown size have turned out not to correspond."""


def from_arrays(indices: Any, values: Any, weights: Any, shape: Shape | None) -> Source:
    """Do as `source.from_arrays`, where some of the arrays are lazy."""
    given = {"indices": indices, "values": values, "weights": weights}
    arrays = {name: inputs.as_dask(a, name) for name, a in given.items() if a is not None}
    for name in arrays.keys() - {"indices"}:
        checks.check_vector(arrays[name], name)
    arrays["indices"] = inputs.whole_rows(arrays["indices"])
    checks.check_table(arrays["indices"], shape)
    if inputs.may_correspond(arrays):
        try:
            return _from_rows(arrays, shape)
        except _Misaligned:
            pass
    return _from_rows(inputs.aligned(arrays), shape)


def from_dense(array: Any, observed: Any) -> Source:
    """Do as `source.from_dense`, where the array or the mask is lazy."""
    array = inputs.measured(inputs.as_dask(array, "array"))
    check_shape(array.shape)
    arrays = [array]
    if observed is not None:
        observed = inputs.measured(inputs.as_dask(observed, "observed"))
        check_observed(observed, array, np.bool)
        arrays.append(observed.rechunk(array.chunks))
    corners = inputs.corners(array)
    checks_by_chunk = {
        number: partial(_block_samples, tuple(c[k] for c, k in zip(corners, place)))
        for number, place in enumerate(np.ndindex(array.numblocks))
        if all(sizes[k] for sizes, k in zip(array.chunks, place))
    }
    return _load(arrays, checks_by_chunk, tuple(map(int, array.shape)))


def export(source: Source, field: str) -> Any:
    """Return the "indices", "values" or "weights" as a Dask array with a chunk per shard."""
    shards: Any = source.shards
    sizes, blanks = zip(*shards.collect(_outline, field))
    if (blank := blanks[0]) is None:
        return None
    return da.concatenate(
        [
            da.from_delayed(chunk, (size, *blank.shape[1:]), meta=blank)
            for chunk, size in zip(shards.delayed(exported, field), sizes)
        ]
    )


def computed(title: str, *collections: Any) -> Sequence[Any]:
    """Do as `dask.compute`, under a progress bar."""
    if client := _client():
        return client.gather(on_dask("cluster").finished(client.compute(list(collections)), title))
    with stage(title, 1) as advance, Callback(posttask=lambda *_: advance(0)):
        return dask.compute(*collections)


def _client() -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if is_instance(client, "distributed", "Client") else None


def _from_rows(arrays: Mapping[str, Any], shape: Shape | None) -> Source:
    chunks = range(arrays["values"].npartitions)
    return _load([*arrays.values()], dict.fromkeys(chunks, partial(_row_samples, shape)), shape)


def _graph(arrays: Sequence[Any], checks_by_chunk: _Checks) -> tuple[Any, list[Any], list[Any]]:
    """Return a graph that checks the arrays' chunks, and the keys of the shards and their notes.

    It is one graph, so that a common source is read once. A delayed value for each chunk would
    take time quadratic in their number.
    """
    family = uuid.uuid4().hex
    layer: dict[Any, Any] = {}
    parts = list(zip(*(flatten(array.__dask_keys__()) for array in arrays)))
    items = [(f"ttrie-check-{family}", number) for number in checks_by_chunk]
    notes = [(f"ttrie-note-{family}", number) for number in checks_by_chunk]
    for item, note, (number, check) in zip(items, notes, checks_by_chunk.items()):
        layer |= {item: (partial(_checked, check, family), *parts[number]), note: (_note, item)}
    return HighLevelGraph.from_collections(family, layer, arrays), items, notes


def _load(arrays: Sequence[Any], checks_by_chunk: _Checks, shape: Shape | None) -> Source:
    work = _graph(arrays, checks_by_chunk)
    if client := _client():  # only then need `distributed` be installed
        shards, notes = on_dask("cluster").ClusterShards.load(client, *work)
    else:
        shards, notes = ThreadedShards.load(*work)
    size = _size_or_fault(notes)
    filled = [note for note in notes if note.size]
    if len({note.reference.dtype for note in filled}) > 1:
        raise TypeError("the chunks of values differ in precision; convert them with astype")
    shape = shape or tuple(map(max, zip(*(note.extent for note in filled))))
    largest = min(_JOINED_SAMPLES, *(note.largest_shard for note in filled))
    groups = _groups([note.size for note in notes], _shard_size(size, shards.threads, largest))
    if len(groups) < len(shards):
        shards = shards.merged(joined, groups)
    return Source(shards, shape, size, filled[0].reference)


def _size_or_fault(notes: Sequence[_Note]) -> int:
    size = 0
    for note in notes:
        if isinstance(note.fault, checks.RowError):
            raise note.fault.shifted(size)
        if note.fault is not None:
            raise note.fault
        size += note.size
    if not size:
        raise ValueError(NO_SAMPLES)
    return size


def _shard_size(size: int, threads: int, largest: float) -> int:
    """Give each thread the same number of shards: as few as can be, but two if they are modest."""
    share = size / threads
    return math.ceil(share / max(math.ceil(share / largest), 1 + (share <= 2 * _MODEST_SAMPLES)))


def _groups(sizes: Sequence[int], limit: int) -> list[range]:
    """Cut the chunks into runs of at most `limit` samples or of one large chunk; none is empty."""
    groups, start, held = [], 0, 0
    for position, size in enumerate(sizes):
        if held and size and held + size > limit:
            groups.append(range(start, position))
            start, held = position, 0
        held += size
    return [*groups, range(start, len(sizes))]


def _checked(check: Callable[..., Samples], family: str, *parts: Array) -> Held:
    # A fault travels as a value, so that the client reports the first one and no worker logs it.
    try:
        return Stored(check(*parts), family)
    except (ValueError, TypeError, _Misaligned) as fault:
        return Held(fault.with_traceback(None))


def _note(held: Held) -> Held:
    samples = held.item
    if isinstance(samples, Exception):
        return Held(_Note(fault=samples))
    if not samples.size:
        return Held(_Note())
    on_disk = isinstance(held, Stored) and held.is_filed
    largest = min(storage.room.largest_shard, _MODEST_SAMPLES if on_disk else math.inf)
    return Held(_Note(samples.size, extent(samples), zeros(0, samples.values), None, largest))


def _row_samples(
    shape: Shape | None, indices: Array, values: Array, weights: Array = None
) -> Samples:
    if len({part.shape[0] for part in (indices, values, weights) if part is not None}) > 1:
        raise _Misaligned
    return checks.check_samples(indices, values, weights, shape)


def _block_samples(corner: Shape, block: Array, observed: Array = None) -> Samples:
    return dense_samples(*known_entries(block, observed), corner)


def _outline(samples: Samples, field: str) -> tuple[int, Array | None]:
    nothing = arange(0, samples.values)
    return samples.size, exported(samples.select(nothing), field)
