"""Turning a user's arrays into `Samples`, or saying exactly what is wrong with them."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ttrie._arrays import Array, as_array, device, moved, namespace, widest
from ttrie._limits import MAX_MODE_SIZE, check_shape
from ttrie._sampling.samples import Samples


class RowError(ValueError):
    """A fault in one row. Kept in parts, so that a shard's row can become the whole set's."""

    def __init__(self, argument: str, row: int, fault: str) -> None:
        super().__init__(argument, row, fault)
        self.argument, self.row, self.fault = argument, row, fault

    def __str__(self) -> str:
        return f"{self.argument}, row {self.row}: {self.fault}"

    def shifted(self, rows: int) -> "RowError":
        """Return the same fault, in a set that has `rows` more rows before it."""
        return RowError(self.argument, self.row + rows, self.fault)


def parse_shape(shape: Any) -> tuple[int, ...]:
    """Check a user's shape."""
    try:
        sizes = tuple(operator.index(size) for size in shape)
    except TypeError:
        raise TypeError(f"shape must be a sequence of integers, got {shape!r}") from None
    check_shape(sizes)
    return sizes


def check_samples(indices: Any, values: Any, weights: Any, shape: Sequence[int] | None) -> Samples:
    """Check one shard, which may be empty, and copy it into the library of `values`."""
    values = _finite(_vector(values, "values"), "values")
    columns = check_indices(beside(indices, values, "indices"), shape)
    check_partners("indices", columns[0], values)
    if weights is not None:
        xp = namespace(values)
        weights = _vector(beside(weights, values, "weights"), "weights")
        weights = _finite(xp.astype(weights, values.dtype, copy=False), "weights")
        check_partners("weights", weights, values)
        _refuse(weights < 0, weights, "weights", "is negative; use 0 to ignore a sample")
    return Samples(columns, values, weights)


def check_indices(indices: Array, shape: Sequence[int] | None) -> tuple[Array, ...]:
    """Check an `(m, d)` array of indices, and copy it into one narrow column per mode."""
    xp = namespace(indices)
    check_table(indices, shape)
    if not xp.isdtype(indices.dtype, ("integral", "real floating")):
        raise TypeError(f"indices must be integers, got {indices.dtype}; number slices from 0")
    limits = shape or (MAX_MODE_SIZE,) * indices.shape[1]
    check_shape(limits)
    if not indices.shape[0]:
        return tuple(xp.astype(indices[:, k], xp.int8) for k in range(len(limits)))
    whole = xp.isdtype(indices.dtype, "integral") or bool(xp.all(indices == xp.floor(indices)))
    if not (whole and float(xp.min(indices)) >= 0):
        raise _first_bad_index(indices, shape)
    if not (largest := float(xp.max(indices))) < max(limits):
        raise _first_bad_index(indices, shape)
    narrow = xp.int8 if largest < 2**7 else xp.int16 if largest < 2**15 else xp.int32
    # Narrowing first reads the wide array once, and not once for each column.
    table = xp.astype(indices, narrow, copy=False)
    columns = tuple(xp.astype(table[:, k], narrow) for k in range(len(limits)))
    if any(int(xp.max(column)) >= limit for column, limit in zip(columns, limits)):
        raise _first_bad_index(indices, shape)
    return columns


def check_table(indices: Array, shape: Sequence[int] | None) -> None:
    """Check that `indices` has one column per mode."""
    if indices.ndim != 2 or (shape is not None and indices.shape[1] != len(shape)):
        order = "d" if shape is None else len(shape)
        raise ValueError(
            f"indices must have shape (m, {order}), one row per sample and one column per mode, "
            f"got {tuple(indices.shape)}"
        )


def check_vector(array: Array, argument: str) -> None:
    """Check that `array` has one number per sample."""
    if array.ndim != 1:
        raise ValueError(
            f"{argument} must have shape (m,), one number per sample, got {tuple(array.shape)}; "
            "flatten it, or use Observations.from_dense for a dense array"
        )


def real_array(array: Array, argument: str) -> Array:
    """Return `array` in float32 or float64, promoting other real types; copy only if needed."""
    xp = namespace(array)
    if array.dtype in (xp.float32, xp.float64):
        return array
    if xp.isdtype(array.dtype, "complex floating"):
        raise TypeError(
            f"{argument} must be real, got {array.dtype} from row 0 on; "
            "complete the real and the imaginary part separately"
        )
    if not xp.isdtype(array.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"{argument} must be numbers, got {array.dtype}; convert them to float")
    narrow = xp.isdtype(array.dtype, "real floating") and xp.finfo(array.dtype).bits <= 32
    return xp.astype(array, xp.float32 if narrow else widest(array))


def beside(value: Any, reference: Array, argument: str) -> Array:
    """Return `value` as an array in the library and on the device of `reference`."""
    return moved(unmasked(value, argument), reference)


def unmasked(value: Any, argument: str) -> Array:
    """Return `value` as a plain array, refusing masked entries."""
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        row = int(np.argwhere(np.atleast_1d(value.mask))[0, 0])
        raise RowError(argument, row, "is masked; leave missing samples out")
    try:
        return as_array(value)
    except ValueError as error:
        raise ValueError(f"{argument} must be an array with rows of equal length") from error


def _vector(value: Any, argument: str) -> Array:
    array = unmasked(value, argument)
    check_vector(array, argument)
    return real_array(array, argument)


def _finite(array: Array, argument: str) -> Array:
    xp = namespace(array)
    _refuse(~xp.isfinite(array), array, argument, "is not finite; leave that sample out")
    return xp.asarray(array, copy=True)


def _refuse(bad: Array, array: Array, argument: str, fault: str) -> None:
    xp = namespace(bad)
    if bool(xp.any(bad)):
        row = int(xp.nonzero(bad)[0][0])
        raise RowError(argument, row, f"{float(array[row])} {fault}")


def check_partners(argument: str, array: Array, values: Array) -> None:
    """Check that `array` has one row per value."""
    if array.shape[0] != values.shape[0]:
        raise ValueError(
            f"{argument} has {array.shape[0]} rows but values has {values.shape[0]}, so row "
            f"{min(array.shape[0], values.shape[0])} has no partner; give one of each per sample"
        )


def _first_bad_index(indices: Array, shape: Sequence[int] | None) -> RowError:
    xp = namespace(indices)
    limits = shape or (MAX_MODE_SIZE,) * indices.shape[1]
    wide = xp.astype(indices, widest(indices))
    bounds = xp.asarray(limits, dtype=wide.dtype, device=device(indices))
    rows, modes = xp.nonzero((wide < 0) | (wide >= bounds) | (wide != xp.floor(wide)))
    row, mode = int(rows[0]), int(modes[0])
    index = float(wide[row, mode])
    if not index.is_integer():
        fault = "is not a whole number; number the slices 0, 1, 2, ..."
    elif index < 0:
        fault = "is negative; indices count from 0"
    elif shape is None:
        fault = f"passes the limit of {MAX_MODE_SIZE} slices; number them from 0 without gaps"
    else:
        fault = f"is out of range for size {limits[mode]}; count from 0, or enlarge shape"
    return RowError("indices", row, f"{index:.16g} in mode {mode} {fault}")
