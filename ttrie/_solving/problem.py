"""What a solver is given, and what it gives back."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ttrie._arrays import Array, Cores
from ttrie._cores.ranks import Rank
from ttrie._cores.spread import Spread
from ttrie._solving.objective import Objective
from ttrie._solving.start import default_start


@dataclass(frozen=True)
class Problem:
    """One task for a solver. A wrapper makes its own with `dataclasses.replace`.

    Attributes
    ----------
    objective : Objective
        The samples, as passes.
    rank : tuple of int or None
        The d + 1 ranks asked for, if any.
    init : sequence of arrays or None
        Cores to start from, in the objective's units.
    seed : int
        The seed of all random choices.
    tol, max_iter, min_change, deadline
        When `solve` stops: at this relative residual, after this many iterations, at this
        relative change of the residual, or at this reading of `time.monotonic`.
    ordered : tuple of bool or None
        Per mode, whether its slices are known to have an order; empty or None where unknown.
    resumed : Iterate or None
        The last iterate of an interrupted run of the same call. `init` holds its cores.
    coordinates : tuple of NumPy array or None
        Per mode, where its slices lie: float64 times in seconds, or positions, in any order and
        spacing. Empty or None where unknown.
    where : NumPy array of bool, or None
        The cells that exist, with one axis per mode, each of that mode's size or of size 1.
        The others hold no samples, and are not holes.
    """

    objective: Objective
    rank: Rank | None = None
    init: Cores | None = None
    seed: int = 0
    tol: float = 0.0
    max_iter: int = 500
    min_change: float = 0.0
    deadline: float = math.inf
    ordered: tuple[bool | None, ...] = ()
    resumed: "Iterate | None" = None
    coordinates: tuple[np.ndarray | None, ...] = ()
    where: np.ndarray | None = None

    def start(self) -> Cores:
        """Return `init`, or else the default start of the rank asked for."""
        if self.init is not None:
            return self.init
        if self.rank is None:
            raise ValueError(
                'this solver needs a rank; give rank= or init=, or use solver="auto", '
                "which chooses one"
            )
        return default_start(self.objective, self.rank, self.seed)


@dataclass(frozen=True)
class Iterate:
    """A solver's answer so far.

    Attributes
    ----------
    cores : sequence of arrays
        The train, in the objective's units.
    residual : float
        Its relative residual.
    gradient_norm, step : float or None
        The norm of the Riemannian gradient, and the step that led here, where they exist.
    modes : tuple of int or None
        The mode that each core stands for, if the solver reordered them.
    validation_error : float or None
        The relative error on held-out entries, if there are any.
    held_out : pair of arrays or None
        Some held-out values and their predictions, from `Objective.comparison`, for plots.
    choices : mapping
        What the solver chose by itself, as JSON-like values. The modes listed under "smooth"
        keep the solver's own estimate of slices that were never observed.
    provisional : bool
        True while a wrapper is still searching: then only a limit stops the run, never the
        residual or the gradient.
    floor : NumPy array or None
        A lower bound for fills, which holds unless the user gives `bounds`: 0 or minus infinity,
        shaped like `Problem.where`, in the objective's order of modes.
    spread : Spread or None
        The size of the errors, in the objective's units, for `TensorTrain.interval`.
    baseline_error : float or None
        What `validation_error` is for plain slice means.
    state : mapping
        Whatever else the solver needs to go on from here: JSON-like values and NumPy arrays.
        A checkpoint keeps it, and hands it back in `Problem.resumed`.
    """

    cores: Cores
    residual: float
    gradient_norm: float | None = None
    step: float | None = None
    modes: tuple[int, ...] | None = None
    validation_error: float | None = None
    held_out: tuple[Array, Array] | None = None
    choices: Mapping[str, Any] = field(default_factory=dict)
    provisional: bool = False
    floor: np.ndarray | None = None
    spread: Spread | None = None
    baseline_error: float | None = None
    state: Mapping[str, Any] = field(default_factory=dict)


@runtime_checkable
class Solver(Protocol):
    """An algorithm: a frozen dataclass of options with one generator."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        """Yield the start, then one iterate per iteration, for as long as there is progress.

        A generator that ends may return a `Status`; otherwise it counts as stalled.
        """
