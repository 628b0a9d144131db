"""The paper's quotient geometry under the preconditioned metric."""

from dataclasses import dataclass
from typing import Literal

from ttrie._arrays import Cores
from ttrie._geometry.protocol import Vector
from ttrie._geometry.whitened import TrainPoint, WhitenedGeometry
from ttrie._native.replay import replayed


@dataclass(frozen=True)
class Quotient(WhitenedGeometry):
    """Trains up to a change of basis at each bond, under the preconditioned metric.

    Tangent vectors are horizontal lifts. See `Geometry` for the methods that it requires.

    Parameters
    ----------
    projection : {"orthogonal", "sweep"}
        How `transport` makes a vector horizontal. "orthogonal" is the paper's projection, which
        solves a system over all bonds. "sweep" is an oblique one at a fraction of the cost.

    Examples
    --------
    >>> import numpy as np
    >>> geometry, cores = Quotient(), [np.ones((1, 2, 1)), np.ones((1, 3, 1))]
    >>> point = geometry.point(cores)
    >>> rescaling = geometry.horizontal(point, [cores[0], -cores[1]])
    >>> round(geometry.inner(point, rescaling, rescaling), 12)
    0.0
    """

    projection: Literal["orthogonal", "sweep"] = "orthogonal"

    def __post_init__(self) -> None:
        if self.projection not in ("orthogonal", "sweep"):
            raise ValueError(f'projection must be "orthogonal" or "sweep", got {self.projection!r}')

    def gradient(self, point: TrainPoint, partials: Cores) -> Vector:
        # The cost is constant along the vertical space, so this is already horizontal.
        return point.whiten_partials(partials)

    def vertical(self, point: TrainPoint, change: Cores) -> Vector:
        """Project a change of the cores onto those that leave the tensor as it is."""
        return point.vertical_space.project(point.whiten(change))

    def horizontal(self, point: TrainPoint, change: Cores) -> Vector:
        """Project a change of the cores onto the complement of the vertical space."""
        return point.horizontal_part(point.whiten(change))

    def retract(self, point: TrainPoint, vector: Vector) -> TrainPoint:
        return self.point(_stepped(point, vector))

    def transport(self, source: TrainPoint, target: TrainPoint, vector: Vector) -> Vector:
        if self.projection == "sweep":
            return _swept(source, target, vector)
        return self.horizontal(target, source.unwhiten(vector))

    def precondition(self, point: TrainPoint, vector: Vector) -> Vector:
        """Apply the inverse that the Gauss-Newton operator would have if all entries were known.

        That undoes the overlap between changes to different cores, which the metric ignores. The
        result is a lift that `lift` and `retract` take, but not the horizontal one.
        """
        return _without_overlap(point, vector)

    def connection(
        self, point: TrainPoint, direction: Vector, value: Vector, slope: Cores
    ) -> Vector:
        """Return the covariant derivative along `direction` of a horizontal vector field.

        The field is `value` here, and `slope` is the plain derivative of its `lift`.
        """
        metric = point.metric_derivative
        zeta = metric.along(direction, value) + metric.along(value, direction)
        zeta = zeta - metric.between(direction, value)
        return point.horizontal_part(point.whiten(slope) + zeta / 2)

    def hessian(
        self, point: TrainPoint, direction: Vector, gradient: Vector, slope: Cores
    ) -> Vector:
        """Apply the Riemannian Hessian, which is the connection applied to the gradient.

        `slope` is the derivative of the partial derivatives along the `lift` of `direction`.
        """
        metric = point.metric_derivative
        # The gradient holds the metric's inverse, whose derivative flips the first term of ζ.
        bend = metric.along(gradient, direction) - metric.along(direction, gradient)
        bend = bend - metric.between(direction, gradient)
        return point.horizontal_part(point.whiten_partials(slope) + bend / 2)


@replayed
def _stepped(point: TrainPoint, vector: Vector) -> Cores:
    return [core + step for core, step in zip(point.cores, point.unwhiten(vector))]


@replayed
def _swept(source: TrainPoint, target: TrainPoint, vector: Vector) -> Vector:
    return target.vertical_space.balanced(target.whiten(source.unwhiten(vector)))


@replayed
def _without_overlap(point: TrainPoint, vector: Vector) -> Vector:
    return point.gauged(point.split(vector))
