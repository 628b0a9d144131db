"""What the built-in geometries share: points are frames, and vectors are whitened cores."""

from functools import cached_property

from ttrie._arrays import Cores
from ttrie._cores.matrices import product
from ttrie._cores.products import left_unfolding
from ttrie._geometry.connection import MetricDerivative
from ttrie._geometry.frame import Frame
from ttrie._geometry.gauge import VerticalSpace
from ttrie._geometry.protocol import Vector


class TrainPoint(Frame):
    """One representative of a tensor."""

    @cached_property
    def vertical_space(self) -> VerticalSpace:
        return VerticalSpace(self)

    @cached_property
    def metric_derivative(self) -> MetricDerivative:
        return MetricDerivative(self)

    def gauged(self, parts: Cores) -> Vector:
        """Remove from each whitened core what the left-orthogonal core there already spans."""
        free = []
        for basis, part in zip(map(left_unfolding, self.left.bases), map(left_unfolding, parts)):
            free.append(part - basis @ (basis.mT @ part))
        return self.flatten([*free, parts[-1]])

    def horizontal_part(self, vector: Vector) -> Vector:
        return vector - self.vertical_space.project(vector)


class WhitenedGeometry:
    """The part of `Geometry` that does not depend on which whitened vectors count as tangent."""

    def point(self, cores: Cores) -> TrainPoint:
        return TrainPoint(cores)

    def tensor(self, point: TrainPoint) -> Cores:
        return point.cores

    def inner(self, point: TrainPoint, first: Vector, second: Vector) -> float:
        return float(product(first, second))

    def lift(self, point: TrainPoint, vector: Vector) -> Cores:
        return point.unwhiten(vector)
