"""What every solver must satisfy, checked on small problems with known answers."""

import math
import warnings
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttrie._api.complete import complete
from ttrie._api.observations import Observations
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import Cores, device, epsilon, to_numpy
from ttrie._cores.ranks import Shape, capped_rank, rank_of, shape_of
from ttrie._solving.problem import Iterate, Problem, Solver
from ttrie._solving.registry import get_solver
from ttrie._solving.stopping import Status
from ttrie.testing._reference import checking, entries, gaussian_cores, require, require_close

_SHAPE, _RANK, _OBSERVED = (8, 7, 9), 2, 0.7


def check_solver(
    solver: str | Solver, *, asarray: Callable[[np.ndarray], Any] = np.asarray, max_iter: int = 500
) -> None:
    """Check a solver on small problems, and raise `AssertionError` at the first fault.

    It must recover easy tensors of two to four modes, respect weights, precision and `init`,
    repeat itself given the same seed, and survive values that are all zero. Each iterate must
    have the right shape, precision and device, keep within the rank, report its true residual,
    and never be changed afterwards.

    Parameters
    ----------
    solver : str or solver object
        A registered name, or an object with its options.
    asarray : callable
        Moves the NumPy samples to the array library to test, such as `cupy.asarray`.
    max_iter : int
        The iterations allowed for reaching a residual of 1e-4.

    Examples
    --------
    >>> check_solver("rcg-quotient")
    """
    trial = _Trial(get_solver(solver), asarray, max_iter)
    for case, check in _CHECKS.items():
        with checking(solver, case), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            check(trial)


@dataclass(frozen=True)
class _Audited:
    """Passes on another solver's iterates, after checking each."""

    solver: Solver

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status | None]:
        iterates, held = self.solver.iterate(problem), problem.init or []
        while True:
            copies = [to_numpy(core).copy() for core in held]
            try:
                iterate = next(iterates)
            except StopIteration as end:
                require(isinstance(end.value, Status | None), "it may only return a Status")
                return end.value
            kept = map(np.array_equal, copies, map(to_numpy, held))
            require(all(kept), "it changed init or an earlier iterate in place")
            _audit(iterate, problem)
            held = iterate.cores
            yield iterate


def _audit(iterate: Iterate, problem: Problem) -> None:
    require(isinstance(iterate, Iterate), f"it yielded a {type(iterate).__name__}, not an Iterate")
    objective, cores = problem.objective.permuted(iterate.modes or ()), iterate.cores
    require(shape_of(cores) == objective.shape, f"its cores have shape {shape_of(cores)}")
    within = all(bond <= limit for bond, limit in zip(rank_of(cores), problem.rank or ()))
    require(within, f"rank {rank_of(cores)} exceeds {problem.rank}")
    wanted = objective.reference.dtype, device(objective.reference)
    for core in cores:
        found = core.dtype, device(core)
        require(found == wanted, f"a core is {found}, but the samples are {wanted}")
    if not iterate.provisional:
        true = objective.residual(objective.cost(cores))
        close = math.isclose(iterate.residual, true, rel_tol=1e-3, abs_tol=100 * epsilon(cores[0]))
        require(close, f"it reports a residual of {iterate.residual:.3e} where it is {true:.3e}")


@dataclass(frozen=True)
class _Trial:
    solver: Solver
    asarray: Callable[[np.ndarray], Any]
    max_iter: int

    def fit(
        self, cores: Cores, *, dtype: Any = np.float64, spoilt: bool = False, **options: Any
    ) -> Result:
        """Complete a train from most of its entries. Spoilt ones are wrong, with no weight."""
        shape, lots = shape_of(cores), np.random.default_rng(1).random(entries(cores).size)
        (chosen,) = np.nonzero(lots < _OBSERVED + 0.2 * spoilt)
        sound = lots[chosen] < _OBSERVED
        observations = Observations(
            self.asarray(np.stack(np.unravel_index(chosen, shape), axis=1)),
            self.asarray(np.where(sound, entries(cores)[chosen], 9.0).astype(dtype)),
            shape,
            weights=self.asarray(sound.astype(dtype)) if spoilt else None,
        )
        options = {"tol": 1e-4, "max_iter": self.max_iter, "progress": False, **options}
        return complete(observations, _RANK, solver=_Audited(self.solver), **options)

    def recovers(self, shape: Shape = _SHAPE, **options: Any) -> None:
        cores = _truth(shape)
        result = self.fit(cores, **options)
        complaint = f"it ends as {result.status.name} without recovering the tensor"
        require_close(_dense(result), entries(cores), complaint, 1e-2)


def _truth(shape: Shape = _SHAPE) -> Cores:
    return gaussian_cores(shape, capped_rank(shape, _RANK), np.random.default_rng(0))


def _dense(result: Result) -> np.ndarray:
    return to_numpy(result.tensor.full()).ravel()


def _starts_from_init(trial: _Trial) -> None:
    start = [core + 0.1 for core in _truth()]
    first = trial.fit(_truth(), init=TensorTrain(start), max_iter=0)
    require_close(_dense(first), entries(start), "its first iterate is not init")
    trial.recovers(init=TensorTrain(start))


def _repeats(trial: _Trial) -> None:
    first, second = (_dense(trial.fit(_truth(), max_iter=3, seed=5, threads=1)) for _ in range(2))
    require(np.array_equal(first, second), "two runs differ; draw from problem.seed alone")


def _survives_zeros(trial: _Trial) -> None:
    result = trial.fit([0 * core for core in _truth()], max_iter=30)
    require(result.status is not Status.DIVERGED, "an iterate is not finite")


_CHECKS: dict[str, Callable[[_Trial], None]] = {
    "three modes": _Trial.recovers,
    "a matrix": lambda trial: trial.recovers((20, 24)),
    "four modes": lambda trial: trial.recovers((5, 6, 4, 6)),
    "weights": lambda trial: trial.recovers(spoilt=True),
    "float32": lambda trial: trial.recovers(dtype=np.float32),
    "a given start": _starts_from_init,
    "a repeated run": _repeats,
    "values that are all zero": _survives_zeros,
}
