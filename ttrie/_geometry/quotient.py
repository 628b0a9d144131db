"""The paper's quotient geometry under the preconditioned metric."""

from dataclasses import dataclass
from functools import cached_property

from ttrie._arrays import Cores
from ttrie._geometry.frame import Frame
from ttrie._geometry.gauge import VerticalSpace
from ttrie._geometry.protocol import Vector


class QuotientPoint(Frame):
    """One representative of a class of trains."""

    @cached_property
    def vertical_space(self) -> VerticalSpace:
        return VerticalSpace(self)


@dataclass(frozen=True)
class Quotient:
    """Trains up to a change of basis at each bond, under the preconditioned metric.

    Tangent vectors are horizontal lifts. See `Geometry` for the methods.
    """

    def point(self, cores: Cores) -> QuotientPoint:
        return QuotientPoint(cores)

    def tensor(self, point: QuotientPoint) -> Cores:
        return point.cores

    def inner(self, point: QuotientPoint, first: Vector, second: Vector) -> float:
        return float(first @ second)

    def gradient(self, point: QuotientPoint, partials: Cores) -> Vector:
        # The cost is constant along the vertical space, so this is already horizontal.
        return point.whiten_partials(partials)

    def lift(self, point: QuotientPoint, vector: Vector) -> Cores:
        return point.unwhiten(vector)

    def vertical(self, point: QuotientPoint, change: Cores) -> Vector:
        """Project a change of the cores onto those that leave the tensor as it is."""
        return point.vertical_space.project(point.whiten(change))

    def horizontal(self, point: QuotientPoint, change: Cores) -> Vector:
        """Project a change of the cores onto the complement of the vertical space."""
        vector = point.whiten(change)
        return vector - point.vertical_space.project(vector)

    def retract(self, point: QuotientPoint, vector: Vector) -> QuotientPoint:
        return self.point([core + step for core, step in zip(point.cores, point.unwhiten(vector))])

    def transport(self, source: QuotientPoint, target: QuotientPoint, vector: Vector) -> Vector:
        return self.horizontal(target, source.unwhiten(vector))
