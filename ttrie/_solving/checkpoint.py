"""Saving a run as it goes, and taking it up again."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ttrie._arrays import like
from ttrie._solving.checkpoint_file import Snapshot, read, write
from ttrie._solving.driver import Run, follow
from ttrie._solving.problem import Problem, Solver
from ttrie._solving.stopping import Status, reason_to_stop

_DEAD_ENDS = Status.STALLED, Status.RANK_DEFICIENT, Status.NOTHING_PREDICTED
_SHORTEST_PAUSE = 1.0
# Pausing this many times as long as a write took keeps writing to 5% of a run.
_PAUSE_PER_WRITE = 20


class Checkpoint:
    """The file that keeps one call's progress. As a context, it saves the latest state on exit.

    `identity` holds text for each part of the call that must not change, such as the data.
    A part that an older file does not record is not compared.
    """

    def __init__(self, path: Path, identity: Mapping[str, str], problem: Problem) -> None:
        self._path, self._identity, self._problem = path, dict(identity), problem
        self._saved = read(path)
        self._unsaved: Run | None = None
        self._due = -math.inf
        for name, value in self._identity.items():
            if self._saved is not None and self._saved.identity.get(name, value) != value:
                raise ValueError(
                    f"checkpoint {path} is from a run with other {name}; repeat the call that "
                    "wrote it, or give another path or delete the file to start afresh"
                )

    def __enter__(self) -> "Checkpoint":
        return self

    def __exit__(self, *error: Any) -> None:
        self._save()

    def follow(self, solver: Solver) -> Iterator[Run]:
        """Do as `driver.follow`, from the saved run if there is one, and save now and then."""
        if self._saved is None:
            runs = follow(solver, self._problem)
        else:
            runs = _resume(solver, self._problem, self._saved)
        for run in runs:
            self._unsaved = run
            if time.monotonic() >= self._due:
                self._save()
            yield run

    def _save(self) -> None:
        if self._unsaved is None:
            return
        began = time.monotonic()
        write(self._path, Snapshot(self._identity, self._problem.tol, self._unsaved))
        self._unsaved, ended = None, time.monotonic()
        self._due = ended + max(_SHORTEST_PAUSE, _PAUSE_PER_WRITE * (ended - began))


def _resume(solver: Solver, problem: Problem, saved: Snapshot) -> Iterator[Run]:
    """Yield the saved run, judged by the present stopping rules, and then its continuation."""
    iterate, status, history = saved.run
    cores = [like(core, problem.objective.reference) for core in iterate.cores]
    iterate = replace(iterate, cores=cores)
    # A solver that ended by itself would do so again, unless it now has another goal.
    ended = status.converged or status in _DEAD_ENDS
    if not (ended and saved.tol == problem.tol):
        status = reason_to_stop(problem, iterate, history)
    yield Run(iterate, status, history)
    if status is not Status.RUNNING:
        return
    # The solver yields its start first, which has a record already.
    earlier = history[:-1]
    lag = history[-1].seconds - (earlier[-1].seconds if earlier else 0.0)
    for run in follow(solver, replace(problem, init=cores, resumed=iterate), earlier):
        if len(run.history) > len(history):
            history += (run.history[-1]._replace(seconds=run.history[-1].seconds + lag),)
        elif run.status is Status.RUNNING:
            continue
        yield run._replace(history=history)
