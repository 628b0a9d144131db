"""The quotient's connection and Hessian, against finite differences."""

import numpy as np
import pytest

from tests.helpers import dense, flat, jacobian, objective_of, random_cores, regauged, sampled
from ttrie.plugin import Problem, Quotient, solve
from ttrie_solvers import TrustRegion

GEOMETRY = Quotient()
SHAPE, RANK = (4, 3, 5, 4), (1, 2, 3, 2, 1)


def random_change(seed):
    return random_cores(SHAPE, RANK, np.random.default_rng(seed))


CORES = random_change(0)
POINT = GEOMETRY.point(CORES)


def gradient_field(seed):
    """Return the gradient of a random linear cost: a horizontal field that is not critical."""
    _, indices, values = sampled(SHAPE, 3, 150, seed, noise=1.0)
    objective = objective_of(indices, values, SHAPE)
    return objective, lambda point: GEOMETRY.gradient(
        point, objective.cost_gradient(point.cores)[1]
    )


def derivative(function, direction, step=1e-6):
    step /= np.linalg.norm(direction)
    ahead, behind = (function(GEOMETRY.retract(POINT, t * direction)) for t in (step, -step))
    return (np.asarray(ahead) - np.asarray(behind)) / (2 * step)


def lifted_slope(field, direction):
    return POINT.split(derivative(lambda p: flat(GEOMETRY.lift(p, field(p))), direction))


def covariant(field, direction):
    return GEOMETRY.connection(POINT, direction, field(POINT), lifted_slope(field, direction))


def hessian(objective, point, vector):
    gradient = GEOMETRY.gradient(point, objective.cost_gradient(point.cores)[1])
    slope = objective.hessian(point.cores, GEOMETRY.lift(point, vector))
    return GEOMETRY.hessian(point, vector, gradient, slope)


def assert_close(actual, expected, tol):
    assert np.linalg.norm(actual - expected) <= tol * np.linalg.norm(expected)


def test_the_derivative_of_the_metric_matches_the_dense_definition():
    def metric(point, first, second):
        """The paper's: the sum over cores of the products of single-core changes."""
        terms = (
            dense([*point.cores[:k], a, *point.cores[k + 1 :]])
            * dense([*point.cores[:k], b, *point.cores[k + 1 :]])
            for k, (a, b) in enumerate(zip(first, second))
        )
        return sum(map(np.mean, terms))

    changes = [random_change(seed) for seed in (1, 2, 3)]
    a, b, c = map(POINT.whiten, changes)
    expected = derivative(lambda point: metric(point, *changes[1:]), a)
    assert POINT.metric_derivative.along(a, b) @ c == pytest.approx(expected, rel=1e-6)
    assert POINT.metric_derivative.between(b, c) @ a == pytest.approx(expected, rel=1e-6)


def test_the_connection_is_torsion_free():
    (_, first), (_, second) = gradient_field(1), gradient_field(2)
    forth, back = lifted_slope(second, first(POINT)), lifted_slope(first, second(POINT))
    bracket = GEOMETRY.horizontal(POINT, [a - b for a, b in zip(forth, back)])
    assert_close(covariant(second, first(POINT)) - covariant(first, second(POINT)), bracket, 1e-8)


def test_the_connection_is_compatible_with_the_metric():
    (_, first), (_, second) = gradient_field(1), gradient_field(2)
    direction = GEOMETRY.horizontal(POINT, random_change(3))
    expected = derivative(lambda p: GEOMETRY.inner(p, first(p), second(p)), direction)
    found = covariant(first, direction) @ second(POINT) + first(POINT) @ covariant(
        second, direction
    )
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_hessian_is_the_covariant_derivative_of_the_gradient():
    objective, field = gradient_field(1)
    direction = GEOMETRY.horizontal(POINT, random_change(2))
    assert_close(hessian(objective, POINT, direction), covariant(field, direction), 1e-6)


def test_the_hessian_is_symmetric():
    objective, _ = gradient_field(1)
    a, b = (GEOMETRY.horizontal(POINT, random_change(seed)) for seed in (2, 3))
    expected = pytest.approx(a @ hessian(objective, POINT, b), rel=1e-10)
    assert hessian(objective, POINT, a) @ b == expected


def test_the_hessian_is_independent_of_the_gauge():
    objective, _ = gradient_field(1)
    other, regauge = regauged(CORES, np.random.default_rng(2))

    def image(cores, change):
        point = GEOMETRY.point(cores)
        return GEOMETRY.lift(point, hessian(objective, point, GEOMETRY.horizontal(point, change)))

    here, there = image(CORES, random_change(3)), image(other, regauge(random_change(3)))
    assert_close(flat(there), flat(regauge(here)), 1e-9)
    assert_close(jacobian(other) @ flat(there), jacobian(CORES) @ flat(here), 1e-9)


def test_the_taylor_remainder_has_slope_3_at_a_critical_point_with_a_residual():
    _, indices, values = sampled(SHAPE, RANK, 200, noise=0.3)
    objective = objective_of(indices, values / values.std(), SHAPE)
    critical = solve(TrustRegion(), Problem(objective, RANK)).iterate
    assert critical.residual > 0.1
    assert critical.gradient_norm < 1e-6
    point = GEOMETRY.point(critical.cores)
    vector = GEOMETRY.horizontal(point, random_change(1))
    vector /= np.linalg.norm(vector)
    cost, partials = objective.cost_gradient(point.cores)
    slope, steps = GEOMETRY.gradient(point, partials) @ vector, np.logspace(-4, -2.5, 5)
    costs = np.array([objective.cost(GEOMETRY.retract(point, t * vector).cores) for t in steps])

    def order(bend):
        remainders = np.abs(costs - cost - steps * slope - steps**2 * bend / 2)
        return np.polyfit(np.log(steps), np.log(remainders), 1)[0]

    assert order(vector @ hessian(objective, point, vector)) == pytest.approx(3, abs=0.1)
    # Without the residual's term the same test fails.
    assert order(objective.curvature(point.cores, GEOMETRY.lift(point, vector))) < 2.4
