"""From a user's call to a `Problem`, and its run."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._api.arguments import along_train, check_init, checked_rank, number, with_options
from ttrie._api.domain import within_domain
from ttrie._api.empty_cells import warn_of_empty_cells
from ttrie._api.progress import progress_bar
from ttrie._api.report import Report
from ttrie._api.result import Result
from ttrie._api.resuming import checkpoint_path, identity
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import Cores, adopt, epsilon
from ttrie._cores.growth import widened
from ttrie._cores.orthogonal import normalised, rescaled, rounded
from ttrie._cores.ranks import Rank, capped_rank, rank_of
from ttrie._data.labels.axes import Labels
from ttrie._progress import showing
from ttrie._sampling.domain import Domain
from ttrie._sampling.passes import Engine
from ttrie._sampling.threads import single_threaded_blas
from ttrie._solving.checkpoint import Checkpoint
from ttrie._solving.driver import Run, follow, watch
from ttrie._solving.objective import Objective, normalised_objective
from ttrie._solving.problem import Problem, Solver
from ttrie._solving.registry import get_solver


def complete(
    data: Any,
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
) -> Result:
    """Fit a tensor train to the known entries of a tensor.

    Parameters
    ----------
    data : Observations or array
        The known entries, or any container with holes that `impute` takes.
    rank : int or sequence of int, optional
        One number, capped per bond to what the shape allows; or d - 1 or d + 1 numbers.
    bounds : (low, high), optional
        What fills, predictions and intervals keep within. Each is None, a number, an array that
        broadcasts, or a mapping from labels to those. By default `auto` keeps a variable that is
        never negative at 0 or above; any `bounds`, such as `(None, None)`, replace that.
    where : array of bool, optional
        True at the cells that exist; it broadcasts, by name if labelled. The others, such as
        land in a map of the sea, are neither fitted nor filled.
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
    with showing(progress):
        observations, domain = within_domain(data, bounds, where)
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

    if where is None:
        warn_of_empty_cells(observations)

    engine = Engine(tuned, threads)
    with (
        single_threaded_blas(source.reference),
        progress_bar(progress) as show,
        ExitStack() as stack,
    ):
        objective, unit = normalised_objective(source, engine)
        problem = _problem(objective, observations._labels, domain, modes, rank=bonds, **limits)
        if init is not None and bonds is not None:
            problem = replace(problem, init=_start_from(init, bonds, unit, problem))
        report = Report(problem.objective, unit, modes, observations, domain, bounds is None)
        if path is None:
            runs = follow(algorithm, problem)
        else:
            keeper = Checkpoint(path, identity(source, algorithm, problem, init), problem)
            runs = stack.enter_context(keeper).follow(algorithm)

        def observe(run: Run) -> bool:
            show(run)
            report.follow(run)
            return callback is not None and bool(callback(report.result(run)))

        run = watch(runs, observe)
    report.warn_about(run)
    return report.result(run)


def _problem(
    objective: Objective,
    labels: Labels | None,
    domain: Domain,
    modes: tuple[int, ...],
    **given: Any,
) -> Problem:
    """Pose the problem whose mode k is the user's mode `modes[k]`."""
    axes = [labels.axes[mode] for mode in modes if labels]
    return Problem(
        objective.permuted(modes),
        ordered=tuple(axis.ordered for axis in axes),
        coordinates=tuple(axis.coordinates for axis in axes),
        where=domain.transposed(modes).where,
        **given,
    )


def _start_from(init: TensorTrain, rank: Rank, unit: float, problem: Problem) -> Cores:
    """Bring a user's train to the objective's units, to `rank`, and into a safe gauge."""
    cores, log_scale = normalised([adopt(core, problem.objective.reference) for core in init.cores])
    cores = rescaled(cores, log_scale - math.log(unit))
    if rank_of(cores) == rank and log_scale > -math.inf:
        return cores
    return widened(rounded(cores, rank), rank, np.random.default_rng(problem.seed), 1e-3)
