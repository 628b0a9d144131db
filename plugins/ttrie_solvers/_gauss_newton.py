"""The Riemannian Gauss-Newton method, for any geometry."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from ttrie.plugin import Geometry, Iterate, Problem, Quotient, rank_of, unknowns
from ttrie_solvers._options import check_geometry_option, check_number
from ttrie_solvers._position import Position
from ttrie_solvers._surplus_rank import past_surplus_rank
from ttrie_solvers._truncated_cg import ModelStep, forcing_term, truncated_cg

_DAMPED_INNER = 50
# A geometry's `precondition` repays its cost from this many cores on. It is used only once the
# gradient is this small, so that the metric alone decides which minimum a run heads for.
_OVERLAPPING_CORES, _NEAR = 4, 0.25


@dataclass(frozen=True)
class GaussNewton:
    """Gauss-Newton steps, found matrix-free by conjugate gradients at one pass per inner step.

    Parameters
    ----------
    geometry : Geometry
        By default the quotient geometry.
    damping : float
        The first Levenberg-Marquardt weight, as a multiple of the relative residual; it then
        follows how well the model predicts. With 0 the equation is solved to rounding error and
        the whole step is taken even if the cost rises, as in the paper.
    max_inner : int, optional
        The most inner steps per iteration. By default 50, or without damping twice the number
        of unknowns.

    Examples
    --------
    >>> import numpy as np, ttrie
    >>> table = np.outer([1.0, 2.0, 3.0], [1.0, 2.0, 4.0])
    >>> table[1, 1] = np.nan
    >>> ttrie.complete(table, 1, solver=GaussNewton()).tensor.at([[1, 1]]).round(6)
    array([4.])
    """

    geometry: Geometry = field(default_factory=Quotient)
    damping: float = 1.0
    max_inner: int | None = None

    def __post_init__(self) -> None:
        check_geometry_option(self.geometry)
        check_number(self, "damping", 0.0)
        if self.max_inner is not None:
            check_number(self, "max_inner", 1)

    @past_surplus_rank
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        here = Position(problem.objective, self.geometry, self.geometry.point(problem.start()))
        yield here.report()
        yield from self._damped(here, problem.tol) if self.damping else self._exact(here)

    def _damped(self, here: Position, tol: float) -> Iterator[Iterate]:
        damping, limit = self.damping, self.max_inner or _DAMPED_INNER
        while True:
            model = _solve(here, damping * here.residual, forcing_term(here, tol), limit)
            # Shortening a poor step costs one pass; solving again would cost many.
            if not (model.promised > 0 and (found := here.backtrack(model.vector, 1.0))):
                return
            before, (here, step) = here, found
            yield here.report(step)
            gain = (before.cost - here.cost) / model.promised
            if step < 1 or gain < 0.25:
                damping *= 2 / step
            elif gain > 0.75:
                damping = max(damping / 2, here.epsilon)

    def _exact(self, here: Position) -> Iterator[Iterate]:
        limit = self.max_inner or 2 * unknowns(here.objective.shape, rank_of(here.cores))
        while (model := _solve(here, 0.0, 0.0, limit)).length > here.epsilon:
            here = here.moved(model.vector)
            yield here.report(1.0)


def _solve(here: Position, weight: float, reduction: float, limit: int) -> ModelStep:
    """Solve (JᵀJ + weight) step = -gradient in the tangent space."""
    precondition = getattr(here.geometry, "precondition", None)
    helps = weight and len(here.cores) >= _OVERLAPPING_CORES and here.norm(here.gradient) < _NEAR
    return truncated_cg(
        here,
        lambda vector: here.gauss_newton(vector) + weight * vector,
        reduction,
        limit,
        precondition=partial(precondition, here.point) if precondition and helps else None,
    )
