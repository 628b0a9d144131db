"""The tensor that a completion returns."""

import operator
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ttrie._arrays import Array, adopt, as_array, like, namespace, to_numpy
from ttrie._cores.orthogonal import norm, rounded
from ttrie._cores.products import dense
from ttrie._cores.ranks import parse_rank, rank_of, shape_of
from ttrie._data.containers.named_entries import locate_table
from ttrie._data.files.model_file import Model, damaged, read_model, write_model
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.lookup import labels_from
from ttrie._limits import MAX_RANK, check_dense, check_shape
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
    labels : mapping, optional
        For each mode in order, its name and the distinct labels of its slices.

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
        self,
        cores: Sequence[Array],
        *,
        modes: Sequence[int] | None = None,
        labels: Mapping[str, Any] | Labels | None = None,
    ) -> None:
        self._cores = _checked_cores(cores)
        in_order = tuple(range(len(self._cores)))
        self._modes = in_order if modes is None else tuple(map(operator.index, modes))
        if tuple(sorted(self._modes)) != in_order:
            raise ValueError(f"modes must be a permutation of {in_order}, got {modes!r}")
        self._positions = tuple(self._modes.index(mode) for mode in in_order)
        self._labels = None if labels is None else labels_from(labels, self.shape)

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

    @property
    def labels(self) -> dict[str, Any] | None:
        """For each mode in order, its name and the labels of its slices; None without labels."""
        return None if self._labels is None else self._labels.as_dict()

    def at(self, indices: Any) -> Array:
        """Return the `(m,)` entries at `(m, d)` zero-based indices, without forming the tensor.

        Dask indices give a lazy Dask array.
        """
        return predict(self._cores, self._modes, indices)

    def predict(self, table: Any = None, /, **labels: Any) -> Array:
        """Return the entries that labels name. A label that was not fitted is an error.

        Parameters
        ----------
        table : DataFrame or mapping, optional
            A column of m labels for each mode, found by name. Other columns are ignored.
        **labels
            Further modes by name: m labels, or one for all rows. Dates may be given as text.

        Returns
        -------
        array of shape (m,), or a scalar if every mode was given one label

        Examples
        --------
        >>> import numpy as np
        >>> cores = [np.array([[[1.0], [2.0]]]), np.array([[[10.0], [30.0]]])]
        >>> tensor = TensorTrain(cores, labels={"city": ["Oslo", "Rome"], "year": [2023, 2024]})
        >>> tensor.predict(city=["Oslo", "Rome"], year=2024)
        array([30., 60.])
        """
        indices = locate_table(self._labels or Labels.numbered(self.shape), table, labels)
        return self.at(indices) if indices.ndim == 2 else self.at(indices[None])[0]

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
        """Truncate by TT-SVD: to at most `rank`, and as far as a relative error `tol` allows.

        With neither, only directions at the level of rounding error are dropped.
        """
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be a relative error of at least 0, got {tol!r}")
        if rank is None and tol is None:
            tol = 100 * float(namespace(self._cores[0]).finfo(self._cores[0].dtype).eps)
        ceiling = None if rank is None else parse_rank(shape_of(self._cores), rank)
        cores = rounded(self._cores, ceiling, tol)
        return TensorTrain(cores, modes=self._modes, labels=self._labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write cores, order of modes and labels to one `.npz` file, which `load` reads.

        The file appears whole or not at all, and holds no pickle.
        """
        write_model(
            Model([to_numpy(core) for core in self._cores], self._modes, self._labels), path
        )

    def __repr__(self) -> str:
        reordered = f", modes={self._modes}" if self._modes != tuple(sorted(self._modes)) else ""
        return f"TensorTrain(shape={self.shape}, rank={self.rank}{reordered})"

    def _facts(self) -> dict[str, str]:
        """The lines that summaries share."""

        def joined(items: Sequence[object], separator: str) -> str:
            shown = items if len(items) <= 14 else [*items[:10], "...", *items[-2:]]
            return separator.join(map(str, shown))

        facts = {"shape": joined(self.shape, " x ")}
        if self._labels is not None:
            facts["modes"] = joined(self._labels.names, ", ")
        if self._modes != tuple(sorted(self._modes)):
            names = self._labels.names if self._labels else range(len(self._modes))
            facts["train order"] = joined([names[mode] for mode in self._modes], ", ")
        return facts | {"rank": joined(self.rank, ", ")}

    def _dense(self, cores: Sequence[Array]) -> Array:
        xp, sizes = namespace(cores[0]), shape_of(cores)
        shape, itemsize = [sizes[k] for k in self._positions], xp.finfo(cores[0].dtype).bits // 8
        check_dense(shape, "the dense array", "use at() or a smaller slice", itemsize)
        # Modes of size 1 stay out of the transposition, as libraries limit the number of axes.
        axes = [position for position in self._positions if sizes[position] > 1]
        kept = sorted(axes)
        array = xp.reshape(dense(cores), tuple(sizes[position] for position in kept))
        array = xp.permute_dims(array, tuple(map(kept.index, axes)))
        return xp.reshape(array, self.shape) if cores is self._cores else array


def load(path: str | os.PathLike[str]) -> TensorTrain:
    """Read a tensor that `TensorTrain.save` or `ttrie complete` wrote, with NumPy cores.

    Nothing is unpickled. A truncated, foreign or newer file raises `ValueError`.

    Examples
    --------
    >>> import numpy as np, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.npz")
    ...     TensorTrain([np.ones((1, 3, 2)), np.ones((2, 4, 1))]).save(path)
    ...     load(path)
    TensorTrain(shape=(3, 4), rank=(1, 2, 1))
    """
    model = read_model(path)
    try:
        return TensorTrain(model.cores, modes=model.modes, labels=model.labels)
    except ValueError as error:
        raise damaged(os.fspath(path), str(error).partition(";")[0]) from error


def _checked_cores(given: Sequence[Array]) -> tuple[Array, ...]:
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
