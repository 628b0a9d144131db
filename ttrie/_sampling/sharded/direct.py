"""Short rounds as one message to each worker, which costs a fraction of a round of tasks.

Nothing here recovers from anything. Whatever goes wrong, the round is made again from tasks.
"""

import asyncio
import concurrent.futures
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from distributed import WorkerPlugin
from distributed.protocol import to_serialize

from ttrie._sampling.sharded import storage
from ttrie._sampling.sharded.storage import Held
from ttrie._sampling.sharded.tasks import Call, add_up, combine

_OPERATION = "ttrie_round"
_SECONDS_BETWEEN_CHECKS = 0.5


class Attendant(WorkerPlugin):
    """Tells a worker's storage its limits, and lets the worker answer rounds."""

    name, idempotent = "ttrie", True

    def setup(self, worker: Any) -> None:
        memory, threads = worker.memory_manager.memory_limit, worker.state.nthreads
        storage.room = storage.Room(memory, worker.local_directory, threads)

        async def serve(request: Held) -> Any:
            return await _served(worker, request)

        worker.handlers[_OPERATION] = serve

    def teardown(self, worker: Any) -> None:
        if storage.room.folder == worker.local_directory:
            storage.room = storage.Room()
        worker.handlers.pop(_OPERATION, None)


def answers(
    client: Any,
    task: Callable[..., Held],
    batches: Mapping[str, Sequence[Sequence[Any]]],
    call: Call,
    all_alive: Callable[[], bool],
) -> list[Held] | None:
    """Run `task` on each worker's batches of keys, a thread for each. Return None on any failure.

    There is an answer for each batch, in order; for `add_up`, one for each worker.
    """

    async def send(worker: str) -> Any:
        request = to_serialize(Held((task, batches[worker], call)))
        return await client.scheduler.proxy(
            msg={"op": _OPERATION, "request": request}, worker=worker
        )

    async def send_all() -> list[Any]:
        return await asyncio.gather(*map(send, batches), return_exceptions=True)

    pending = asyncio.run_coroutine_threadsafe(send_all(), client.loop.asyncio_loop)
    try:
        # A message to a worker that has gone would wait for Dask's timeout.
        while not concurrent.futures.wait([pending], _SECONDS_BETWEEN_CHECKS).done:
            if not all_alive():
                return None
    finally:
        pending.cancel()
    replies = pending.result()
    if not all(isinstance(reply, Held) for reply in replies):
        return None
    return [answer for reply in replies for answer in reply.item]


async def _served(worker: Any, request: Held) -> Any:
    task, batches, call = request.item
    start = partial(asyncio.get_running_loop().run_in_executor, worker.executor)
    try:
        shards = [[worker.data[key] for key in batch] for batch in batches]
        found = await asyncio.gather(*(start(task, batch, call) for batch in shards))
    except Exception:  # the tasks will meet it again, and report it
        return None
    return to_serialize(Held([combine(found)] if task is add_up else found))
