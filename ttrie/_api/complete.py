"""From a user's call to a `Problem`, and from its run back to a `Result`."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ttrie._api.arguments import (
    along_train,
    check_init,
    checked_rank,
    number,
    warn,
    with_options,
)
from ttrie._api.observations import Observations, as_observations
from ttrie._api.progress import progress_bar
from ttrie._api.result import Result
from ttrie._api.resuming import checkpoint_path, identity
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import Cores, adopt, epsilon, to_numpy
from ttrie._cores.growth import widened
from ttrie._cores.orthogonal import normalised, rescaled, rounded
from ttrie._cores.products import scaled
from ttrie._cores.ranks import Rank, capped_rank, rank_of
from ttrie._sampling.passes import Engine
from ttrie._solving import unseen
from ttrie._solving.checkpoint import Checkpoint
from ttrie._solving.driver import Run, follow, watch
from ttrie._solving.objective import Objective, normalised_objective
from ttrie._solving.problem import Problem, Solver
from ttrie._solving.registry import get_solver
from ttrie._solving.stopping import Status


def complete(
    data: Any,
    rank: int | Sequence[int] | None = None,
    *,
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
) -> Result:
    """Fit a tensor train to the known entries of a tensor.

    Parameters
    ----------
    data : Observations or array
        The known entries, or a dense array whose holes are NaN or masked.
    rank : int or sequence of int, optional
        One number, capped per bond to what the shape allows; or d - 1 or d + 1 numbers.
    solver : str or solver object
        One of `available_solvers()`, or an object that carries its own options.
    init : TensorTrain, optional
        Where to start. Its rank is used unless `rank` is given.
    tol : float, optional
        Stop at this relative residual on the observed entries. By default 1e-10, or 1e-5 for
        float32.
    max_iter : int
        Stop after this many iterations.
    seed : int
        The same seed and number of threads give the same bits.
    callback : callable, optional
        Receives the `Result` so far at the start and after each iteration, and may return True
        to stop.
    progress : bool, optional
        Whether to show a progress bar. By default, on long runs in a terminal or notebook.
    smooth : bool or sequence of int, optional
        The modes along which neighbouring slices are alike: all, none, or those listed. By
        default `auto` smooths where that predicts held-out entries better.
    loss : {"squared", "huber"}, optional
        Give "huber" if some values are outliers. By default "squared".
    time_limit : float, optional
        Return the best fit so far after this many seconds.
    checkpoint : path, optional
        A file that keeps the progress. If it exists, the run goes on from it; the data and the
        arguments must then be the same, except for `tol`, `max_iter` and `time_limit`.
    threads : int, optional
        Threads for the passes over NumPy samples. By default all cores, or `NUMBA_NUM_THREADS`;
        on Dask, one for each task.
    tuned : bool
        False selects the portable passes, which use the array API alone.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np
    >>> table = np.outer([1.0, 2.0, 3.0], [1.0, 10.0, 100.0])
    >>> table[1, 1] = np.nan
    >>> result = complete(table, rank=1)
    >>> result.converged, result.tensor.at([[1, 1]]).round(3)
    (True, array([20.]))
    """
    seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0)
    limits = {
        "deadline": time.monotonic() + seconds,
        "max_iter": number("max_iter", max_iter, 0, whole=True),
        "seed": number("seed", seed, 0, whole=True),
    }
    threads = None if threads is None else number("threads", threads, 1, whole=True)
    path = None if checkpoint is None else checkpoint_path(checkpoint)
    algorithm = with_options(get_solver(solver), smooth=smooth, loss=loss)
    observations = as_observations(data)
    source = observations._source
    default_tol = 1e-10 if epsilon(source.reference) < 1e-10 else 1e-5
    limits["tol"] = default_tol if tol is None else number("tol", tol, 0)

    modes = tuple(range(len(source.shape)))
    if init is not None:
        check_init(init, source.shape)
        modes = init.modes
        algorithm = along_train(algorithm, modes)
    shape = tuple(source.shape[mode] for mode in modes)
    if rank is None and init is not None:
        rank = capped_rank(shape, init.rank)
    bonds = checked_rank(rank, shape, source.size)

    engine = Engine(tuned, threads or (None if source.is_local else 1))
    objective, unit = normalised_objective(source, engine)
    ordered = tuple(observations._ordered[mode] for mode in modes if observations._ordered)
    problem = Problem(objective.permuted(modes), bonds, ordered=ordered, **limits)
    if init is not None and bonds is not None:
        problem = replace(problem, init=_start_from(init, bonds, unit, problem))
    report = _Report(problem.objective, unit, modes, observations)

    with progress_bar(progress) as show, ExitStack() as stack:
        if path is None:
            runs = follow(algorithm, problem)
        else:
            keeper = Checkpoint(path, identity(source, algorithm, problem, init), problem)
            runs = stack.enter_context(keeper).follow(algorithm)

        def observe(run: Run) -> bool:
            show(run)
            if not source.is_local:
                # Fetched now, since Ctrl-C may stop a local cluster's workers too.
                _ = report.seen, observations._sample
            return callback is not None and bool(callback(report.result(run)))

        run = watch(runs, observe)
    report.warn_about(run)
    return report.result(run)


def _start_from(init: TensorTrain, rank: Rank, unit: float, problem: Problem) -> Cores:
    """Bring a user's train to the objective's units, to `rank`, and into a safe gauge."""
    cores, log_scale = normalised([adopt(core, problem.objective.reference) for core in init.cores])
    cores = rescaled(cores, log_scale - math.log(unit))
    if rank_of(cores) == rank and log_scale > -math.inf:
        return cores
    return widened(rounded(cores, rank), rank, np.random.default_rng(problem.seed), 1e-3)


@dataclass
class _Report:
    """Puts runs on one objective in the user's terms."""

    objective: Objective
    unit: float
    modes: tuple[int, ...]
    observations: Observations

    @cached_property
    def seen(self) -> dict[int, np.ndarray]:
        """Which slices were observed, for those of the objective's modes where not all were."""
        masks = [weights > 0 for weights in self.objective.slice_weights()]
        return {mode: mask for mode, mask in enumerate(masks) if not mask.all()}

    def result(self, run: Run) -> Result:
        iterate = run.iterate
        order = iterate.modes or range(len(self.modes))
        blank = {
            position: self.seen[mode]
            for position, mode in enumerate(order)
            if mode in self.seen and mode not in iterate.choices.get("smooth", ())
        }
        cores = scaled(unseen.with_typical_slices(iterate.cores, blank), self.unit)
        modes, held_out = [self.modes[mode] for mode in order], iterate.held_out
        choices = dict(iterate.choices)
        if "smooth" in choices:
            choices["smooth"] = tuple(sorted(self.modes[mode] for mode in choices["smooth"]))
        return Result(
            TensorTrain(cores, modes=modes, labels=self.observations._labels),
            run.status,
            run.history,
            iterate.validation_error,
            choices,
            None if held_out is None else self.unit * np.stack([to_numpy(a) for a in held_out]),
            self.observations._sample,
        )

    def warn_about(self, run: Run) -> None:
        if self.seen:
            slices = "; ".join(self._name_unseen(self.modes[k], m) for k, m in self.seen.items())
            warn(
                f"never observed: {slices}. Their entries are guessed from the other slices; "
                "add samples there, or drop them from the shape"
            )
        if run.status in (Status.DIVERGED, Status.INTERRUPTED):
            warn(run.status.message)

    def _name_unseen(self, mode: int, seen: np.ndarray) -> str:
        labels = self.observations._labels
        if labels is None:
            return unseen.describe(mode, seen)
        return labels.name_slices(mode, np.flatnonzero(~seen))
