"""The Riemannian trust-region method, for any geometry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ttrie.plugin import Array, Geometry, Iterate, Problem, Quotient
from ttrie_solvers._options import check_geometry_option, check_number
from ttrie_solvers._position import Position
from ttrie_solvers._surplus_rank import past_surplus_rank
from ttrie_solvers._truncated_cg import forcing_term, truncated_cg

# Values have a root mean square of 1, so a radius is a relative change of the tensor.
_FIRST_RADIUS = 0.125
_ACCEPTED_GAIN = 0.1
# In the same units the Hessian is of order 1, unless the samples are very few.
_STEEPEST = 1e3
_LARGEST_CHANGE = 0.01  # of the gradient, within one finite-difference step


@dataclass(frozen=True)
class TrustRegion:
    """Newton steps within a trust region, found by truncated conjugate gradients.

    The Hessian is exact if the geometry has a `hessian` method, and otherwise a finite difference
    of gradients, or the Gauss-Newton product where that blows up. Either costs one pass per inner
    step. A rejected trial counts as an iteration, with a step of 0.

    Parameters
    ----------
    geometry : Geometry
        By default the quotient geometry.
    max_inner : int
        The most inner steps per iteration.

    Examples
    --------
    >>> import numpy as np, ttrie
    >>> table = np.outer([1.0, 2.0, 3.0], [1.0, 2.0, 4.0])
    >>> table[1, 1] = np.nan
    >>> ttrie.complete(table, 1, solver=TrustRegion()).status.name
    'CONVERGED'
    """

    geometry: Geometry = field(default_factory=Quotient)
    max_inner: int = 100

    def __post_init__(self) -> None:
        check_geometry_option(self.geometry)
        check_number(self, "max_inner", 1)

    @past_surplus_rank
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        here = Position(problem.objective, self.geometry, self.geometry.point(problem.start()))
        yield here.report()
        hessian = _exact if hasattr(self.geometry, "hessian") else _finite_difference
        radius = _FIRST_RADIUS * max(1.0, here.residual)
        while radius > here.epsilon:
            reduction = forcing_term(here, problem.tol)
            model = truncated_cg(here, partial(hessian, here), reduction, self.max_inner, radius)
            if not model.promised > 0:
                return
            trial = here.moved(model.vector)
            gain = (here.cost - trial.cost) / model.promised
            if not gain >= 0.25:
                radius = model.length / 4
            elif gain > 0.75 and model.clipped:
                radius *= 2
            here, step = (trial, model.length) if gain > _ACCEPTED_GAIN else (here, 0.0)
            yield here.report(step)


def _exact(here: Position, vector: Array) -> Array:
    geometry: Any = here.geometry
    slope = here.objective.hessian(here.cores, geometry.lift(here.point, vector))
    return geometry.hessian(here.point, vector, here.gradient, slope)


def _finite_difference(here: Position, vector: Array) -> Array:
    step = math.sqrt(here.epsilon) / here.norm(vector)
    near = here.moved(step * vector)
    image = (1 / step) * (here.fetch(near, near.gradient) - here.gradient)
    # Where the rank is too high, the tangent space jumps within any step that can be resolved.
    limit = max(_STEEPEST * here.norm(vector), _LARGEST_CHANGE * here.norm(here.gradient) / step)
    return here.gauss_newton(vector) if here.norm(image) > limit else image
