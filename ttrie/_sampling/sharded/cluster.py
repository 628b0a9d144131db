"""`Shards` on the workers of a `dask.distributed` cluster."""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import dask

from ttrie._progress import stage
from ttrie._sampling.sharded import direct
from ttrie._sampling.sharded.placement import Homes, Placement, batches
from ttrie._sampling.sharded.storage import Held, array_bytes
from ttrie._sampling.sharded.sums import inexact
from ttrie._sampling.sharded.tasks import Call, add_up, ask_each, combine, keep, merge, same

# How many sums one task adds up, and how many workers may send theirs straight to the client.
_FAN_IN = 16
# Arguments that would fill more of a graph than this go to the workers beside it.
_BYTES_IN_GRAPH = 2**20
_ATTEMPTS = 3


class ClusterShards:
    """Futures of items. Dask frees them with this object, and recomputes those that get lost."""

    def __init__(self, futures: Sequence[Any], placement: Placement) -> None:
        self._futures, self._placement, self._client = list(futures), placement, placement.client
        self._holders = _holders(self._client, futures)

    @classmethod
    def load(
        cls, client: Any, graph: Any, items: Sequence[Any], notes: Sequence[Any]
    ) -> "tuple[ClusterShards, list[Any]]":
        """Compute the keys of `Held` items wherever Dask likes, and of notes with their `size`."""
        client.register_plugin(direct.Attendant())
        futures = client.get(graph, [*items, *notes], sync=False)
        futures, noted = futures[: len(items)], finished(futures[len(items) :], "loading")
        answers = [held.item for held in client.gather(noted)]
        placement = Placement(client, _holders(client, futures), [a.size for a in answers])
        return cls(futures, placement), answers

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values()) or 1

    def __len__(self) -> int:
        return len(self._futures)

    def map(self, function: Callable[..., Any], *args: Any) -> "ClusterShards":
        self._go_home()
        return self._kept(keep, self._futures, Call(function, args), self._placement)

    def merged(self, function: Callable[..., Any], groups: Sequence[range]) -> "ClusterShards":
        sizes = [sum(self._placement.sizes[k] for k in group) for group in groups]
        placement = Placement(self._client, tuple(self._holders[g[0]] for g in groups), sizes)
        members = [[self._futures[k] for k in group] for group in groups]
        return self._kept(merge, members, Call(function, ()), placement)

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        order, answers = self._round(ask_each, Call(function, args))
        found = dict(zip(order, (answer for held in answers for answer in held.item)))
        return [found[shard] for shard in range(len(self))]

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        return inexact(combine(self._round(add_up, Call(function, args))[1]).item)

    def delayed(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `function(item, *args)` for each item, as delayed values."""
        task = dask.delayed(Call(function, args).answer)
        return [task(future) for future in self._futures]

    def _kept(
        self, task: Callable[..., Held], inputs: Sequence[Any], call: Call, placement: Placement
    ) -> "ClusterShards":
        # To rebuild a lost shard Dask needs the arguments, so these must be in the graph, once.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            shared = self._client.submit(same, call, key=("ttrie-arguments", call.token))
        futures = self._submit(call.name, task, inputs, placement.homes(), call=shared)
        return ClusterShards(finished(futures, call.stage), placement)

    def _round(self, task: Callable[..., Held], call: Call) -> tuple[list[int], list[Held]]:
        """Run `task` on batches of shards. Return the shards in the order met, and the answers."""
        self._go_home()
        threads = self._placement.threads
        work = batches(self._holders, self._placement.sizes, threads)
        order = [shard for home in work for batch in work[home] for shard in batch]
        if len(work) <= _FAN_IN and all(len(work[home]) <= threads.get(home, 0) for home in work):
            keys = {str(h): [[self._futures[k].key for k in b] for b in work[h]] for h in work}
            alive = partial(self._placement.are_alive, keys)
            if replies := direct.answers(self._client, task, keys, call, alive):
                return order, replies
        homes = [home for home in work for _ in work[home]]
        inputs = [[self._futures[k] for k in batch] for home in work for batch in work[home]]
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                answers = self._by_tasks(task, inputs, homes, call)
                break
            except CancelledError:  # scattered cores were lost with their worker
                if not attempts_left:
                    raise
        self._holders = _holders(self._client, self._futures, self._holders)
        return order, answers

    def _by_tasks(
        self, task: Callable[..., Held], inputs: list[Any], homes: Sequence[str | None], call: Call
    ) -> list[Held]:
        shared: Any = call
        if array_bytes(call.args) * len(inputs) > _BYTES_IN_GRAPH:
            shared = self._client.scatter(call, hash=False)
        parts = answers = self._submit(call.name, task, inputs, homes, call=shared)
        while task is add_up and len(answers) > 1:
            groups = [answers[k : k + _FAN_IN] for k in range(0, len(answers), _FAN_IN)]
            answers = self._submit("ttrie-total", combine, groups, (None,) * len(groups))
        finished(parts)
        del parts
        return self._client.gather(finished(answers))

    def _go_home(self) -> None:
        """Move the shards that are not at home. Dropping the old future frees the old copy."""
        homes = self._placement.homes()
        moving = [k for k, (old, new) in enumerate(zip(self._holders, homes)) if old != new]
        if moving:
            inputs, targets = [self._futures[k] for k in moving], [homes[k] for k in moving]
            for shard, future in zip(moving, self._submit("ttrie-move", same, inputs, targets)):
                self._futures[shard] = future
            del inputs
            finished([self._futures[k] for k in moving], "moving shards")
            self._holders = _holders(self._client, self._futures, homes)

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


def _holders(client: Any, futures: Sequence[Any], preferred: Homes | None = None) -> Homes:
    """Return a worker that holds each future: the `preferred` one, if that has a copy."""
    copies = client.who_has(futures)
    holders = [copies.get(future.key, ()) for future in futures]
    return tuple(
        wanted if wanted in found else min(found, default=None)
        for found, wanted in zip(holders, preferred or (None,) * len(futures))
    )


def finished(futures: list[Any], name: str | None = None) -> list[Any]:
    """Wait for `futures` and show progress. A gather that Ctrl-C cuts short would log each one."""
    done = threading.Semaphore(0)
    for future in futures:
        future.add_done_callback(lambda _: done.release())
    with stage(name, len(futures)) as advance:
        for _ in futures:
            while not done.acquire(timeout=1):  # on Windows, Ctrl-C cannot end an endless wait
                advance(0)
            advance(1)
    for future in futures:
        if future.status == "error":
            try:
                future.result()
            finally:  # or the client would hold the error, its frames, and so the shards for ever
                future.release()
    return futures
