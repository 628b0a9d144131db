"""The inner solver of the second-order methods: conjugate gradients on a quadratic model.

It runs in the geometry's metric, which is its preconditioner: the Gram matrices are divided out,
so the number of steps follows the sampling and not the tensor's condition number.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ttrie.plugin import Array
from ttrie_solvers._position import Position

_LOOSEST = 0.2
_SAFETY = 0.3  # the last step aims this far below tol, so that it is the last


class ModelStep(NamedTuple):
    """A step, its length, the decrease that the model promises, and whether the radius cut it."""

    vector: Array
    length: float
    promised: float
    clipped: bool


def forcing_term(here: Position, tol: float) -> float:
    """Return how far to shrink the model's gradient: enough for order 1.5, but not beyond `tol`."""
    wanted = math.sqrt(here.norm(here.gradient))
    sufficient = _SAFETY * tol / (here.residual or 1.0)
    return min(_LOOSEST, max(wanted, sufficient))


def truncated_cg(
    here: Position,
    operator: Callable[[Array], Array],
    reduction: float,
    max_steps: int,
    radius: float = math.inf,
    precondition: Callable[[Array], Array] | None = None,
) -> ModelStep:
    """Minimise <gradient, v> + <v, operator(v)> / 2 within `radius`, after Steihaug and Toint.

    With `precondition`, lengths are measured in the norm of its inverse.
    """

    def steepest(remainder: Array) -> tuple[Array, float]:
        way = precondition(remainder) if precondition else remainder
        return way, here.inner(remainder, way)

    direction, square = steepest(remainder := -here.gradient)
    # Below this the gradient is rounding error, part of which no step can remove.
    target = max(reduction**2 * square, (here.epsilon**0.75 * here.residual) ** 2)
    vector, promised = 0.0 * direction, 0.0
    # |vector|², <vector, direction> and |direction|², by recurrence to spare reading them.
    reach, overlap, stride = 0.0, 0.0, square
    for _ in range(max_steps if square > 0 else 0):
        image = operator(direction)
        curvature = here.inner(direction, image)
        step = square / curvature if curvature > here.epsilon * stride else math.inf
        clipped = step == math.inf or reach + step * (2 * overlap + step * stride) >= radius**2
        if clipped and radius == math.inf:
            break
        if clipped:
            room = radius**2 - reach
            step = room / (overlap + math.sqrt(overlap * overlap + stride * room))
        vector = vector + step * direction
        promised += step * (square - step * curvature / 2)
        reach += step * (2 * overlap + step * stride)
        if clipped:
            return ModelStep(vector, radius, promised, True)
        remainder = remainder - step * image
        (way, square), previous = steepest(remainder), square
        if square <= target:
            break
        beta = square / previous
        direction = way + beta * direction
        overlap, stride = beta * (overlap + step * stride), square + beta * beta * stride
    return ModelStep(vector, math.sqrt(reach), promised, False)
