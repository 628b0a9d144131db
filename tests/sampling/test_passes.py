"""Every pass, on every path and layout, against a dense Jacobian and finite differences."""

from itertools import combinations

import numpy as np
import pytest

from tests.helpers import dense, flat, jacobian, objective_of, random_cores, strict
from ttrie._arrays import to_numpy
from ttrie._sampling import portable
from ttrie._sampling.cpu import kernels, plan
from ttrie._sampling.layout import best_layout, table_sizes
from ttrie._sampling.passes import Engine, Passes, entries
from ttrie._sampling.samples import Samples, Units

PATHS = {
    "tuned": (Engine(True, 1), np.asarray),
    "threads": (Engine(True, 3), np.asarray),
    "portable": (Engine(False), np.asarray),
    "strict": (Engine(), strict),
}
# Ranks on both sides of each line width, a mode of size 1, and a plain matrix.
TRAINS = [((4, 3, 1, 5), 3), ((6, 2, 7), 6), ((10, 2, 11), 9), ((18, 19), 17)]


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    """Make a few hundred samples span several batches and threads."""
    monkeypatch.setattr(portable, "_BATCH", 150)
    monkeypatch.setattr(kernels, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(kernels, "_WORK_PER_SUM", 0)
    monkeypatch.setattr(plan, "batch_size", lambda *_: 104)


def layouts(order):
    inner = [cuts for k in range(1, order) for cuts in combinations(range(1, order), k)]
    return [(0, *cuts, order) for cuts in inner]


def skewed_indices(shape, count, rng):
    return np.stack([(n * rng.random(count) ** 3).astype(int) for n in shape], axis=1)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape, rank", TRAINS)
@pytest.mark.parametrize("path", PATHS)
def test_passes_match_dense_computations(path, shape, rank, weighted):
    (engine, put), rng = PATHS[path], np.random.default_rng(0)
    cores, direction = random_cores(shape, rank, rng), random_cores(shape, rank, rng)
    indices, values = skewed_indices(shape, 333, rng), rng.standard_normal(333)
    weights = rng.random(333) if weighted else np.ones(333)
    places = np.ravel_multi_index(indices.T, shape)

    def gradient_at(point):
        return jacobian(point)[places].T @ (weights * (dense(point).ravel()[places] - values))

    rows, misfit = jacobian(cores)[places], dense(cores).ravel()[places] - values
    change = rows @ flat(direction)
    ahead, behind = ([c + h * d for c, d in zip(cores, direction)] for h in (1e-5, -1e-5))
    gradient, bend = gradient_at(cores), (gradient_at(ahead) - gradient_at(behind)) / 2e-5
    bounds = np.cumsum([0, *(core.size for core in cores)])

    def close(actual, expected, tol=1e-11):
        assert np.linalg.norm(actual - expected) <= tol * np.linalg.norm(expected)

    columns = tuple(put(column.copy()) for column in indices.T.astype(np.int8))
    samples = Samples(columns, put(values), put(weights) if weighted else None)
    x, xi = [put(core) for core in cores], [put(core) for core in direction]
    close(to_numpy(entries(x, columns, engine)), misfit + values)
    for layout in layouts(len(shape))[:: 3 if path == "strict" else 1]:
        passes = Passes(samples, shape, layout, Units(), engine)
        cost, partials = passes.cost_gradient(x)
        close(float(cost), weights @ misfit**2 / 2)
        close(float(passes.cost(x)), weights @ misfit**2 / 2)
        close(flat(partials), gradient)
        close(float(passes.curvature(x, xi)), weights @ change**2)
        close(flat(passes.gauss_newton(x, xi)), rows.T @ (weights * change))
        close(flat(passes.hessian(x, xi)), bend, 1e-7)
        for mode in range(len(shape)):
            expected = (rows.T @ (weights * values ** (mode % 3)))[bounds[mode] : bounds[mode + 1]]
            close(flat([passes.marginal(x, mode, mode % 3)]), expected)


@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("rank", [3, 6])
def test_float32_passes_stay_in_float32(tuned, rank):
    rng, shape = np.random.default_rng(0), (8, 9, 10)
    cores, indices = random_cores(shape, rank, rng), skewed_indices(shape, 500, rng)
    values = rng.standard_normal(500)
    _, expected = objective_of(indices, values, shape, tuned=False).cost_gradient(cores)
    narrow = objective_of(indices, values.astype(np.float32), shape, tuned=tuned)
    _, partials = narrow.cost_gradient([core.astype(np.float32) for core in cores])
    assert {part.dtype for part in partials} == {np.dtype(np.float32)}
    assert np.linalg.norm(flat(partials) - flat(expected)) < 1e-5 * np.linalg.norm(flat(expected))


@pytest.mark.parametrize("tuned", [True, False])
def test_normal_equations_are_those_of_each_slice(tuned):
    rng, shape = np.random.default_rng(0), (4, 3, 5)
    cores, indices = random_cores(shape, (1, 2, 3, 1), rng), skewed_indices(shape, 200, rng)
    values, weights = rng.standard_normal(200), rng.random(200)
    objective = objective_of(indices, values, shape, weights, tuned=tuned)
    matrices, vectors = objective.normal_equations(cores, 1)
    features = np.einsum("sa,bs->sab", cores[0][0, indices[:, 0]], cores[2][:, indices[:, 2], 0])
    for index in range(3):
        rows = features.reshape(200, -1)[indices[:, 1] == index]
        share = (weights / weights.sum())[indices[:, 1] == index]
        np.testing.assert_allclose(matrices[index], rows.T @ (share[:, None] * rows), atol=1e-13)
        expected = rows.T @ (share * values[indices[:, 1] == index])
        np.testing.assert_allclose(vectors[index], expected, atol=1e-13)


def test_tables_follow_the_samples_and_never_the_tensor():
    long, huge = (10,) * 60, (10**6,) * 3
    layout = best_layout(long, (1, *[4] * 59, 1), 10**5)
    assert len(layout) < 61 and max(table_sizes(layout, long)) <= 10**5
    assert best_layout(huge, (1, 4, 4, 1), 10**7) == (0, 1, 2, 3)
