"""Every built-in passes the public checks, and the checks catch what they claim to."""

from dataclasses import dataclass, replace
from importlib.metadata import distribution

import numpy as np
import pytest

from tests.helpers import strict
from ttrie.plugin import Embedded, Quotient
from ttrie.testing import check_geometry, check_solver
from ttrie_solvers import ConjugateGradient

BUILT_IN = sorted(distribution("ttrie").entry_points.select(group="ttrie.solvers").names)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_solvers_conform(name):
    check_solver(name)


def test_a_solver_can_be_checked_on_another_array_library():
    check_solver("rgn-quotient", asarray=strict)


@pytest.mark.parametrize(
    "geometry", [Quotient(), Quotient("sweep"), Embedded(), Embedded("cores")], ids=repr
)
def test_built_in_geometries_conform(geometry):
    check_geometry(geometry)


@dataclass(frozen=True)
class Tampered:
    """A sound solver with its problem or its iterates changed."""

    before: object = staticmethod(lambda problem: problem)
    after: object = staticmethod(lambda iterate: iterate)

    def iterate(self, problem):
        return map(self.after, ConjugateGradient().iterate(self.before(problem)))


class Idle:
    def iterate(self, problem):
        yield next(ConjugateGradient().iterate(problem))


class Overwriting:
    def iterate(self, problem):
        for iterate in ConjugateGradient().iterate(problem):
            cores = [core.copy() for core in iterate.cores]
            yield replace(iterate, cores=cores)
            cores[0] *= 2


def unseeded(problem, entropy=np.random.default_rng(0)):  # noqa: B008
    return replace(problem, init=[c * (1 + 1e-12 * entropy.random()) for c in problem.start()])


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (Idle(), "STALLED without recovering"),
        (Overwriting(), "in place"),
        (Tampered(after=lambda it: it.cores), "not an Iterate"),
        (Tampered(after=lambda it: replace(it, residual=it.residual / 2)), "reports a residual"),
        (Tampered(after=lambda it: replace(it, cores=list(map(np.double, it.cores)))), "float32"),
        (Tampered(before=lambda p: replace(p, init=None)), "first iterate is not init"),
        (Tampered(before=lambda p: replace(p, rank=(1, 3, 3, 1))), "exceeds"),
        (Tampered(before=unseeded), "two runs differ"),
        (Tampered(before=lambda p: 1 / 0), "three modes: ZeroDivisionError"),
    ],
)
def test_a_faulty_solver_is_caught(solver, words):
    with pytest.raises(AssertionError, match=words):
        check_solver(solver)


@pytest.mark.parametrize(
    ("method", "fault", "words"),
    [
        ("gradient", lambda self, p, partials: 2 * p.whiten_partials(partials), "derivative"),
        ("inner", lambda self, p, a, b: -float(a @ b), "not positive"),
        ("retract", lambda self, p, v: Quotient().retract(p, 2 * v), "does not set off"),
        ("transport", lambda self, p, q, v: q.whiten(p.unwhiten(v)), "leaves the tangent space"),
        ("transport", lambda self, p, q, v: 0 * v, "same point"),
        ("hessian", lambda self, *args: 2 * Quotient().hessian(*args), "second derivative"),
        (
            "hessian",
            lambda self, p, v, g, s: Quotient().hessian(p, v, g, s) + (v @ g) * np.roll(g, 1),
            "not symmetric",
        ),
    ],
)
def test_a_faulty_geometry_is_caught(method, fault, words):
    with pytest.raises(AssertionError, match=words):
        check_geometry(type("Faulty", (Quotient,), {method: fault})())
