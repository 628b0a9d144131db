"""Keeping shards in memory while there is room, and otherwise in files that are mapped per use.

Dask's own spilling would write a shard again after every use, since it cannot know that shards
never change. The files here have no name, so the system frees them even if a worker is killed.
"""

import asyncio
import math
import mmap
import pickle
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from dask.system import CPU_COUNT

from ttrie._sampling.sharded import heap

# The rest is for planning and for shards in transit. Dask starts to spill at 0.6.
_SHARE_OF_MEMORY = 0.25
# Planning takes up to 100 bytes a sample, and may use a fifth of a thread's memory.
_MEMORY_PER_PLANNED_SAMPLE = 500
_SMALLEST_FILED = 2**16
_ALIGNMENT = 64


@dataclass
class Room:
    """What this process may use. By default the machine's memory and cores, and Dask's folder."""

    memory: int | None = None
    folder: str | None = None
    threads: int = CPU_COUNT

    @property
    def limit(self) -> float:
        return self.memory or _memory_of_machine()

    @property
    def largest_shard(self) -> float:
        """The most samples that each thread can plan at once."""
        return self.limit / self.threads / _MEMORY_PER_PLANNED_SAMPLE


room = Room()
_bytes_in_memory: dict[int, int] = {}
_files: "weakref.WeakValueDictionary[str, _File]" = weakref.WeakValueDictionary()
_opening = threading.Lock()


class Held:
    """An item that Dask neither looks into nor serialises by type, and whose true size it learns.

    Bare CuPy arrays would be rebuilt through `numba.cuda`; in here they are simply pickled.
    """

    def __init__(self, item: Any) -> None:
        self._item = item

    @property
    def item(self) -> Any:
        return self._item

    def __sizeof__(self) -> int:
        return array_bytes(self._item)


class Stored(Held):
    """A shard. Those of one `family` are freed together, and so share a file."""

    def __init__(self, item: Any, family: str) -> None:
        self._family, self._size = family, array_bytes(item)
        self._heap = heap.lease()
        on_host = array_bytes(item, np.ndarray)
        self.is_filed = on_host >= _SMALLEST_FILED and not _has_room_for(on_host)
        super().__init__(_Record(item, family) if self.is_filed else item)
        if not self.is_filed:
            _bytes_in_memory[id(self)] = on_host
            weakref.finalize(self, _bytes_in_memory.pop, id(self))

    @property
    def item(self) -> Any:
        return self._item.load() if self.is_filed else self._item

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self.item, self._family)

    def __sizeof__(self) -> int:
        # Dask asks twice. The task's thread tells the scheduler, which must know what a transfer
        # takes. The worker's event loop decides on spilling, and a filed shard takes no memory.
        return 0 if self.is_filed and _on_event_loop() else self._size


class _File:
    """A nameless file that only grows."""

    def __init__(self) -> None:
        self._folder = room.folder or dask.config.get("temporary-directory", None)
        self._file = tempfile.TemporaryFile(prefix="ttrie-", dir=self._folder)  # noqa: SIM115
        self._lock, self._end = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def append(self, buffers: list[memoryview]) -> tuple[int, list[slice]]:
        """Write `buffers`, and return where they start and the span of each from there."""
        with self._lock:
            start, spans = _rounded_up(self._end, mmap.ALLOCATIONGRANULARITY), []
            try:
                for buffer in buffers:
                    at = self._file.seek(_rounded_up(max(start, self._end), _ALIGNMENT))
                    self._end = at + self._file.write(buffer)
                    spans.append(slice(at - start, self._end - start))
                self._file.flush()
            except OSError as error:
                raise OSError(
                    error.errno,
                    f"the samples do not fit in memory, and writing them to "
                    f"{self._folder or tempfile.gettempdir()} failed ({error.strerror}); "
                    "point Dask's temporary-directory at a larger disk, or add workers",
                ) from None
        return start, spans

    def mapped(self, start: int, length: int) -> memoryview:
        mapping = mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_READ, offset=start)
        if hasattr(mmap, "MADV_SEQUENTIAL"):
            mapping.madvise(mmap.MADV_SEQUENTIAL)
        return memoryview(mapping)


class _Record:
    """An item whose arrays lie in a file."""

    def __init__(self, item: Any, family: str) -> None:
        arrays: list[pickle.PickleBuffer] = []

        def stays_inside(array: pickle.PickleBuffer) -> bool:
            if size := array.raw().nbytes:
                arrays.append(array)
            return not size

        self._envelope = pickle.dumps(item, protocol=5, buffer_callback=stays_inside)
        with _opening:
            self._file = _files[family] = _files.get(family) or _File()
        self._start, self._spans = self._file.append([array.raw() for array in arrays])

    def load(self) -> Any:
        # Mapped pages count towards a worker's memory, so the mapping ends with these arrays.
        view = self._spans and self._file.mapped(self._start, self._spans[-1].stop)
        return pickle.loads(self._envelope, buffers=[view[span] for span in self._spans])


def array_bytes(value: Any, kind: type = object, seen: set[int] | None = None) -> int:
    """Add up the arrays of a `kind` that `value` holds, through containers and attributes."""
    seen = set() if seen is None else seen
    if id(value) in seen or callable(value):
        return 0
    seen.add(id(value))
    if isinstance(size := getattr(value, "nbytes", None), int):
        return size if isinstance(value, kind) else 0
    if isinstance(value, dict):
        value = value.values()
    elif not isinstance(value, list | tuple):
        value = getattr(value, "__dict__", {}).values()
    return sum(array_bytes(part, kind, seen) for part in value)


def _has_room_for(size: int) -> bool:
    return sum(list(_bytes_in_memory.values())) + size <= _SHARE_OF_MEMORY * room.limit


def _memory_of_machine() -> float:
    try:
        from distributed.system import MEMORY_LIMIT
    except ImportError:
        return math.inf
    return MEMORY_LIMIT


def _on_event_loop() -> bool:
    try:
        return asyncio.get_running_loop() is not None
    except RuntimeError:
        return False


def _rounded_up(size: int, step: int) -> int:
    return -(-size // step) * step
