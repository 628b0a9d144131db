"""Which worker each shard lives on.

Left alone, Dask would never move a shard to a new worker, since one pass is far cheaper than
the transfer. Over many passes the move pays, so the shards are dealt out here.
"""

import heapq
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

Homes: TypeAlias = tuple[str | None, ...]
"""The address of a worker for each shard, or None for any worker."""

_SECONDS_BETWEEN_ROLL_CALLS = 1.0
# About a second of work. Longer tasks would hide progress, and the load from an adaptive cluster.
_SAMPLES_PER_BATCH = 2**26


class Placement:
    """The homes of some shards, which those derived from them share."""

    def __init__(self, client: Any, homes: Homes, sizes: Sequence[int]) -> None:
        self.client, self.sizes = client, sizes
        self._homes = homes
        self.threads: dict[Any, int] = {}
        self._asked = -math.inf

    def homes(self) -> Homes:
        """Return where the shards belong, given the workers that have come and gone."""
        if self.client.status in ("closing", "closed"):
            raise RuntimeError(
                "the Dask client that held these samples is closed; "
                "build the Observations again while a client is open"
            )
        if time.monotonic() - self._asked > _SECONDS_BETWEEN_ROLL_CALLS:
            workers, self._asked = self.client.nthreads(), time.monotonic()
            if workers and workers != self.threads:
                self._homes, self.threads = balanced(self._homes, self.sizes, workers), workers
        return self._homes

    def are_alive(self, workers: Iterable[str]) -> bool:
        return self.client.nthreads().keys() >= set(workers)


def batches(
    homes: Homes, sizes: Sequence[int], threads: Mapping[Any, int]
) -> dict[str | None, list[list[int]]]:
    """Deal each worker's shards into batches of like size: one for each thread, or a multiple."""
    residents, dealt = defaultdict(list), {}
    for shard in sorted(range(len(homes)), key=lambda shard: -sizes[shard]):
        residents[homes[shard]].append(shard)
    for home, shards in residents.items():
        lanes = threads.get(home, 1)
        turns = max(1, math.ceil(sum(sizes[k] for k in shards) / (lanes * _SAMPLES_PER_BATCH)))
        count = min(len(shards), lanes * turns)
        dealt[home] = [shards[first::count] for first in range(count)]
    return dealt


def balanced(homes: Homes, sizes: Sequence[int], threads: Mapping[str, int]) -> Homes:
    """Give each worker samples in proportion to its threads, and move few shards to do so."""
    share = sum(sizes) / sum(threads.values())
    loads, result, homeless = dict.fromkeys(threads, 0), list(homes), []
    for shard in sorted(range(len(homes)), key=lambda shard: -sizes[shard]):
        home = homes[shard]
        if home in loads and (
            not loads[home] or loads[home] + sizes[shard] / 2 <= share * threads[home]
        ):
            loads[home] += sizes[shard]
        else:
            homeless.append(shard)
    idlest = sorted((loads[worker] / threads[worker], worker) for worker in threads)
    for shard in homeless:
        load, worker = idlest[0]
        result[shard] = worker
        heapq.heapreplace(idlest, (load + sizes[shard] / threads[worker], worker))
    return tuple(result)
