"""Checks of the arguments of `complete`."""

import dataclasses
import math
import numbers
import operator
from typing import Any

from ttrie._api.tensor_train import TensorTrain
from ttrie._cores.ranks import Rank, Shape, parse_rank, unknowns
from ttrie._limits import check_memory
from ttrie._solving.problem import Solver
from ttrie._warning import warn

# A solver holds bases, tables and several tangent vectors, each about the size of the cores.
_COPIES_OF_THE_CORES = 16


def number(name: str, value: Any, lowest: int, *, whole: bool = False) -> Any:
    """Return `value` as a Python number, if it is one of at least `lowest`."""
    kind = "an integer" if whole else "a number"
    if isinstance(value, bool) or not isinstance(
        value, numbers.Integral if whole else numbers.Real
    ):
        raise TypeError(f"{name} must be {kind} of at least {lowest}, got {value!r}")
    checked = int(value) if isinstance(value, numbers.Integral) and whole else float(value)
    if math.isnan(checked) or checked < lowest:
        raise ValueError(f"{name} must be {kind} of at least {lowest}, got {value!r}")
    return checked


def with_options(solver: Solver, **options: Any) -> Solver:
    """Set those options that are not None on a solver that has fields of their names."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in getattr(solver, "__dataclass_fields__", ()):
            raise ValueError(
                f'{name}= is not an option of {type(solver).__name__}; use solver="auto"'
            )
    return dataclasses.replace(solver, **given) if given else solver  # type: ignore[type-var]


def along_train(solver: Solver, modes: tuple[int, ...]) -> Solver:
    """Renumber the modes that a solver is to smooth, for an objective in the order `modes`."""
    smooth: Any = getattr(solver, "smooth", None)
    if modes == tuple(sorted(modes)) or not dataclasses.is_dataclass(solver):
        return solver
    try:
        positions = tuple(modes.index(range(len(modes))[operator.index(mode)]) for mode in smooth)
    except (TypeError, IndexError):  # not a list of modes, which is for the solver to judge
        return solver
    return with_options(solver, smooth=positions)


def check_init(init: Any, shape: Shape) -> None:
    if not isinstance(init, TensorTrain):
        raise TypeError(
            f"init must be a TensorTrain, got {type(init).__name__}; "
            "wrap cores as TensorTrain(cores), or pass result.tensor"
        )
    if init.shape != shape:
        raise ValueError(f"init has shape {init.shape} but the data has {shape}; they must agree")


def checked_rank(rank: Any, shape: Shape, samples: int) -> Rank | None:
    """Parse a rank, refuse one whose cores cannot fit, and warn if the samples are too few."""
    parsed = parse_rank(shape, 1 if rank is None else rank)
    count = unknowns(shape, parsed)
    what = f"fitting cores of shape {shape} and rank {max(parsed)}"
    check_memory(count * 8 * _COPIES_OF_THE_CORES, what, "lower the rank or the mode sizes")
    # A single series has an unknown for each entry; its holes get a warning as empty slices.
    if samples < count and math.prod(shape) > max(shape):
        remedy = "lower the rank or add samples" if max(parsed) > 1 else "add samples"
        warn(
            f"{samples} samples cannot determine the {count} unknowns of rank "
            f"{max(parsed)}; {remedy}"
        )
    return None if rank is None else parsed
