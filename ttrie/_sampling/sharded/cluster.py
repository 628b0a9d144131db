"""`Shards` on the workers of a `dask.distributed` cluster."""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask

from ttrie._sampling.sharded.placement import Homes, Placement
from ttrie._sampling.sharded.tasks import Call, ask, keep, merge, same, total

# How many answers one task adds up, and so the most that the client ever receives from a sum.
_FAN_IN = 16


class ClusterShards:
    """Futures of items. Dask frees them with this object, and recomputes those that get lost."""

    def __init__(self, futures: Sequence[Any], placement: Placement, homes: Homes) -> None:
        self._futures, self._placement, self._homes = list(futures), placement, homes
        self._client = placement.client

    @classmethod
    def load(
        cls, client: Any, items: Sequence[Any], notes: Sequence[Any]
    ) -> "tuple[ClusterShards, list[Any]]":
        """Compute delayed `Held` items wherever Dask likes, and fetch a note with each's `size`."""
        futures = client.compute([*items, *notes])
        futures, answers = futures[: len(items)], client.gather(futures[len(items) :])
        holders = client.who_has(futures)
        homes = tuple(min(holders.get(future.key, ()), default=None) for future in futures)
        placement = Placement(client, homes, [answer.size for answer in answers])
        return cls(futures, placement, homes), answers

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values()) or 1

    def __len__(self) -> int:
        return len(self._futures)

    def map(self, function: Callable[..., Any], *args: Any) -> "ClusterShards":
        futures = self._each(keep, Call(function, args))
        return ClusterShards(futures, self._placement, self._homes)

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        return _fetch(self._client, self._each(ask, Call(function, args)))

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        # The tree depends on the shards' order alone, so no move or loss changes a bit of the sum.
        answers = self._each(ask, Call(function, args))
        while len(answers) > _FAN_IN:
            groups = [answers[k : k + _FAN_IN] for k in range(0, len(answers), _FAN_IN)]
            answers = self._submit("ttrie-total", total, groups, (None,) * len(groups))
        return total(_fetch(self._client, answers))

    def merged(self, function: Callable[..., Any], groups: Sequence[range]) -> "ClusterShards":
        sizes = [sum(self._placement.sizes[k] for k in group) for group in groups]
        placement = Placement(self._client, tuple(self._homes[group[0]] for group in groups), sizes)
        members, homes = [[self._futures[k] for k in g] for g in groups], placement.homes()
        futures = self._submit("ttrie-merge", merge, members, homes, function=function)
        return ClusterShards(futures, placement, homes)

    def delayed(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `function(item, *args)` for each item, as delayed values."""
        task = dask.delayed(partial(ask, call=Call(function, args)))
        return [task(future) for future in self._futures]

    def _each(self, task: Callable[..., Any], call: Call) -> list[Any]:
        self._go_home()
        shared: Any = call
        if len(self) > _FAN_IN:
            # The cores then cross the scheduler once, and the workers pass them on.
            (shared,) = self._submit("ttrie-cores", same, [call], (None,))
        return self._submit(call.name, task, self._futures, self._homes, call=shared)

    def _go_home(self) -> None:
        """Move the shards whose home has changed. Dropping the old future frees the old copy."""
        homes = self._placement.homes()
        moving = [k for k, (old, new) in enumerate(zip(self._homes, homes)) if old != new]
        moved = self._submit(
            "ttrie-move", same, [self._futures[k] for k in moving], [homes[k] for k in moving]
        )
        for shard, future in zip(moving, moved):
            self._futures[shard] = future
        self._homes = homes

    def _submit(
        self,
        name: str,
        task: Callable[..., Any],
        inputs: Sequence[Any],
        homes: Sequence[str | None],
        **shared: Any,
    ) -> list[Any]:
        """Start `task` on each input, at its home for as long as that worker lives."""
        token, residents = uuid.uuid4().hex, defaultdict(list)
        futures: dict[int, Any] = {}
        for position, home in enumerate(homes):
            residents[home].append(position)
        for home, positions in residents.items():
            started = self._client.map(
                task,
                [inputs[k] for k in positions],
                key=[(name, token, k) for k in positions],
                workers=home and [home],
                allow_other_workers=home is not None,
                **shared,
            )
            futures.update(zip(positions, started))
        return [futures[position] for position in range(len(inputs))]


def _fetch(client: Any, futures: list[Any]) -> list[Any]:
    """Gather once all are done: a gather that Ctrl-C cuts short logs a traceback per future."""
    finished = threading.Semaphore(0)
    for future in futures:
        future.add_done_callback(lambda _: finished.release())
    for _ in futures:
        while not finished.acquire(timeout=1):  # on Windows, Ctrl-C cannot end an endless wait
            pass
    return client.gather(futures)
