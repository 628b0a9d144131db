"""Asking a model by label, and filling containers: what fills and intervals have in common."""

from dataclasses import replace
from typing import Any

from ttrie._api.observations import Observations
from ttrie._arrays import Array, namespace
from ttrie._data.containers.contents import Contents
from ttrie._data.containers.door import unwrap
from ttrie._data.containers.named_entries import locate_table
from ttrie._data.containers.opened import Opened
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.matching import locate_data
from ttrie._limits import check_dense
from ttrie._sampling import prediction
from ttrie._sampling.estimate import Estimate


class Predictor:
    """An `Estimate` with the labels that it was fitted on."""

    _estimate: Estimate
    _labels: Labels | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return self._estimate.shape

    def predict(self, table: Any = None, /, **labels: Any) -> Array:
        """Return the entries that labels name, within the bounds. Unknown labels are an error.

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
        >>> import numpy as np, ttrie
        >>> cores = [np.array([[[1.0], [2.0]]]), np.array([[[10.0], [30.0]]])]
        >>> labels = {"city": ["Oslo", "Rome"], "year": [2023, 2024]}
        >>> ttrie.TensorTrain(cores, labels=labels).predict(city=["Oslo", "Rome"], year=2024)
        array([30., 60.])
        """
        indices = locate_table(self._labels or Labels.numbered(self.shape), table, labels)
        return (
            self._predict_at(indices) if indices.ndim == 2 else self._predict_at(indices[None])[0]
        )

    def fill(self, data: Any) -> Any:
        """Return a copy of `data` with its holes filled, in the same kind of container.

        Fills keep within the bounds. Known entries, and cells outside `where`, stay as they are.

        Parameters
        ----------
        data : any container that `impute` takes
            Labelled data may hold any of the fitted slices, in any order. A bare array must have
            the model's shape. What is lazy stays lazy.

        Examples
        --------
        >>> import numpy as np, ttrie
        >>> model = ttrie.TensorTrain([np.ones((1, 2, 1)), np.ones((1, 2, 1))])
        >>> model.fill([[5.0, np.nan], [np.nan, 7.0]])
        array([[5., 1.],
               [1., 7.]])
        """
        opened = open_for_filling(data, self._labels)
        contents = opened.with_holes
        if opened.labelled:
            return opened.rewrap(self._filled(contents).values)
        if contents.labels.shape != self.shape:
            raise ValueError(
                f"the array has shape {contents.labels.shape} but the model has {self.shape}; "
                "without labels they must agree"
            )
        return opened.rewrap(prediction.fill(self._estimate, contents.values))

    def _predict_at(self, indices: Any) -> Array:
        return prediction.predict(self._estimate, indices)

    def _filled(self, contents: Contents) -> Contents:
        estimate = self._estimate
        if contents.labels is not self._labels:
            modes, picks = locate_data(self._labels or Labels.numbered(self.shape), contents.labels)
            estimate = estimate.transposed(modes).part(picks)
        if contents.indices is None:
            return replace(contents, values=prediction.fill(estimate, contents.values))
        values = prediction.fill_listed(estimate, contents.indices, contents.values)
        return replace(contents, values=values)


class IntervalEnd(Predictor):
    """The low or the high end of every entry's interval, from `TensorTrain.interval`."""

    def __init__(self, estimate: Estimate, labels: Labels | None) -> None:
        self._estimate, self._labels = estimate, labels

    def at(self, indices: Any) -> Array:
        """Return this end at `(m, d)` zero-based indices. Dask indices give a lazy Dask array."""
        return self._predict_at(indices)

    def full(self) -> Array:
        """Return this end for every entry, as a dense array."""
        return dense_array(self._estimate, self.shape)

    def __repr__(self) -> str:
        return f"IntervalEnd(shape={self.shape})"


def open_for_filling(data: Any, fitted: Labels | None = None) -> Opened:
    if isinstance(data, Observations):
        raise TypeError(
            "Observations have no holes to fill; give an array or a table with holes, or give "
            "them to complete and ask its tensor with at or predict"
        )
    return unwrap(data, fitted)


def dense_array(estimate: Estimate, shape: tuple[int, ...]) -> Array:
    reference = estimate.cores[0]
    itemsize = namespace(reference).finfo(reference.dtype).bits // 8
    check_dense(estimate.shape, "the dense array", "use at() or a smaller slice", itemsize)
    return estimate.dense(reference, shape)
