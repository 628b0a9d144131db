import numpy as np
import pytest

from tests.helpers import (
    dense,
    flat,
    jacobian,
    objective_of,
    random_cores,
    regauged,
    sampled,
    strict,
)
from ttrie._arrays import to_numpy
from ttrie._geometry.gauge import VerticalSpace
from ttrie.plugin import Quotient

GEOMETRY = Quotient()
TRAINS = [((5, 4), 3), ((4, 3, 5), 3), ((3, 1, 4, 2, 3), 3)]
pytestmark = [
    pytest.mark.parametrize("put", [np.asarray, strict], ids=["numpy", "strict"]),
    pytest.mark.parametrize("shape, rank", TRAINS),
]


def draw(shape, rank, put, count):
    rng = np.random.default_rng(1)
    return [[put(core) for core in random_cores(shape, rank, rng)] for _ in range(count)]


def test_the_metric_is_the_papers_divided_by_the_number_of_entries(shape, rank, put):
    cores, first, second = draw(shape, rank, put, 3)
    point = GEOMETRY.point(cores)

    def swapped(change, k):
        return dense([*cores[:k], change[k], *cores[k + 1 :]])

    expected = sum(np.mean(swapped(first, k) * swapped(second, k)) for k in range(len(shape)))
    product = GEOMETRY.inner(point, point.whiten(first), point.whiten(second))
    assert product == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("direct", [True, False], ids=["elimination", "conjugate-gradients"])
def test_projections_are_idempotent_and_orthogonal(shape, rank, put, direct, monkeypatch):
    monkeypatch.setattr(VerticalSpace, "_is_small", direct)
    cores, change, other = draw(shape, rank, put, 3)
    point = GEOMETRY.point(cores)
    for project in (GEOMETRY.horizontal, GEOMETRY.vertical):
        once = project(point, change)
        twice = project(point, GEOMETRY.lift(point, once))
        np.testing.assert_allclose(to_numpy(twice), to_numpy(once), atol=1e-9)
    horizontal, vertical = GEOMETRY.horizontal(point, change), GEOMETRY.vertical(point, change)
    np.testing.assert_allclose(flat(GEOMETRY.lift(point, horizontal + vertical)), flat(change))
    assert abs(GEOMETRY.inner(point, horizontal, GEOMETRY.vertical(point, other))) < 1e-9
    # The vertical space is exactly the kernel of the map from cores to entries.
    derivative = jacobian(cores)
    assert np.abs(derivative @ flat(GEOMETRY.lift(point, vertical))).max() < 1e-9
    kernel = np.linalg.svd(derivative)[2][np.linalg.matrix_rank(derivative) :].sum(axis=0)
    parts = np.split(kernel, np.cumsum([flat([core]).size for core in cores])[:-1])
    still = [put(part.reshape(core.shape)) for part, core in zip(parts, cores)]
    assert np.abs(to_numpy(GEOMETRY.horizontal(point, still))).max() < 1e-9


def test_the_gradient_is_horizontal_and_has_taylor_slope_two(shape, rank, put):
    _, indices, values = sampled(shape, rank, 18)
    objective = objective_of(put(indices), put(values), shape)
    cores, change = draw(shape, rank, put, 2)
    point = GEOMETRY.point(cores)
    cost, partials = objective.cost_gradient(cores)
    gradient, vector = GEOMETRY.gradient(point, partials), GEOMETRY.horizontal(point, change)
    assert np.abs(to_numpy(GEOMETRY.vertical(point, GEOMETRY.lift(point, gradient)))).max() < 1e-8
    slope = GEOMETRY.inner(point, gradient, vector)
    errors = [
        abs(objective.cost(GEOMETRY.retract(point, t * vector).cores) - cost - t * slope)
        for t in (1e-3, 1e-5)
    ]
    assert np.log10(errors[0] / errors[1]) / 2 == pytest.approx(2, abs=0.02)


def test_transport_is_the_derivative_of_the_retraction_in_any_gauge(shape, rank, put):
    cores, step, change = draw(shape, rank, np.asarray, 3)
    _, regauge = regauged(cores, np.random.default_rng(2))
    images = []
    for gauge in (list, regauge):
        point = GEOMETRY.point([put(core) for core in gauge(cores)])
        along, vector = (GEOMETRY.horizontal(point, [*map(put, gauge(c))]) for c in (step, change))
        target = GEOMETRY.retract(point, 0.1 * along)
        carried = GEOMETRY.lift(target, GEOMETRY.transport(point, target, vector))
        images.append(jacobian(target.cores) @ flat(carried))
        ahead, behind = (GEOMETRY.retract(point, 0.1 * along + h * vector) for h in (1e-6, -1e-6))
        expected = (dense(ahead.cores) - dense(behind.cores)).ravel() / 2e-6
        np.testing.assert_allclose(images[-1], expected, atol=1e-6)
    np.testing.assert_allclose(*images, atol=1e-8)


def test_the_sweep_projects_onto_the_horizontal_space_in_any_gauge(shape, rank, put):
    cores, step, change = draw(shape, rank, np.asarray, 3)
    _, regauge = regauged(cores, np.random.default_rng(2))
    swept, images = Quotient("sweep"), []
    for gauge in (list, regauge):
        point = swept.point([put(core) for core in gauge(cores)])
        along, vector = (swept.horizontal(point, [*map(put, gauge(c))]) for c in (step, change))
        stayed = swept.transport(point, point, vector)
        np.testing.assert_allclose(to_numpy(stayed), to_numpy(vector), atol=1e-9)
        target = swept.retract(point, 0.1 * along)
        carried = swept.lift(target, swept.transport(point, target, vector))
        np.testing.assert_allclose(to_numpy(swept.vertical(target, carried)), 0, atol=1e-9)
        images.append(jacobian(target.cores) @ flat(carried))
    np.testing.assert_allclose(*images, atol=1e-8)


def test_the_preconditioned_gradient_is_the_newton_step_on_all_entries(shape, rank, put):
    (cores,), target = draw(shape, rank, put, 1), np.random.default_rng(2).random(shape).ravel()
    point, derivative = GEOMETRY.point(cores), jacobian(cores)
    gradient = GEOMETRY.gradient(point, point.split(put(derivative.T @ target / target.size)))
    step = flat(GEOMETRY.lift(point, GEOMETRY.precondition(point, gradient)))
    projection = derivative @ np.linalg.lstsq(derivative, target, rcond=1e-10)[0]
    np.testing.assert_allclose(derivative @ step, projection, atol=1e-9)
