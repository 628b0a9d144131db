"""A point with its cost and gradient, and the steps that lead from one to the next."""

import math
from functools import cached_property
from typing import Any

from ttrie.plugin import Array, Geometry, Iterate, Objective, epsilon

_SHRINK = 0.5
_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 40


class Position:
    """A point of a geometry, evaluated by one pass over the samples."""

    def __init__(self, objective: Objective, geometry: Geometry, point: Any) -> None:
        self.objective, self.geometry, self.point = objective, geometry, point
        self.cores = geometry.tensor(point)
        # Most trial points are accepted, so fetching the gradient now saves a second pass.
        self.cost, self.partials = objective.cost_gradient(self.cores)
        self.residual = objective.residual(self.cost)

    @cached_property
    def epsilon(self) -> float:
        return epsilon(self.cores[0])

    @cached_property
    def gradient(self) -> Array:
        return self.geometry.gradient(self.point, self.partials)

    def inner(self, first: Array, second: Array) -> float:
        return self.geometry.inner(self.point, first, second)

    def norm(self, vector: Array) -> float:
        return math.sqrt(self.inner(vector, vector))

    def curvature(self, vector: Array) -> float:
        """Return the second derivative along `vector` of the cost with linearised entries."""
        return self.objective.curvature(self.cores, self.geometry.lift(self.point, vector))

    def gauss_newton(self, vector: Array) -> Array:
        """Apply the Hessian of the cost with linearised entries."""
        partials = self.objective.gauss_newton(self.cores, self.geometry.lift(self.point, vector))
        return self.geometry.gradient(self.point, partials)

    def fetch(self, source: "Position", vector: Array) -> Array:
        """Transport a tangent vector here from `source`."""
        return self.geometry.transport(source.point, self.point, vector)

    def moved(self, vector: Array) -> "Position":
        return Position(self.objective, self.geometry, self.geometry.retract(self.point, vector))

    def backtrack(self, direction: Array, step: float) -> "tuple[Position, float] | None":
        """Shrink `step` until Armijo's condition holds; return None if it never does."""
        slope = self.inner(self.gradient, direction)
        for _ in range(_MAX_BACKTRACKS if 0 < step < math.inf else 0):
            trial = self.moved(step * direction)
            if trial.cost < self.cost + _SUFFICIENT_DECREASE * step * slope:
                return trial, step
            step *= _SHRINK
        return None

    def report(self, step: float | None = None) -> Iterate:
        return Iterate(self.cores, self.residual, self.norm(self.gradient), step)
