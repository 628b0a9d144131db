"""Riemannian gradient descent and conjugate gradients, for any geometry."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ttrie.plugin import Array, Geometry, Iterate, Problem, Quotient
from ttrie_solvers._options import check_geometry_option
from ttrie_solvers._position import Position
from ttrie_solvers._surplus_rank import past_surplus_rank


@dataclass(frozen=True)
class GradientDescent:
    """Steepest descent, with Armijo backtracking from a Barzilai-Borwein step.

    Parameters
    ----------
    geometry : Geometry
        By default the quotient geometry.

    Examples
    --------
    >>> import ttrie
    >>> ttrie.complete([[1.0, 2.0], [2.0, float("nan")]], 1, solver=GradientDescent()).converged
    True
    """

    geometry: Geometry = field(default_factory=Quotient)

    def __post_init__(self) -> None:
        check_geometry_option(self.geometry)

    @past_surplus_rank
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        here = Position(problem.objective, self.geometry, self.geometry.point(problem.start()))
        yield here.report()
        guess = 1.0
        while found := here.backtrack(-here.gradient, guess):
            before, (here, step) = here, found
            yield here.report(step)
            guess = _barzilai_borwein(here, here.fetch(before, before.gradient), step)


@dataclass(frozen=True)
class ConjugateGradient:
    """Nonlinear conjugate gradients: the modified Hestenes-Stiefel rule and a linearised step.

    The step is halved only if it fails to lower the cost.

    Parameters
    ----------
    geometry : Geometry
        By default the quotient geometry.

    Examples
    --------
    >>> import ttrie
    >>> ttrie.complete([[1.0, 2.0], [2.0, float("nan")]], 1, solver=ConjugateGradient()).converged
    True
    """

    geometry: Geometry = field(default_factory=Quotient)

    def __post_init__(self) -> None:
        check_geometry_option(self.geometry)

    @past_surplus_rank
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        here = Position(problem.objective, self.geometry, self.geometry.point(problem.start()))
        yield here.report()
        direction = -here.gradient
        while found := here.backtrack(direction, _linearised_step(here, direction)):
            before, (here, step) = here, found
            yield here.report(step)
            direction = _conjugate_direction(here, before, direction)


def _barzilai_borwein(here: Position, old_gradient: Array, step: float) -> float:
    bend = abs(here.inner(old_gradient, here.gradient - old_gradient))
    return step * here.inner(old_gradient, old_gradient) / bend if bend else step


def _linearised_step(here: Position, direction: Array) -> float:
    curvature = here.curvature(direction)
    return -here.inner(here.gradient, direction) / curvature if curvature else 0.0


def _conjugate_direction(here: Position, before: Position, old_direction: Array) -> Array:
    carried = here.fetch(before, old_direction)
    change = here.gradient - here.fetch(before, before.gradient)
    bend = here.inner(change, carried)
    beta = max(0.0, here.inner(change, here.gradient) / bend) if bend else 0.0
    direction = beta * carried - here.gradient
    return direction if here.inner(direction, here.gradient) < 0 else -here.gradient
