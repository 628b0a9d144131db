"""The points of the sweeps, and a workload made ready for timing on one path."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import ttrie
from asv_bench.workloads import Workload
from ttrie._cores.orthogonal import normalised, rescaled
from ttrie._cores.products import scaled
from ttrie._sampling.passes import Engine
from ttrie._solving.objective import normalised_objective
from ttrie.plugin import Iterate, Problem, get_solver, like

CENTRE = {"d": 5, "n": 64, "samples": 50_000, "r": 8}
SWEEPS = {
    "d": (3, 4, 8, 16, 32, 64),
    "n": (10, 30, 100, 1000, 3000, 10_000),
    "samples": (10_000, 30_000, 100_000, 1_000_000, 3_000_000, 10_000_000),
    "r": (2, 4, 8, 16, 32, 64),
}
SOLVERS = tuple(
    f"{algorithm}-{geometry}"
    for geometry in ("quotient", "embedded")
    for algorithm in ("rgd", "rcg", "rgn", "rtr")
)
# Left to themselves, second-order methods would do a different amount of work at each point.
INNER_STEPS = 3
_DISTANCE = 0.01
_DASK_CHUNKS = 4


def sweep_point(axis: str, value: int) -> Workload:
    sizes = {**CENTRE, axis: value}
    return Workload((sizes["n"],) * sizes["d"], sizes["r"], sizes["samples"])


class Case:
    """Samples on one path ("tuned", "portable", "dask" or "cupy"), and cores near the truth."""

    def __init__(
        self,
        truth: ttrie.TensorTrain,
        indices: np.ndarray,
        values: np.ndarray,
        path: str = "tuned",
        threads: int = 1,
    ) -> None:
        self.truth, self.indices, self.values = truth, indices, values
        self._path, self._engine = path, Engine(path != "portable", threads)

    def on(self, path: str = "tuned", threads: int = 1) -> "Case":
        """Return the same samples on another path, with nothing checked or planned yet."""
        return Case(self.truth, self.indices, self.values, path, threads)

    def observations(self) -> ttrie.Observations:
        return ttrie.Observations(self._put(self.indices), self._put(self.values), self.truth.shape)

    @cached_property
    def _normalised(self) -> Any:
        return normalised_objective(self.observations()._source, self._engine)

    @property
    def objective(self) -> Any:
        return self._normalised[0]

    @property
    def unit(self) -> float:
        """What the objective divides the values by."""
        return self._normalised[1]

    @cached_property
    def start(self) -> list[Any]:
        """Cores about 1% from the truth, in the objective's units."""
        rng, spread = np.random.default_rng(1), _DISTANCE / len(self.truth.shape) ** 0.5
        cores = [core + spread * rng.standard_normal(core.shape) for core in self.truth.cores]
        cores = rescaled(*normalised(scaled(cores, 1 / self.unit)))
        return [like(np.ascontiguousarray(core), self.objective.reference) for core in cores]

    def iterates(self, name: str, start: Any = None) -> Iterator[Iterate]:
        """Return a solver's iterates after the first step, which lacks the transport."""
        solver: Any = get_solver(name)
        if hasattr(solver, "max_inner"):
            solver = replace(solver, max_inner=INNER_STEPS)
        iterates = solver.iterate(Problem(self.objective, self.truth.rank, start or self.start))
        next(iterates)
        next(iterates)
        return iterates

    def _put(self, array: np.ndarray) -> Any:
        if self._path == "dask":
            import dask.array

            rows = -(-len(array) // _DASK_CHUNKS)
            return dask.array.from_array(array, (rows, *array.shape[1:]), name=False)
        if self._path == "cupy":
            import cupy

            return cupy.asarray(array)
        return array
