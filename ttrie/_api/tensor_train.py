"""The tensor that a completion returns."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ttrie._arrays import Array, adopt, as_array, like, namespace
from ttrie._cores.orthogonal import norm, rounded
from ttrie._cores.products import dense
from ttrie._cores.ranks import parse_rank, rank_of, shape_of
from ttrie._limits import check_memory, check_shape
from ttrie._sampling.checks import real_array
from ttrie._sampling.prediction import predict


class TensorTrain:
    """A tensor whose entry `(i, j, ...)` is the product of matrices `cores[0][:, i, :] @ ...`.

    Parameters
    ----------
    cores : sequence of arrays of shape (r_left, n, r_right)
        At least two, with ranks of 1 at both ends, as in TensorLy, teneva and tntorch.
        They are copied.
    modes : sequence of int, optional
        The mode that each core stands for, if they are not in order. `shape`, `at`, `full` and
        slicing use the order of the modes; `cores` and `rank` follow the train.

    Examples
    --------
    >>> import numpy as np
    >>> tensor = TensorTrain([np.ones((1, 3, 2)), np.ones((2, 4, 1))])
    >>> tensor.shape, tensor.rank
    ((3, 4), (1, 2, 1))
    >>> tensor.at([[0, 1], [2, 3]])
    array([2., 2.])
    """

    def __init__(
        self, cores: Sequence[Array], *, modes: Sequence[int] | None = None, labels: Any = None
    ) -> None:
        self._cores = _checked_cores(cores)
        in_order = tuple(range(len(self._cores)))
        self._modes = in_order if modes is None else tuple(map(operator.index, modes))
        if tuple(sorted(self._modes)) != in_order:
            raise ValueError(f"modes must be a permutation of {in_order}, got {modes!r}")
        self._positions = tuple(self._modes.index(mode) for mode in in_order)
        self._labels = labels

    @property
    def cores(self) -> list[Array]:
        """The cores, in the order of the train."""
        return list(self._cores)

    @property
    def modes(self) -> tuple[int, ...]:
        """The mode that each core stands for."""
        return self._modes

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        sizes = shape_of(self._cores)
        return tuple(sizes[position] for position in self._positions)

    @property
    def rank(self) -> tuple[int, ...]:
        """The d + 1 bond sizes along the train."""
        return rank_of(self._cores)

    def at(self, indices: Any) -> Array:
        """Return the `(m,)` entries at `(m, d)` zero-based indices, without forming the tensor."""
        return predict(self._cores, self._modes, indices)

    def full(self) -> Array:
        """Return the dense array."""
        return self._dense(self._cores)

    def __getitem__(self, key: Any) -> Array:
        """Return a dense part, chosen by integers, slices and `...`; the rest is never formed."""
        xp, picks = namespace(self._cores[0]), _picks(key, self.shape)
        cores = [
            xp.take(core, like(np.atleast_1d(picks[mode]), core, integer=True), axis=1)
            for core, mode in zip(self._cores, self._modes)
        ]
        shape = tuple(len(pick) for pick in picks if isinstance(pick, range))
        if 0 in shape:
            return like(np.zeros(shape), cores[0])
        return xp.reshape(self._dense(cores), shape)[() if xp is np else ...]

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return norm(self._cores)

    def round(
        self, rank: int | Sequence[int] | None = None, *, tol: float | None = None
    ) -> "TensorTrain":
        """Return a TT-SVD truncation: to at most `rank`, and as far as a relative error `tol` allows.

        With neither, only directions at the level of rounding error are dropped.
        """
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be a relative error of at least 0, got {tol!r}")
        if rank is None and tol is None:
            tol = 100 * float(namespace(self._cores[0]).finfo(self._cores[0].dtype).eps)
        ceiling = None if rank is None else parse_rank(shape_of(self._cores), rank)
        cores = rounded(self._cores, ceiling, tol)
        return TensorTrain(cores, modes=self._modes, labels=self._labels)

    def __repr__(self) -> str:
        reordered = f", modes={self._modes}" if self._modes != tuple(sorted(self._modes)) else ""
        return f"TensorTrain(shape={self.shape}, rank={self.rank}{reordered})"

    def _dense(self, cores: Sequence[Array]) -> Array:
        xp, sizes = namespace(cores[0]), shape_of(cores)
        size = math.prod(sizes) * xp.finfo(cores[0].dtype).bits // 8
        check_memory(size, "the dense array", "use at() or a smaller slice")
        # Modes of size 1 stay out of the transposition, as libraries limit the number of axes.
        axes = [position for position in self._positions if sizes[position] > 1]
        kept = sorted(axes)
        array = xp.reshape(dense(cores), tuple(sizes[position] for position in kept))
        array = xp.permute_dims(array, tuple(map(kept.index, axes)))
        return xp.reshape(array, self.shape) if cores is self._cores else array


def _checked_cores(given: Sequence[Array]) -> tuple[Array, ...]:
    cores = [real_array(as_array(core), "cores") for core in given]
    rank = 1
    for position, core in enumerate(cores):
        last = position == len(cores) - 1
        if (
            core.ndim != 3
            or core.shape[0] != rank
            or not core.shape[2]
            or (last
            and core.shape[2] > 1)
        ):
            raise ValueError(
                f"cores[{position}] must have shape ({rank}, n, {1 if last else 'r'}), "
                f"got {tuple(core.shape)}; neighbours share a rank, and the end ranks are 1"
            )
        if not bool(namespace(core).all(namespace(core).isfinite(core))):
            raise ValueError(f"cores[{position}] holds NaN or infinity; cores must be finite")
        rank = core.shape[2]
    check_shape(shape_of(cores))
    widest = max(cores, key=lambda core: namespace(core).finfo(core.dtype).bits)
    return tuple(namespace(widest).asarray(adopt(core, widest), copy=True) for core in cores)


def _picks(key: Any, shape: tuple[int, ...]) -> list[int | range]:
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
