"""Which worker each shard lives on.

Left alone, Dask would never move a shard to a new worker, since one pass is far cheaper than
the transfer. Over many passes the move pays, so the shards are dealt out here.
"""

import heapq
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Homes: TypeAlias = tuple[str | None, ...]
"""The address of a worker for each shard, or None for any worker."""

_SECONDS_BETWEEN_ROLL_CALLS = 1.0


class Placement:
    """The homes of some shards, which those derived from them share."""

    def __init__(self, client: Any, homes: Homes, sizes: Sequence[int]) -> None:
        self.client, self.sizes = client, sizes
        self._homes = homes
        self._workers: dict[str, int] = {}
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
            if workers and workers != self._workers:
                self._homes, self._workers = balanced(self._homes, self.sizes, workers), workers
        return self._homes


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
