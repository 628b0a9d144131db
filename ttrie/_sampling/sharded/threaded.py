"""`Shards` for Dask's schedulers of one machine, which keep nothing between graphs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from ttrie._progress import stage
from ttrie._sampling.sharded.storage import Held
from ttrie._sampling.sharded.sums import total
from ttrie._sampling.sharded.tasks import Call, ask, keep, merge


class ThreadedShards:
    """Items in this process, worked on by the threads of the current scheduler."""

    def __init__(self, items: Sequence[Held]) -> None:
        self._items = items

    @classmethod
    def load(
        cls, graph: Any, items: Sequence[Any], notes: Sequence[Any]
    ) -> "tuple[ThreadedShards, list[Any]]":
        """Compute the keys of `Held` items, and of small `Held` notes about them."""
        keys = set(notes)
        get: Any = dask.base.get_scheduler() or dask.threaded.get
        with (
            stage("loading", len(notes)) as advance,
            Callback(posttask=lambda key, *_: advance(int(key in keys))),
        ):
            held, answers = get(graph, [items, notes])
        return cls(held), [answer.item for answer in answers]

    @property
    def threads(self) -> int:
        return dask.config.get("num_workers", None) or CPU_COUNT

    def __len__(self) -> int:
        return len(self._items)

    def map(self, function: Callable[..., Any], *args: Any) -> "ThreadedShards":
        return ThreadedShards(_each(keep, self._items, Call(function, args)))

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        return [answer.item for answer in _each(ask, self._items, Call(function, args))]

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        return total(self.collect(function, *args))

    def merged(self, function: Callable[..., Any], groups: Sequence[range]) -> "ThreadedShards":
        members = [[self._items[k] for k in group] for group in groups]
        return ThreadedShards(_each(merge, members, Call(function, ())))

    def delayed(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `function(item, *args)` for each item, as delayed values."""
        task = dask.delayed(Call(function, args).answer)
        return [task(held) for held in self._items]


def _each(task: Callable[..., Held], inputs: Sequence[Any], call: Call) -> list[Held]:
    get = dask.base.get_scheduler()
    # A cluster that was started since must not be sent the samples on every pass.
    get = get if get is dask.local.get_sync else dask.threaded.get
    with stage(call.stage, len(inputs)) as advance:

        def counted(item: Any) -> Held:
            answer = task(item, call)
            advance(1)
            return answer

        graph = {(call.name, k): (partial(counted, item),) for k, item in enumerate(inputs)}
        return list(get(graph, list(graph)))
