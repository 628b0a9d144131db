"""The tensor that a completion returns."""

import math
import numbers
import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._api.predictor import IntervalEnd, Predictor, dense_array
from ttrie._api.summary import model_facts
from ttrie._api.train_arguments import checked_cores, picked_slices
from ttrie._arrays import Array, like, namespace
from ttrie._cores.orthogonal import norm, rounded
from ttrie._cores.ranks import parse_rank, rank_of, shape_of
from ttrie._cores.spread import Spread
from ttrie._data.files.model_file import damaged, read_model, write_model
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.lookup import labels_from
from ttrie._sampling.domain import Domain
from ttrie._sampling.estimate import Estimate
from ttrie._sampling.prediction import predict
from ttrie._warning import warn


class TensorTrain(Predictor):
    """A tensor whose entry `(i, j, ...)` is the product of matrices `cores[0][:, i, :] @ ...`.

    A fitted one also carries its bounds, the cells that exist and the spread of its errors, which
    `fill`, `predict` and `interval` use. `cores`, `at`, `full` and slicing are the plain train.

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
        self._cores = checked_cores(cores)
        in_order = tuple(range(len(self._cores)))
        self._modes = in_order if modes is None else tuple(map(operator.index, modes))
        if tuple(sorted(self._modes)) != in_order:
            raise ValueError(f"modes must be a permutation of {in_order}, got {modes!r}")
        self._train = self._estimate = Estimate(self._cores, self._modes)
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
        return predict(self._train, indices)

    def full(self) -> Array:
        """Return the dense array."""
        return dense_array(self._train, self.shape)

    def __getitem__(self, key: Any) -> Array:
        """Return a dense part, chosen by integers, slices and `...`; the rest is never formed."""
        picks = picked_slices(key, self.shape)
        shape = tuple(len(pick) for pick in picks if isinstance(pick, range))
        if 0 in shape:
            return like(np.zeros(shape), self._cores[0])
        part = dense_array(self._train.part(list(map(np.atleast_1d, picks))), shape)
        return part[()] if isinstance(part, np.ndarray) else part

    def interval(self, level: float = 0.9) -> tuple[IntervalEnd, IntervalEnd]:
        """Return the ends between which a measurement lies, with a probability of `level`.

        Each end has `at`, `predict`, `full` and `fill`, all within the bounds, and the fill lies
        between the two. In `fill`, a known entry is its own bound.

        Parameters
        ----------
        level : float
            Above 0 and below 1.

        Returns
        -------
        low, high
        """
        if not (isinstance(level, numbers.Real) and 0 < level < 1):
            raise ValueError(f"level must be above 0 and below 1, such as 0.9; got {level!r}")
        if (spread := self._estimate.spread) is None:
            raise ValueError(
                "this train carries no spread, so it has no intervals; get one from a finished "
                'fit by ttrie.complete(data) with the default solver="auto"'
            )
        shares, quantiles = spread.quantiles
        widest = 1 - 2 * max(shares[0], 1 - shares[-1])
        if quantiles.any() and level > widest and not math.isclose(level, widest):
            warn(
                f"the held-out entries support levels up to {widest:.4g}, so the intervals "
                f"for {float(level):g} are no wider than those; choose a lower level"
            )
        low, high = self._estimate.ends(float(level))
        return IntervalEnd(low, self._labels), IntervalEnd(high, self._labels)

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return norm(self._cores)

    def round(
        self, rank: int | Sequence[int] | None = None, *, tol: float | None = None
    ) -> "TensorTrain":
        """Truncate by TT-SVD: to at most `rank`, and as far as a relative error `tol` allows.

        With neither, only directions at the level of rounding error are dropped. Otherwise the
        errors change, so the result keeps the bounds and cells but has no intervals.
        """
        spread = self._estimate.spread if rank is None and tol is None else None
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be a relative error of at least 0, got {tol!r}")
        if rank is None and tol is None:
            tol = 100 * float(namespace(self._cores[0]).finfo(self._cores[0].dtype).eps)
        ceiling = None if rank is None else parse_rank(shape_of(self._cores), rank)
        cores = rounded(self._cores, ceiling, tol)
        train = TensorTrain(cores, modes=self._modes, labels=self._labels)
        return train._carrying(self._estimate.domain, spread)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the train, its labels, bounds, cells and spread to one `.npz` file, for `load`.

        The file appears whole or not at all, and holds no pickle.
        """
        write_model(self._estimate, self._labels, path)

    def __repr__(self) -> str:
        reordered = f", modes={self._modes}" if self._modes != tuple(sorted(self._modes)) else ""
        return f"TensorTrain(shape={self.shape}, rank={self.rank}{reordered})"

    def _carrying(self, domain: Domain, spread: Spread | None) -> "TensorTrain":
        """Finish a new train with what a fit knows beside the cores."""
        self._estimate = replace(self._train, domain=domain, spread=spread)
        return self

    def _facts(self) -> dict[str, str]:
        return model_facts(self._estimate, self._labels)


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
    estimate, labels, _ = read_model(path)
    try:
        train = TensorTrain(estimate.cores, modes=estimate.modes, labels=labels)
    except ValueError as error:
        raise damaged(os.fspath(path), str(error).partition(";")[0]) from error
    return train._carrying(estimate.domain, estimate.spread)
