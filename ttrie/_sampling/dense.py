"""The known entries of a dense array with holes."""

from typing import Any

import numpy as np

from ttrie._arrays import Array, as_array, namespace
from ttrie._limits import check_shape
from ttrie._sampling.checks import beside, real_array
from ttrie._sampling.samples import Samples


def known_entries(array: Any, observed: Any = None) -> tuple[Array, Array]:
    """Return a plain floating-point array, and the mask of its entries that are not holes."""
    data = real_array(as_array(array), "array")
    check_shape(data.shape)
    xp = namespace(data)
    known = ~xp.isnan(data)
    if isinstance(array, np.ma.MaskedArray):
        known &= ~np.ma.getmaskarray(array)
    if observed is not None:
        observed = beside(observed, data, "observed")
        check_observed(observed, data, xp.bool)
        known &= observed
    return data, known


def check_observed(observed: Array, data: Array, boolean: Any) -> None:
    """Check a user's mask, given the `boolean` type of its library."""
    if observed.shape != data.shape or observed.dtype != boolean:
        raise ValueError(
            f"observed must be a boolean array of shape {tuple(data.shape)} that is True at "
            f"known entries, got {observed.dtype} of shape {tuple(observed.shape)}"
        )


def dense_samples(data: Array, known: Array, corner: tuple[int, ...] | None = None) -> Samples:
    """Collect the known entries of `data`, a block whose first entry lies at `corner`."""
    xp = namespace(data)
    corner = corner or (0,) * data.ndim
    narrow = xp.int16 if max(c + n for c, n in zip(corner, data.shape)) < 2**15 else xp.int32
    columns = tuple(xp.astype(index, narrow) + c for index, c in zip(xp.nonzero(known), corner))
    values = data[known]
    if bool(xp.any(xp.isinf(values))):
        first = int(xp.nonzero(xp.isinf(values))[0][0])
        raise ValueError(
            f"array is infinite at {tuple(int(column[first]) for column in columns)}; "
            "set such entries to NaN to have them filled in"
        )
    return Samples(columns, values)
