"""Filling the holes of a dense array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttrie._api.complete import complete
from ttrie._api.observations import Observations
from ttrie._sampling.prediction import fill
from ttrie._solving.stopping import Status


def impute(array: Any, rank: int | Sequence[int] | None = None, **options: Any) -> Any:
    """Return a copy of `array` whose NaN or masked entries are filled in.

    Known entries stay as they are. `rank` and `options` go to `complete`.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.outer([1.0, 2.0, 3.0], [1.0, 10.0, 100.0])
    >>> table[1, 1] = np.nan
    >>> print(impute(table, rank=1)[1, 1].round(3))
    20.0
    """
    if isinstance(array, Observations):
        raise TypeError("array must be a dense array with holes; give Observations to complete")
    result = complete(array, rank, **options)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt  # a bare array could not show that it is unfinished
    filled = fill(result.tensor.cores, result.tensor.modes, array)
    return np.ma.MaskedArray(filled) if isinstance(array, np.ma.MaskedArray) else filled
