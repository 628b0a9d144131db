"""Checks of a user's cores, and of the key that slices a train."""

from collections.abc import Sequence
from typing import Any

from ttrie._arrays import Array, adopt, as_array, namespace
from ttrie._cores.ranks import shape_of
from ttrie._limits import MAX_RANK, check_shape
from ttrie._sampling.checks import real_array


def checked_cores(given: Sequence[Array]) -> tuple[Array, ...]:
    cores = [real_array(as_array(core), "cores") for core in given]
    rank = 1
    for position, core in enumerate(cores):
        last = position == len(cores) - 1
        if (
            core.ndim != 3
            or core.shape[0] != rank
            or not core.shape[2]
            or (last and core.shape[2] > 1)
        ):
            raise ValueError(
                f"cores[{position}] must have shape ({rank}, n, {1 if last else 'r'}), "
                f"got {tuple(core.shape)}; neighbours share a rank, and the end ranks are 1"
            )
        if not bool(namespace(core).all(namespace(core).isfinite(core))):
            raise ValueError(f"cores[{position}] holds NaN or infinity; cores must be finite")
        if (rank := core.shape[2]) > MAX_RANK:
            raise ValueError(f"cores[{position}] has rank {rank}; the limit is {MAX_RANK}")
    check_shape(shape_of(cores))
    widest = max(cores, key=lambda core: namespace(core).finfo(core.dtype).bits)
    return tuple(namespace(widest).asarray(adopt(core, widest), copy=True) for core in cores)


def picked_slices(key: Any, shape: tuple[int, ...]) -> list[int | range]:
    parts = list(key) if isinstance(key, tuple) else [key]
    gap = next((place for place, part in enumerate(parts) if part is ...), len(parts))
    del parts[gap : gap + 1]
    if len(parts) > len(shape):
        raise IndexError(f"{len(parts)} indices are too many for {len(shape)} modes")
    parts[gap:gap] = [slice(None)] * (len(shape) - len(parts))
    picks = []
    for mode, (part, size) in enumerate(zip(parts, shape)):
        try:
            picks.append(range(size)[part])
        except IndexError:
            raise IndexError(
                f"index {part} is out of range for mode {mode} of size {size}"
            ) from None
        except TypeError:
            raise TypeError(
                f"index with integers, slices or ..., got {part!r}; use at() for arrays of indices"
            ) from None
    return picks
