"""A train's entries at a user's indices, or in the holes of a user's array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttrie._arrays import Array, Cores, adopt, namespace
from ttrie._cores.products import dense
from ttrie._cores.ranks import shape_of
from ttrie._sampling.checks import beside, check_indices
from ttrie._sampling.dense import known_entries
from ttrie._sampling.passes import Engine, entries
from ttrie._sampling.sharded import is_lazy, on_dask

# A few entries do not repay loading Numba.
_FEW = 1000


def predict(cores: Cores, modes: Sequence[int], indices: Any, threads: int | None = None) -> Array:
    """Check `(m, d)` indices and return the entries there; core k stands for mode `modes[k]`."""
    if is_lazy(indices):
        return on_dask("prediction").predict(cores, modes, indices)
    sizes = shape_of(cores)
    shape = [sizes[modes.index(mode)] for mode in range(len(modes))]
    columns = check_indices(beside(indices, cores[0], "indices"), shape)
    few = namespace(cores[0]) is np and columns[0].shape[0] <= _FEW
    engine = Engine(tuned=not few, threads=threads)
    return entries(cores, [columns[mode] for mode in modes], engine)


def fill(cores: Cores, modes: Sequence[int], array: Any) -> Array:
    """Return a plain copy of `array` with the train's entries in its holes."""
    if is_lazy(array):
        return on_dask("prediction").fill(cores, modes, array)
    data, known = known_entries(array)
    xp = namespace(data)
    # The array is dense already, so a second one of its size is affordable, and far faster.
    estimate = xp.reshape(dense([adopt(core, data) for core in cores]), shape_of(cores))
    estimate = xp.permute_dims(estimate, tuple(map(modes.index, range(len(modes)))))
    return xp.where(known, data, estimate)
