"""From a solver's run back to a `Result`, in the user's units and order of modes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ttrie._api.observations import Observations
from ttrie._api.plots.series import Series, some_series
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import to_numpy
from ttrie._cores.products import scaled
from ttrie._cores.spread import Spread
from ttrie._sampling.domain import Domain
from ttrie._solving import unseen
from ttrie._solving.driver import Run
from ttrie._solving.objective import Objective
from ttrie._solving.problem import Iterate
from ttrie._solving.stopping import Status
from ttrie._warning import warn


@dataclass
class Report:
    """Puts runs in the user's terms. The objective's mode k is the user's `modes[k]`."""

    objective: Objective
    unit: float
    modes: tuple[int, ...]
    observations: Observations
    domain: Domain
    takes_floor: bool
    errors: dict[int, float] = field(default_factory=dict)

    @cached_property
    def seen(self) -> dict[int, np.ndarray]:
        """Which slices were observed, for those of the objective's modes where not all were."""
        masks = [weights > 0 for weights in self.objective.slice_weights()]
        return {mode: mask for mode, mask in enumerate(masks) if not mask.all()}

    @cached_property
    def _some_series(self) -> list[Series]:
        return some_series(self.observations, self.domain.where)

    def series(self, run: Run) -> list[Series]:
        """Return stretches to plot, if the fit has intervals to draw round them."""
        return [] if run.iterate.spread is None else self._some_series

    def follow(self, run: Run) -> None:
        """Keep what `result` needs, and a later run will no longer give."""
        if run.iterate.validation_error is not None:
            self.errors[len(run.history) - 1] = run.iterate.validation_error
        if not self.observations._source.is_local:
            # Fetched now, since Ctrl-C may stop a local cluster's workers too.
            _ = self.seen, self.observations._sample, self.series(run)

    def result(self, run: Run) -> Result:
        iterate, held_out = run.iterate, run.iterate.held_out
        return Result(
            self._tensor(iterate),
            run.status,
            run.history,
            iterate.validation_error,
            self._choices(iterate),
            None if held_out is None else self.unit * np.stack([to_numpy(a) for a in held_out]),
            self.observations._sample,
            _series=self.series(run),
            _errors=dict(self.errors),
            _unit=self.unit,
            _baseline_error=iterate.baseline_error,
        )

    def warn_about(self, run: Run) -> None:
        guessed = {mode: self._guessed(mode, run.iterate) for mode in self.seen}
        if slices := [self._name(self.modes[k], mask) for k, mask in guessed.items() if mask.any()]:
            warn(
                f"never observed: {'; '.join(slices)}. Their entries are guessed from the other "
                "slices; add samples there, or drop them from the shape or with where="
            )
        if run.status in (Status.DIVERGED, Status.INTERRUPTED):
            warn(run.status.message)

    def _guessed(self, mode: int, iterate: Iterate) -> np.ndarray:
        """Mark the slices never observed, but for ordinary holes: times that were interpolated."""
        seen, labels = self.seen[mode], self.observations._labels
        guessed = ~seen & _existing(self.domain.transposed(self.modes).where, mode)
        axis = labels and labels.axes[self.modes[mode]]
        if axis and axis.is_time and mode in iterate.choices.get("smooth", ()):
            times = np.arange(axis.size) if axis.coordinates is None else axis.coordinates
            guessed &= (times < times[seen].min()) | (times > times[seen].max())
        return guessed

    def _tensor(self, iterate: Iterate) -> TensorTrain:
        order = iterate.modes or range(len(self.modes))
        blank = {
            position: self.seen[mode]
            for position, mode in enumerate(order)
            if mode in self.seen and mode not in iterate.choices.get("smooth", ())
        }
        cores = scaled(unseen.with_typical_slices(iterate.cores, blank), self.unit)
        modes = [self.modes[mode] for mode in order]
        train = TensorTrain(cores, modes=modes, labels=self.observations._labels)
        spread = iterate.spread and _in_units(iterate.spread, self.unit)
        return train._carrying(self._domain(iterate), spread)

    def _domain(self, iterate: Iterate) -> Domain:
        if not self.takes_floor or iterate.floor is None or np.all(iterate.floor == -np.inf):
            return self.domain
        floor = Domain(np.asarray(np.multiply(iterate.floor, self.unit), np.float64))
        return replace(self.domain, low=floor.transposed(np.argsort(self.modes).tolist()).low)

    def _choices(self, iterate: Iterate) -> Any:
        choices = dict(iterate.choices)
        if "smooth" in choices:
            choices["smooth"] = tuple(sorted(self.modes[mode] for mode in choices["smooth"]))
        if isinstance(choices.get("variables"), int | np.integer):
            choices["variables"] = self.modes[choices["variables"]]
        return choices

    def _name(self, mode: int, slices: np.ndarray) -> str:
        labels = self.observations._labels
        if labels is None:
            return unseen.describe(mode, ~slices)
        return labels.name_slices(mode, np.flatnonzero(slices))


def _in_units(spread: Spread, unit: float) -> Spread:
    """Return the spread of the train times `unit`."""
    knots, log_factors = np.asarray(spread.by_level, np.float64)
    return replace(spread, by_level=np.stack([knots * unit, log_factors + math.log(unit)]))


def _existing(where: np.ndarray | None, mode: int) -> Any:
    """Mark the slices of a mode that hold a cell that exists."""
    return where is None or where.any(tuple(k for k in range(where.ndim) if k != mode))
