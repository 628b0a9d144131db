"""Finding solvers through their entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from ttrie._solving.problem import Solver

_GROUP = "ttrie.solvers"


def available_solvers() -> list[str]:
    """Return the names of all registered solvers, without loading any.

    Examples
    --------
    >>> "rcg-quotient" in available_solvers()
    True
    """
    return sorted({entry.name for entry in entry_points(group=_GROUP)})


def get_solver(solver: str | Solver) -> Solver:
    """Return the solver registered under a name, or a solver object as it is.

    Examples
    --------
    >>> get_solver("rgd-embedded")
    GradientDescent(geometry=Embedded(retraction='svd'))
    """
    if isinstance(solver, str):
        return _load(solver)
    if isinstance(solver, type) or not isinstance(solver, Solver):
        raise TypeError(
            "solver must be a registered name or an instance with an iterate method, "
            f"got {solver!r}; the names are {', '.join(available_solvers())}"
        )
    return solver


@cache  # scanning the installed distributions takes longer than a small solve
def _load(name: str) -> Solver:
    entries = list(entry_points(group=_GROUP, name=name))
    if not entries:
        raise ValueError(f"solver {name!r} is unknown; use one of {', '.join(available_solvers())}")
    if len(entries) > 1:
        rivals = " and ".join(map(_origin, entries))
        raise ValueError(f"solver {name!r} is registered by {rivals}; uninstall all but one")
    try:
        target = entries[0].load()
        return get_solver(target() if isinstance(target, type) else target)
    except (Exception, SystemExit) as error:  # a plugin may call sys.exit on import
        raise ImportError(
            f"solver {name!r} from {_origin(entries[0])} failed to load ({error!r}); "
            "repair or uninstall that plugin"
        ) from error


def _origin(entry: EntryPoint) -> str:
    return f"{entry.dist.name} ({entry.value})" if entry.dist else entry.value
