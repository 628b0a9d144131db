"""What a completion returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ttrie._api.observations import Observations
from ttrie._api.plots.figure import Pairs, draw
from ttrie._api.plots.intervals import measured_coverage
from ttrie._api.plots.series import Series
from ttrie._api.summary import Choices, choice_facts, error_facts
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import to_numpy
from ttrie._data.containers.named_entries import locate_table
from ttrie._data.labels.messages import aligned, counted
from ttrie._solving.stopping import Record, Status


@dataclass(frozen=True, repr=False)
class Result:
    """A completed tensor, and how the run went.

    Attributes
    ----------
    tensor : TensorTrain
        The fit.
    status : Status
        Why the run ended; `status.message` says what to try next.
    history : tuple of named tuples
        For the start and each iteration: `residual` (relative, on the observed entries),
        `gradient_norm` and `step` (None where a solver has none), `rank` and `seconds`.
    validation_error : float or None
        The relative error on held-out entries, if any were held out.
    choices : dict
        What the solver chose by itself. Those of `auto` are "method", "loss", "smooth",
        "strength", "variables", "transform" and "blend"; any may be absent.
    """

    tensor: TensorTrain
    status: Status
    history: tuple[Record, ...]
    validation_error: float | None = None
    choices: Choices = field(default_factory=Choices)
    # For `plot`: a (2, m) array of held-out values and their predictions, a few samples and series,
    # and the held-out error by iteration.
    _held_out: np.ndarray | None = field(default=None, compare=False)
    _sample: tuple[np.ndarray, np.ndarray] | None = field(default=None, compare=False)
    _series: Sequence[Series] = field(default=(), compare=False)
    _errors: Mapping[int, float] = field(default_factory=dict, compare=False)
    # For the summary: what errors are relative to, and the held-out error of slice means.
    _unit: float | None = field(default=None, compare=False)
    _baseline_error: float | None = field(default=None, compare=False)

    @property
    def converged(self) -> bool:
        """Whether the run reached `tol` or a stationary point, rather than a limit."""
        return self.status.converged

    @property
    def iterations(self) -> int:
        """The number of iterations after the start."""
        return len(self.history) - 1

    def plot(self, held_out: Observations | None = None) -> Any:
        """Draw the fit and the run, and return the Matplotlib figure.

        Its first three axes show convergence, rank, and held-out against predicted values: those
        of `held_out` if it is given, or else the solver's. If there are neither, the third shows
        entries of the fit and says so. A fit with intervals adds how often they hold and, on top,
        a few series with their known values, fills and 90% intervals.

        Examples
        --------
        >>> import ttrie
        >>> figure = ttrie.complete([[1.0, 2.0], [3.0, 6.0]], 1, solver="rcg-quotient").plot()
        >>> len(figure.axes)
        3
        """
        pairs, spread = None, self.tensor._estimate.spread
        coverage = None if spread is None else spread.coverage
        if held_out is not None:
            indices, values = self._located(held_out)
            pairs = Pairs(values, to_numpy(self.tensor._predict_at(indices)), held_out=True)
            coverage = None if spread is None else measured_coverage(self.tensor, indices, values)
        elif self._held_out is not None:
            pairs = Pairs(self._held_out[0], self._held_out[1], held_out=True)
        elif self._sample is not None:
            indices, values = self._sample
            pairs = Pairs(values, to_numpy(self.tensor.at(indices)), held_out=False)
        return draw(self.history, self._errors, pairs, coverage, self.tensor, self._series)

    def _located(self, held_out: Observations) -> tuple[np.ndarray, np.ndarray]:
        """Return some entries by the model's indices; another table has numbers of its own."""
        if not isinstance(held_out, Observations):
            raise TypeError(f"held_out must be Observations, got {type(held_out).__name__}")
        indices, values = held_out._sample
        if held_out._labels is not None and self.tensor._labels is not None:
            named = {a.name: a.labels_at(i) for a, i in zip(held_out._labels.axes, indices.T)}
            indices = locate_table(self.tensor._labels, named, {})
        return indices, values

    def __repr__(self) -> str:
        last = self.history[-1]
        name = self.status.name.lower()
        status = {"max_iter": "stopped", "time_limit": "out of time"}.get(name, name)
        lines = {
            **self.tensor._facts(),
            "residual": f"{last.residual:.3g} (relative, on the observed entries)",
        }
        lines |= error_facts(self.validation_error, self._baseline_error, self._unit)
        lines |= choice_facts(self.choices, self.tensor._labels)
        if not self.converged:
            lines["note"] = self.status.message
        title = f"Result: {status} after {counted(self.iterations, 'iteration')}"
        return "\n".join([f"{title}, {last.seconds:.2f} s", *aligned(lines)])
