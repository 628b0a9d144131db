"""The few array helpers that the array API standard leaves out."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any
"""An array of any library that follows the array API standard."""

Cores: TypeAlias = Sequence[Array]
"""One `(r_left, n, r_right)` array per mode: a train, or a change to one."""


def namespace(array: Array) -> Any:
    """Return the array API namespace of `array`."""
    # NumPy conforms by itself, and the wrappers cost more than a small product does.
    if type(array) is np.ndarray or isinstance(array, np.ndarray | np.generic):
        return np
    return array_api_compat.array_namespace(array)


def device(array: Array) -> Any:
    """Return the device that holds `array`."""
    return "cpu" if type(array) is np.ndarray else array_api_compat.device(array)


def as_array(value: Any) -> Array:
    """Leave arrays in their library, and make anything else a NumPy array."""
    if array_api_compat.is_torch_array(value):
        # Autograd would keep every iterate, and PyTorch cannot compare wide unsigned integers.
        value = value.detach()
        return value if value.is_signed() or value.itemsize == 1 else value.double()
    if array_api_compat.is_array_api_obj(value) and not isinstance(value, np.ndarray | np.generic):
        return value
    return np.asarray(value)


def widest(reference: Array, *, integer: bool = False) -> Any:
    """Return the type float64 or int64, or one of 32 bits in JAX at its default precision."""
    xp = namespace(reference)
    return xp.result_type(xp.int64 if integer else xp.float64)


def beside_int64(array: Array) -> Array:
    """Return `array`, or a copy on the host if its library has no 64-bit integers to hash with."""
    return array if widest(array, integer=True) == namespace(array).int64 else to_numpy(array)


def like(values: Any, reference: Array, *, integer: bool = False) -> Array:
    """Put host `values` in the library, device and precision of `reference`.

    With `integer`, the result holds the `widest` integers instead.
    """
    dtype = widest(reference, integer=True) if integer else reference.dtype
    return namespace(reference).asarray(values, dtype=dtype, device=device(reference))


def zeros(shape: int | tuple[int, ...], reference: Array) -> Array:
    """Return zeros in the library, device and precision of `reference`."""
    return namespace(reference).zeros(shape, dtype=reference.dtype, device=device(reference))


def empty(shape: int | tuple[int, ...], reference: Array) -> Array:
    """Return unset memory in the library, device and precision of `reference`."""
    return namespace(reference).empty(shape, dtype=reference.dtype, device=device(reference))


def eye(size: int, reference: Array) -> Array:
    """Return an identity matrix in the library, device and precision of `reference`."""
    return namespace(reference).eye(size, dtype=reference.dtype, device=device(reference))


def arange(size: int, reference: Array) -> Array:
    """Count from zero in the `widest` integers, on the device of `reference`."""
    dtype = widest(reference, integer=True)
    return namespace(reference).arange(size, dtype=dtype, device=device(reference))


def epsilon(array: Array) -> float:
    """Return the machine precision of `array`."""
    return float(namespace(array).finfo(array.dtype).eps)


@contextmanager
def checked_factorisations(reference: Array) -> Iterator[None]:
    """Make a factorisation that fails within raise NumPy's `LinAlgError`, or else give NaN."""
    if array_api_compat.is_cupy_array(reference):
        # Otherwise CuPy ignores cuSOLVER's status, and may return finite nonsense.
        with importlib.import_module("cupyx").errstate(linalg="raise"):
            yield
    elif array_api_compat.is_torch_array(reference):
        try:
            yield
        except importlib.import_module("torch").linalg.LinAlgError as error:
            raise np.linalg.LinAlgError(str(error)) from error
    else:
        yield


def to_numpy(array: Array) -> np.ndarray:
    """Bring `array` to the host. Meant for files and messages, never for a loop."""
    if isinstance(array, np.ndarray | np.generic):
        return np.asarray(array)
    if array_api_compat.is_cupy_array(array):
        return np.asarray(array.get())
    if array_api_compat.is_torch_array(array):
        return np.asarray(array.detach().cpu().numpy())
    return np.from_dlpack(array, device="cpu")


def adopt(array: Array, reference: Array) -> Array:
    """Move `array`, of any library, to the library, device and precision of `reference`."""
    xp = namespace(reference)
    if namespace(array) is xp and device(array) == device(reference):
        return xp.astype(array, reference.dtype, copy=False)
    return like(_plain(array), reference)


def moved(array: Array, reference: Array) -> Array:
    """Move `array`, of any library, to the library and device of `reference`, as it is typed."""
    xp = namespace(reference)
    if xp is np:
        return to_numpy(array)
    if namespace(array) is xp and device(array) == device(reference):
        return array
    return as_array(xp.asarray(_plain(array), device=device(reference)))


def _plain(array: Array) -> np.ndarray:
    """Bring `array` to the host, writable and in native order, as PyTorch requires."""
    host = to_numpy(array)
    # A copy, since an axis of length 1 counts as contiguous even if its stride is negative.
    return np.array(host, dtype=host.dtype.newbyteorder("="), order="C")
