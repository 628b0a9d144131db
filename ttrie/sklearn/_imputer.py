"""The estimator: scikit-learn's conventions around `complete` and the model of a row."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ttrie._api.arguments import number
from ttrie._api.complete import complete
from ttrie._api.domain import read_domain
from ttrie._api.impute import finished
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import axis_of
from ttrie._sampling.domain import Domain
from ttrie._solving.problem import Solver
from ttrie.sklearn._columns import Columns
from ttrie.sklearn._model import Population, RowModel
from ttrie.sklearn._selection import EXACT, choose_settings


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Learn from rows with or without holes, then fill each new row from its own known entries.

    Rows lie along axis 0, and may themselves be arrays. Holes are NaN or masked entries.
    Options not listed here are those of `ttrie.complete`, which fills the training rows.

    Parameters
    ----------
    rank : int or sequence of int, optional
        Learn from a train of this rank fitted to the rows, and not from the rows themselves.
    bounds : (low, high), optional
        Limits of the fills. Each is None, a number, an array that broadcasts to one row, or a
        mapping from feature names. By default, columns that are never negative have a floor of 0.
    where : array of bool, optional
        The cells of a row that exist. Others are neither used nor filled.

    Attributes
    ----------
    validation_error_ : float
        The RMS error on entries hidden in held-out training rows, in standard deviations of their
        columns. NaN if there were too few rows to hold any out.
    settings_ : dict
        What was chosen on those entries.
    result_ : Result or None
        The completion of the training rows, if they needed one.
    n_iter_ : int
        The iterations of that completion, or 1 without one.
    row_shape_ : tuple of int
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> old_rows = np.outer(np.arange(20.0), [1.0, 10.0, 100.0])
    >>> Imputer().fit(old_rows).transform([[2.5, np.nan, 250.0]]).round(3)
    array([[  2.5,  25. , 250. ]])
    """

    def __init__(
        self,
        rank: int | Sequence[int] | None = None,
        *,
        bounds: tuple[Any, Any] | None = None,
        where: Any = None,
        solver: str | Solver = "auto",
        init: TensorTrain | None = None,
        tol: float | None = None,
        max_iter: int = 500,
        seed: int = 0,
        callback: Callable[[Result], bool | None] | None = None,
        progress: bool | None = None,
        smooth: bool | Sequence[int] | None = None,
        loss: str | None = None,
        time_limit: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        tuned: bool = True,
    ) -> None:
        self.rank = rank
        self.bounds = bounds
        self.where = where
        self.solver = solver
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.callback = callback
        self.progress = progress
        self.smooth = smooth
        self.loss = loss
        self.time_limit = time_limit
        self.checkpoint = checkpoint
        self.threads = threads
        self.tuned = tuned

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows of `X`. `y` is ignored."""
        rng = np.random.default_rng(number("seed", self.seed, 0, whole=True))
        rows = self._checked(X, reset=True)
        shape = rows.shape[1:]
        domain = self._domain(shape)
        columns = Columns(rows, domain)
        given = np.where(columns.exists, rows.reshape(len(rows), -1).astype(float), np.nan)
        if self.init is None:  # an empty row teaches nothing, but `init` has a slice for it
            given = given[~np.isnan(given).all(axis=1)]
        filled, result = self._completed(given.reshape(-1, *shape), domain)

        given, filled = columns.evidence(given), np.where(columns.varies, filled, 0.0)
        settings, error = choose_settings(filled, given, shape, rng)
        population = Population(filled, ~np.isnan(given), shape, settings.pooling)
        if self.bounds is None and not error < EXACT:
            columns.add_floor()

        self._columns, self._model = columns, RowModel(population, settings)
        self.row_shape_, self.result_ = shape, result
        self.settings_, self.validation_error_ = settings._asdict(), error
        self.n_iter_ = 1 if result is None else max(1, result.iterations)
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` with its holes filled. Known entries stay as they are."""
        check_is_fitted(self, "row_shape_")
        rows = self._checked(X, reset=False)
        if rows.shape[1:] != self.row_shape_:
            raise ValueError(
                f"the rows of X have shape {rows.shape[1:]}, but those given to fit had "
                f"{self.row_shape_}; rows lie along axis 0, so one row is X[None]"
            )
        flat = rows.reshape(len(rows), -1).copy()
        holes = np.isnan(flat) & self._columns.exists
        wanting = holes.any(axis=1)
        if wanting.any():
            fills = self._model.fill(self._columns.evidence(flat[wanting]))
            flat[holes] = np.clip(fills, self._columns.low, self._columns.high)[holes[wanting]]
        return flat.reshape(rows.shape)

    def _checked(self, X: Any, *, reset: bool) -> np.ndarray:
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(np.result_type(X, np.float32)), np.nan)
        return validate_data(
            self,
            X,
            reset=reset,
            dtype=(np.float64, np.float32),
            allow_nd=True,
            ensure_all_finite="allow-nan",
        )

    def _domain(self, shape: tuple[int, ...]) -> Domain:
        """Read `bounds` and `where` for a single row, since they must hold for new rows too."""
        axes = list(Labels.numbered((1, *shape)).axes)
        if hasattr(self, "feature_names_in_"):
            axes[1] = axis_of("columns", self.feature_names_in_)
        try:
            return read_domain(Labels(tuple(axes)), self.bounds, self.where)
        except ValueError as error:
            error.add_note(f"An Imputer's bounds and where describe one row, of shape {shape}.")
            raise

    def _completed(self, rows: np.ndarray, domain: Domain) -> tuple[np.ndarray, Result | None]:
        """Return the flat rows to learn from, and the completion that made them, if any."""
        if self.rank is None and not np.isnan(rows).any(where=domain.where is None or domain.where):
            return rows.reshape(len(rows), -1), None
        bounds = None if self.bounds is None else (domain.low, domain.high)
        options = self.get_params(deep=False) | {"bounds": bounds, "where": domain.where}
        result = complete(rows, **options)
        train = finished(result)
        filled = train.fill(rows) if self.rank is None else train.full()
        return filled.reshape(len(rows), -1), result

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
