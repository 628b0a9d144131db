"""Why a run ends."""

import time
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from ttrie._arrays import epsilon
from ttrie._cores.ranks import Rank
from ttrie._solving.problem import Iterate, Problem

# A start of the user's own would end the default's search, so that is not advised.
_GOING_ON = "With checkpoint=, a repeated call goes on from where the last one stopped."


class Status(Enum):
    """Why a run ended. `message` says it in words, with what to try next."""

    CONVERGED = "The residual reached tol."
    STATIONARY = (
        "The fit settled with a residual above tol. That is expected of noisy data; "
        "otherwise try a higher rank, another seed or more samples."
    )
    MAX_ITER = "The run used up max_iter. Raise it. " + _GOING_ON
    TIME_LIMIT = "The run used up time_limit. Raise it. " + _GOING_ON
    STALLED = (
        "No step lowered the residual any further. Raise tol if it is near the precision "
        "of the values; otherwise try a lower rank or another solver."
    )
    RANK_DEFICIENT = (
        "No step lowered the residual, since the train is of a lower rank than was asked for. "
        "Fit again with a lower rank, such as that of result.tensor.round(tol=1e-3)."
    )
    NOTHING_PREDICTED = (
        "No rank that was tried predicts the held-out entries better than zero does. "
        "The samples are too few or too noisy, or the tensor is not of low rank."
    )
    DIVERGED = (
        "An iterate was not finite, so this is the one before it. "
        "Try a lower rank, another start or a damped solver."
    )
    STOPPED = "The callback stopped the run. Repeat the call to finish it. " + _GOING_ON
    INTERRUPTED = "The run was interrupted. Repeat the call to finish it. " + _GOING_ON
    RUNNING = "The run is still going. Return True from the callback to stop it."

    @property
    def message(self) -> str:
        return self.value

    @property
    def converged(self) -> bool:
        """Whether the run ended at a solution, rather than at a limit or a failure."""
        return self in (Status.CONVERGED, Status.STATIONARY)


class Record(NamedTuple):
    """One line of a run's history."""

    residual: float
    gradient_norm: float | None
    step: float | None
    rank: Rank
    seconds: float


def reason_to_stop(problem: Problem, iterate: Iterate, history: Sequence[Record]) -> Status:
    """Return why the run ends at `iterate`, the last of `history`, or `Status.RUNNING`."""
    if not iterate.provisional:
        if iterate.residual <= problem.tol:
            return Status.CONVERGED
        if _is_stationary(problem, iterate, history):
            return Status.STATIONARY
    if len(history) > problem.max_iter:
        return Status.MAX_ITER
    return Status.TIME_LIMIT if time.monotonic() >= problem.deadline else Status.RUNNING


def _is_stationary(problem: Problem, iterate: Iterate, history: Sequence[Record]) -> bool:
    # A step gains about (gradient / residual)² of the cost, which soon drowns in rounding.
    flat = epsilon(iterate.cores[0]) ** 0.4
    if iterate.gradient_norm is not None and iterate.gradient_norm <= flat * iterate.residual:
        return True
    # A step of zero is a rejected trial, which says nothing about the landscape.
    if len(history) < 2 or iterate.step == 0:
        return False
    smallest = max(problem.min_change, flat**2 if iterate.gradient_norm is None else 0.0)
    before = history[-2].residual
    return abs(iterate.residual - before) < smallest * before
