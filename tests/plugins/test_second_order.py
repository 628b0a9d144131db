"""Gauss-Newton and trust region: the paper's theorem, dense steps, and rates."""

from functools import cache
from itertools import islice, pairwise, product

import numpy as np
import pytest

import ttrie
from asv_bench.cases import Case
from asv_bench.workloads import WORKLOADS, Workload, relative_error
from tests.helpers import dense, error, flat, jacobian, objective_of, random_cores, sampled
from ttrie.plugin import Embedded, Problem, Quotient
from ttrie_solvers import ConjugateGradient, GaussNewton, GradientDescent, TrustRegion
from ttrie_solvers._position import Position
from ttrie_solvers._truncated_cg import truncated_cg

SHAPE, RANK = (5, 4, 6, 5), (1, 2, 3, 2, 1)
TRUTH, INDICES, VALUES = sampled(SHAPE, RANK, 350, noise=0.05)
NEAR = [
    core + 0.2 * change
    for core, change in zip(*(random_cores(SHAPE, RANK, np.random.default_rng(s)) for s in (0, 1)))
]
PROBLEM = Problem(objective_of(INDICES, VALUES, SHAPE), RANK, NEAR)
EIGHT = [f"{a}-{b}" for a, b in product(["rgd", "rcg", "rgn", "rtr"], ["quotient", "embedded"])]


def exact_iterates(geometry, count):
    iterates = GaussNewton(geometry, damping=0).iterate(PROBLEM)
    return np.array([dense(iterate.cores) for iterate in islice(iterates, count)])


def test_both_geometries_give_the_same_iterates_with_the_special_retraction():
    quotient, size = exact_iterates(Quotient(), 6), np.abs(TRUTH).max()
    assert len(quotient) == 6
    np.testing.assert_allclose(exact_iterates(Embedded("cores"), 6), quotient, 0, 1e-8 * size)
    assert np.abs(exact_iterates(Embedded("svd"), 2) - quotient[:2]).max() > 1e-4 * size


def test_the_matrix_free_step_is_the_dense_least_squares_one():
    _, second = islice(GaussNewton(damping=0).iterate(PROBLEM), 2)
    derivative, rows = jacobian(NEAR), np.ravel_multi_index(INDICES.T, SHAPE)
    expected = np.linalg.lstsq(derivative[rows], VALUES - dense(NEAR).ravel()[rows], rcond=1e-10)[0]
    found = flat(second.cores) - flat(NEAR)
    np.testing.assert_allclose(derivative @ found, derivative @ expected, atol=1e-8)


@cache
def workload(name):
    truth, indices, values = WORKLOADS[name].draw()
    observations = ttrie.Observations(indices, values, truth.shape)
    start = ttrie.complete(observations, truth.rank, solver="rgd-quotient", max_iter=0).tensor
    return truth, observations, start


@pytest.mark.parametrize("solver", EIGHT)
@pytest.mark.parametrize("name", ["W1", "W2"])
def test_every_solver_reaches_1e_10_and_the_second_order_ones_superlinearly(name, solver):
    truth, observations, start = workload(name)
    result = ttrie.complete(observations, solver=solver, init=start, tol=1e-10, threads=1)
    assert result.history[-1].residual <= 1e-10
    assert relative_error(result.tensor, truth, 2000) < 1e-8
    if solver[:3] in ("rgn", "rtr"):
        # The last step is left out: it aims no further than tol.
        tail = [line.residual for line in result.history[:-1] if line.residual < 2e-2]
        ratios = [after / before for before, after in pairwise(tail)]
        assert len(ratios) >= 2
        assert ratios == sorted(ratios, reverse=True)
        assert ratios[-1] < 0.01


@pytest.mark.parametrize("solver", EIGHT[4:])
def test_noisy_data_ends_at_the_same_stationary_point_without_a_rise(solver):
    observations = ttrie.Observations(INDICES, VALUES, SHAPE)
    settings = {"init": ttrie.TensorTrain(NEAR), "max_iter": 100}
    result = ttrie.complete(observations, solver=solver, **settings)
    reference = ttrie.complete(observations, solver="rcg-quotient", **settings)
    assert result.status is ttrie.Status.STATIONARY
    assert error(result.tensor, reference.tensor.full()) < 1e-5
    assert all(b.residual <= a.residual for a, b in pairwise(result.history))


def test_a_steep_but_smooth_cost_keeps_its_finite_differences(monkeypatch):
    case = Case(*Workload((20,) * 30, 4, 30).draw())
    here = Position(case.objective, Embedded(), Embedded().point(case.start))
    assert here.curvature(here.gradient) > 1e3 * here.inner(here.gradient, here.gradient)
    monkeypatch.delattr(Position, "gauss_newton")
    assert next(case.iterates("rtr-embedded")).residual < here.residual


@pytest.mark.parametrize(("lowest", "radius"), [(0.1, np.inf), (0.1, 0.4), (-1.0, 50.0)])
def test_truncated_cg_keeps_its_books(lowest, radius):
    here = Position(PROBLEM.objective, Quotient(), Quotient().point(NEAR))
    here.gradient = np.random.default_rng(0).standard_normal(30) / 10
    diagonal = np.linspace(lowest, 3, 30)
    step = truncated_cg(here, lambda vector: diagonal * vector, 1e-10, 100, radius)
    model = here.gradient @ step.vector + step.vector @ (diagonal * step.vector) / 2
    assert step.promised == pytest.approx(-model)
    assert step.length == pytest.approx(np.linalg.norm(step.vector))
    assert step.clipped == (radius < np.inf)
    if not step.clipped:
        np.testing.assert_allclose(step.vector, -here.gradient / diagonal, atol=1e-8)


@pytest.mark.parametrize(
    ("build", "kind", "words"),
    [
        (lambda: GaussNewton(damping=-1), ValueError, "damping .* at least 0, got -1"),
        (lambda: GaussNewton(damping=np.nan), ValueError, "damping"),
        (lambda: GaussNewton(max_inner=2.5), TypeError, "max_inner must be an integer"),
        (lambda: TrustRegion(max_inner=0), ValueError, "max_inner"),
        (lambda: TrustRegion(Quotient), TypeError, "geometry must be an instance"),
        (lambda: GradientDescent("embedded"), TypeError, "geometry"),
        (lambda: ConjugateGradient(None), TypeError, "geometry"),
    ],
)
def test_bad_options_are_refused_when_the_solver_is_built(build, kind, words):
    with pytest.raises(kind, match=words):
        build()
