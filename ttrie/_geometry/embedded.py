"""The tensors of one rank as a submanifold of all tensors, under the Frobenius metric.

With U the left-orthogonal cores and V the right-orthogonal ones, a tangent vector is the sum over
k of the trains U ... U Δ_k V ... V. The Δ_k are the frame's whitened cores. Requiring U_kᵀ Δ_k = 0
for all but the last makes the terms orthogonal, so the metric is again a dot product.
"""

import math
from dataclasses import dataclass
from typing import Literal

from ttrie._arrays import Array, Cores, eye, zeros
from ttrie._cores.orthogonal import rounded
from ttrie._cores.products import left_unfolding, right_unfolding, times_left, times_right
from ttrie._cores.ranks import rank_of
from ttrie._geometry.protocol import Vector
from ttrie._geometry.quotient import Quotient
from ttrie._geometry.whitened import TrainPoint, WhitenedGeometry
from ttrie._native.replay import replayed


@dataclass(frozen=True)
class Embedded(WhitenedGeometry):
    """The embedded geometry: gauged tangent spaces, and transport by orthogonal projection.

    See `Geometry` for the methods.

    Parameters
    ----------
    retraction : {"svd", "cores"}
        "svd" truncates the sum of tensor and step by TT-SVD. "cores" adds the step's horizontal
        lift to the cores, which makes undamped Gauss-Newton the same in both geometries.

    Examples
    --------
    >>> from ttrie_solvers import ConjugateGradient
    >>> ConjugateGradient(Embedded())
    ConjugateGradient(geometry=Embedded(retraction='svd'))
    """

    retraction: Literal["svd", "cores"] = "svd"

    def __post_init__(self) -> None:
        if self.retraction not in ("svd", "cores"):
            raise ValueError(f'retraction must be "svd" or "cores", got {self.retraction!r}')

    def gradient(self, point: TrainPoint, partials: Cores) -> Vector:
        return _gradient(point, partials)

    def retract(self, point: TrainPoint, vector: Vector) -> TrainPoint:
        if self.retraction == "cores":
            return Quotient().retract(point, point.horizontal_part(vector))
        *parts, last = point.split(vector)
        # The tensor is itself a tangent vector, all of it in the last term.
        itself = times_left(point.left.factors[-1] / math.sqrt(last.shape[1]), point.cores[-1])
        moved = _as_train(point, [*parts, last + itself])
        unit = [core * math.sqrt(core.shape[1]) for core in moved]
        return self.point(rounded(unit, rank_of(point.cores)))

    def transport(self, source: TrainPoint, target: TrainPoint, vector: Vector) -> Vector:
        return _transported(source, target, vector)


@replayed
def _gradient(point: TrainPoint, partials: Cores) -> Vector:
    return point.gauged(point.split(point.whiten_partials(partials)))


@replayed
def _transported(source: TrainPoint, target: TrainPoint, vector: Vector) -> Vector:
    return _projected(target, _as_train(source, source.split(vector)))


def _as_train(point: TrainPoint, parts: Cores) -> list[Array]:
    """Write a tangent vector as one train of twice the rank."""
    concat, lefts, rights = point.xp.concat, point.left.bases, point.right.bases
    inner = [
        concat([concat([v, zeros(v.shape, v)], axis=2), concat([part, u], axis=2)], axis=0)
        for u, part, v in zip(lefts[1:], parts[1:], rights)
    ]
    return [concat([parts[0], lefts[0]], axis=2), *inner, concat([rights[-1], parts[-1]], axis=0)]


def _projected(point: TrainPoint, train: Cores) -> Vector:
    """Project any train orthogonally onto the tangent space."""
    overlaps = [eye(1, train[0])]
    for basis, core in zip(reversed(point.right.bases), reversed(train)):
        closed = times_right(core, overlaps[-1])
        overlaps.append(right_unfolding(closed) @ right_unfolding(basis).mT)
    opened = [train[0]]
    for basis, core in zip(point.left.bases, train[1:]):
        opened.append(times_left(left_unfolding(basis).mT @ left_unfolding(opened[-1]), core))
    return point.gauged(list(map(times_right, opened, reversed(overlaps))))
