"""Putting the samples on a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ttrie._api.observations import Observations
from ttrie._data.labels.axes import Labels
from ttrie._extras import require

_SECONDS_TO_CONNECT = 10
_MOST_ROWS_IN_A_CHUNK = 4_000_000


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, which Dask then uses; or None."""
    if address is None:
        yield None
        return
    distributed = require("distributed", extra="dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # errors take one line
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address} ({error}); check --scheduler, which looks "
            "like tcp://HOST:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
        except TimeoutError:
            raise ValueError(f"the scheduler at {address} has no workers; start some") from None
        yield client


def spread(observations: Observations, labels: Labels, client: Any) -> Observations:
    """Cut samples that are in memory into a chunk or more for each thread of the cluster."""
    array = require("dask.array", extra="dask")
    rows = min(-(-len(observations) // sum(client.nthreads().values())), _MOST_ROWS_IN_A_CHUNK)
    indices = array.from_array(observations.indices.astype(np.int32), chunks=(rows, -1))
    values = array.from_array(observations.values, chunks=rows)
    return Observations._labelled(indices, values, labels)
