"""`Shards` for Dask's schedulers of one machine, which keep nothing between graphs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
from dask.system import CPU_COUNT

from ttrie._sampling.sharded.tasks import Call, Held, ask, merge, total


class ThreadedShards:
    """Items in this process, worked on by the threads of the current scheduler."""

    def __init__(self, items: Sequence[Held]) -> None:
        self._items = items

    @classmethod
    def load(cls, items: Sequence[Any], notes: Sequence[Any]) -> "tuple[ThreadedShards, list[Any]]":
        """Compute delayed `Held` items, and small delayed notes about them."""
        held, answers = dask.compute(list(items), list(notes))
        return cls(held), answers

    @property
    def threads(self) -> int:
        return dask.config.get("num_workers", None) or CPU_COUNT

    def __len__(self) -> int:
        return len(self._items)

    def map(self, function: Callable[..., Any], *args: Any) -> "ThreadedShards":
        return ThreadedShards([Held(item) for item in self.collect(function, *args)])

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        call = Call(function, args)
        graph = {(call.name, k): (partial(ask, held, call),) for k, held in enumerate(self._items)}
        get = dask.base.get_scheduler()
        # A cluster that was started since must not be sent the samples on every pass.
        get = get if get is dask.local.get_sync else dask.threaded.get
        return list(get(graph, list(graph)))

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        return total(self.collect(function, *args))

    def merged(self, function: Callable[..., Any], groups: Sequence[range]) -> "ThreadedShards":
        return ThreadedShards([merge([self._items[k] for k in g], function) for g in groups])

    def delayed(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `function(item, *args)` for each item, as delayed values."""
        task = dask.delayed(partial(ask, call=Call(function, args)))
        return [task(held) for held in self._items]
