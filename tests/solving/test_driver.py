import gc
import math
from dataclasses import dataclass

import numpy as np
import pytest

import ttrie
from asv_bench.cases import SOLVERS
from tests.helpers import sampled
from ttrie import Status
from ttrie._geometry.frame import Frame
from ttrie.plugin import Iterate


def run(noise=0.0, solver="rcg-quotient", **options):
    _, indices, values = sampled((9, 8, 10), 2, 400, noise=noise)
    return ttrie.complete(ttrie.Observations(indices, values), 2, solver=solver, **options)


def test_running_out_of_iterations_is_not_convergence():
    result = run(max_iter=3)
    assert (result.status, result.converged, result.iterations) == (Status.MAX_ITER, False, 3)
    assert "max_iter" in result.status.message and result.validation_error is None


def test_history_holds_the_true_relative_residual():
    _, indices, values = sampled((9, 8, 10), 2, 400)
    result = run(tol=1e-3)
    residual = np.linalg.norm(result.tensor.at(indices) - values) / np.linalg.norm(values)
    assert result.history[-1].residual == pytest.approx(residual)
    assert residual <= 1e-3 < result.history[-2].residual


def test_noisy_data_ends_at_a_stationary_point_and_exact_data_at_rounding_error():
    assert run(noise=0.1).status is Status.STATIONARY
    floor = run(tol=0)
    assert floor.status is Status.STALLED and floor.history[-1].residual < 1e-14


def test_a_callback_sees_every_iterate_and_can_stop_the_run():
    seen = []
    result = run(callback=lambda so_far: seen.append(so_far.iterations) or len(seen) == 3)
    assert seen == [0, 1, 2] and result.status is Status.STOPPED


def test_a_time_limit_returns_the_fit_so_far():
    result = run(time_limit=0)
    assert (result.status, result.iterations) == (Status.TIME_LIMIT, 0)


def test_a_non_finite_iterate_is_dropped_with_a_warning():
    @dataclass(frozen=True)
    class Exploding:
        def iterate(self, problem):
            yield Iterate(problem.start(), 0.5)
            yield Iterate([core * math.inf for core in problem.start()], 0.1)

    with pytest.warns(UserWarning, match="not finite"):
        result = run(solver=Exploding())
    assert result.status is Status.DIVERGED and np.isfinite(result.tensor.full()).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_past_points_are_freed_without_the_garbage_collector(solver):
    def frames():
        return sum(issubclass(type(item), Frame) for item in gc.get_objects())

    run(solver=solver, max_iter=1)  # compiling leaves cycles of its own
    gc.disable()
    try:
        before = frames()
        run(solver=solver, max_iter=4)
        assert frames() == before
    finally:
        gc.enable()
