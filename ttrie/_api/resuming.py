"""Which file keeps a call's progress, and which later calls may go on from it."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import to_numpy
from ttrie._sampling.digest import digest
from ttrie._sampling.source import Source
from ttrie._solving.problem import Problem, Solver


def checkpoint_path(checkpoint: Any) -> Path:
    """Refuse a path that cannot be written before any work is done, rather than after it."""
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f'checkpoint must be a path such as "fit.ckpt", got {checkpoint!r}')
    path = Path(checkpoint).expanduser().absolute()
    if path.is_dir():
        raise IsADirectoryError(f"checkpoint {path} is a folder; give the name of a file in it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of checkpoint {path} does not exist; create it first")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder of checkpoint {path} is read-only; choose another")
    return path


def identity(
    source: Source, solver: Solver, problem: Problem, init: TensorTrain | None
) -> dict[str, str]:
    """Describe what a call must share with an earlier one to go on from its checkpoint."""
    start = hashlib.sha256(b"" if init is None else repr((init.rank, init.modes)).encode())
    for core in () if init is None else init.cores:
        start.update(to_numpy(core).tobytes())
    return {
        "cells (where=)": _hashed([problem.where]),
        "data": digest(source),
        "order of the labels": repr(problem.ordered),
        "coordinates": _hashed(problem.coordinates),
        "rank": repr(problem.rank),
        "solver or options": _described(solver),
        "seed": repr(problem.seed),
        "init": start.hexdigest(),
    }


def _hashed(arrays: Sequence[np.ndarray | None]) -> str:
    summary = hashlib.sha256()
    for place, array in enumerate(arrays):
        if array is not None:
            summary.update(repr((place, array.shape)).encode() + array.tobytes())
    return summary.hexdigest()


def _described(value: Any) -> str:
    """Do as `repr` without defaults, so that a release can add an option and keep old files."""
    if isinstance(value, type) or not dataclasses.is_dataclass(value):
        # Addresses in memory differ from one process to the next.
        return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))
    options = []
    for field in dataclasses.fields(value):
        factory = field.default_factory
        default = factory() if callable(factory) else field.default
        if field.repr and (text := _described(getattr(value, field.name))) != _described(default):
            options.append(f"{field.name}={text}")
    return f"{type(value).__qualname__}({', '.join(options)})"
