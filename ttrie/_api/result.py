"""What a completion returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ttrie._api.tensor_train import TensorTrain
from ttrie._solving.stopping import Record, Status


@dataclass(frozen=True)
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
    choices : mapping
        What the solver chose by itself.
    """

    tensor: TensorTrain
    status: Status
    history: tuple[Record, ...] = field(repr=False)
    validation_error: float | None = None
    choices: Mapping[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether the run reached `tol` or a stationary point, rather than a limit."""
        return self.status.converged

    @property
    def iterations(self) -> int:
        """The number of iterations after the start."""
        return len(self.history) - 1
