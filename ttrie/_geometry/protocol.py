"""What an algorithm may ask of a geometry."""

from typing import Any, Protocol, TypeAlias, runtime_checkable

from ttrie._arrays import Array, Cores

Point: TypeAlias = Any
"""Whatever a geometry keeps about one tensor."""

Vector: TypeAlias = Array
"""A tangent vector. Those at one point can be added, negated and multiplied by floats."""


@runtime_checkable
class Geometry(Protocol):
    """A Riemannian structure on the tensors of one shape and rank."""

    def point(self, cores: Cores) -> Point:
        """Return the point that a train stands for."""

    def tensor(self, point: Point) -> Cores:
        """Return the cores of a point. `gradient` and `lift` refer to these."""

    def inner(self, point: Point, first: Vector, second: Vector) -> float:
        """Return the metric's product of two tangent vectors."""

    def gradient(self, point: Point, partials: Cores) -> Vector:
        """Return the Riemannian gradient, given the partial derivatives by the cores."""

    def lift(self, point: Point, vector: Vector) -> Cores:
        """Return a change of the cores that moves the tensor along `vector`."""

    def retract(self, point: Point, vector: Vector) -> Point:
        """Return the point reached by a step along `vector`."""

    def transport(self, source: Point, target: Point, vector: Vector) -> Vector:
        """Carry a tangent vector at `source` to `target`."""
