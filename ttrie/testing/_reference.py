"""Dense computations that the checks compare against, and how a failure is reported."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import numpy as np

from ttrie._arrays import Cores
from ttrie._cores.ranks import Rank, Shape


def gaussian_cores(shape: Shape, rank: Rank, rng: np.random.Generator) -> list[np.ndarray]:
    return [rng.standard_normal(sizes) for sizes in zip(rank, shape, rank[1:])]


def entries(cores: Cores) -> np.ndarray:
    return reduce(lambda left, core: np.tensordot(left, core, axes=1), cores).ravel()


def slope(cores: Cores, change: Cores) -> np.ndarray:
    """Return the derivative of all entries along a change of the cores."""
    terms = [entries([*cores[:k], part, *cores[k + 1 :]]) for k, part in enumerate(change)]
    return np.sum(terms, axis=0)


def jacobians(cores: Cores) -> list[np.ndarray]:
    """Return, per core, the derivative of all entries: shaped like the core, plus one axis."""
    result = []
    for k, core in enumerate(cores):
        units = np.eye(core.size).reshape(-1, *core.shape)
        rows = [entries([*cores[:k], unit, *cores[k + 1 :]]) for unit in units]
        result.append(np.reshape(rows, (*core.shape, -1)))
    return result


def require(condition: object, complaint: str) -> None:
    """Assert, even under `python -O`."""
    if not condition:
        raise AssertionError(complaint)


def require_close(actual: object, expected: object, complaint: str, tol: float = 1e-8) -> None:
    gap = np.linalg.norm(np.subtract(actual, expected))  # type: ignore[call-overload]
    size = np.linalg.norm(np.asarray(expected))
    require(gap <= tol * size, f"{complaint} (off by {gap:.1e} in {size:.1e})")


@contextmanager
def checking(subject: object, case: str) -> Iterator[None]:
    """Name the subject and the case in whatever goes wrong."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, AssertionError) else repr(error)
        raise AssertionError(f"{subject!r} fails on {case}: {cause}") from error
