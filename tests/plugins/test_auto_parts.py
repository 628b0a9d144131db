import dask.array as da
import numpy as np
import pytest
import scipy.fft

import ttrie
from tests.helpers import dense, error, objective_of, random_cores, sampled, strict
from ttrie.plugin import to_numpy
from ttrie_solvers._auto.structure import other_orders
from ttrie_solvers._models.mode_priors.frequencies import Frequencies
from ttrie_solvers._models.mode_priors.slices import Unordered
from ttrie_solvers._models.train.belief import Belief, Gram
from ttrie_solvers._models.train.free_energy import FreeEnergy
from ttrie_solvers._models.train.splines import Splines
from ttrie_solvers._models.train.variational import Variational


def test_long_modes_use_the_orthonormal_cosine_transform_on_any_array():
    slices = np.random.default_rng(0).standard_normal((2, 301, 3))
    waves = Frequencies(301, strict(slices))
    expected = scipy.fft.dct(slices, norm="ortho", axis=1)
    np.testing.assert_allclose(to_numpy(waves.analyse(strict(slices))), expected, atol=1e-12)
    np.testing.assert_allclose(to_numpy(waves.synthesise(strict(expected))), slices, atol=1e-12)


def test_the_unordered_covariance_inverts_the_precision():
    rng = np.random.default_rng(0)
    core, evidence, variance = rng.random((2, 9, 3)), rng.random((9, 1)), rng.random((2, 1, 3))
    prior = Unordered(np.ones(9, bool), core)
    image = evidence * core + prior.penalise(core) / variance
    np.testing.assert_allclose(prior.covariance(evidence, variance)(image), core)


def test_a_cores_posterior_is_the_dense_one():
    rng, (left, size, right) = np.random.default_rng(0), (2, 7, 3)
    grams, covariances = (
        [f @ f.T for f in (rng.normal(size=(n, 9)) for n in (left, right))] for _ in "gc"
    )
    evidence, core = 1e6 * rng.uniform(1, 3, (size, 1)), rng.normal(size=(left, size, right))
    belief = Belief(Unordered(np.ones(size, bool), core), np.ones(size) / size, core)
    belief._covariances = tuple(1e-4 * covariance for covariance in covariances)
    belief.align_left(Gram(grams[0], 0 * grams[0]))
    belief.align_right(Gram(grams[1], 0 * grams[1]))
    belief.infer(evidence)

    centring, inverses = np.eye(size) - 1 / size, [np.linalg.inv(c) for c in belief._covariances]
    precision = np.kron(np.kron(grams[0], np.diag(evidence[:, 0])), grams[1])
    precision += np.kron(np.kron(inverses[0], centring), inverses[1])
    product = belief.slices.covariance(evidence, belief.variance)
    found = belief.out_of(product(belief.partials_into(core))).ravel()
    expected = np.linalg.solve(precision, core.ravel())
    # The prior has a small floor, which the dense one lacks.
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)
    without = np.linalg.solve(
        np.kron(np.kron(grams[0], np.diag(evidence[:, 0])), grams[1]), core.ravel()
    )
    assert np.linalg.norm(without - expected) > 0.1 * np.linalg.norm(expected)


def test_the_penalty_has_its_gradient_and_ignores_the_gauge():
    rng, shape = np.random.default_rng(0), (7, 8, 9)
    objective = objective_of(*sampled(shape, 2, 200)[1:], shape)
    model, cores = FreeEnergy(objective, [1], 1.0, 1.0), random_cores(shape, 3, rng)
    for _ in range(3):
        model.update(cores, 0.1)
    before, zeros = model.penalty(cores), [0 * core for core in cores]
    centred, _ = model.recentre(cores, zeros)
    np.testing.assert_allclose(dense(centred), dense(cores), atol=1e-9)
    assert model.penalty(centred) == pytest.approx(before)

    model._align(centred)
    aligned = [belief.into(core) for belief, core in zip(model.beliefs, centred)]
    change = random_cores(shape, 3, rng)
    pairs = zip(model.gradient(zeros, aligned, 0.0), model.beliefs, change)
    slope = sum(np.sum(part * belief.into(step)) for part, belief, step in pairs)
    ahead, behind = (
        model.penalty([c + h * d for c, d in zip(centred, change)]) for h in (1e-6, -1e-6)
    )
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=0.05)


def grid_function(put=np.asarray):
    truth = np.exp(-np.linalg.norm(np.indices((12, 12, 12)) / 11, axis=0))
    kept = np.random.default_rng(0).random(truth.shape) < 0.3
    return truth, ttrie.Observations(put(np.argwhere(kept)), put(truth[kept]))


@pytest.mark.filterwarnings("ignore:504 samples cannot")
def test_variational_steps_do_not_stall_where_directions_have_died():
    solver = Variational(smooth=(0, 1, 2), settled=0.0)
    history = ttrie.complete(grid_function()[1], 10, solver=solver, max_iter=60).history
    assert history[-1].residual < 1e-3 and sum(record.step == 0 for record in history) < 5


@pytest.mark.parametrize(
    "put",
    [np.asarray, strict, da.asarray, lambda array: array.astype(np.float32)],
    ids=["numpy", "strict", "dask", "float32"],
)
def test_splines_fit_a_smooth_function(put):
    truth, observations = grid_function(put)
    tensor = ttrie.complete(observations, 4, solver=Splines(), max_iter=12).tensor
    assert error(tensor, truth) < 2e-2


def test_modes_that_interact_become_neighbours():
    teneva = pytest.importorskip("teneva")
    x = np.meshgrid(*[np.linspace(0, 1, 4)] * 6, indexing="ij")
    cores = teneva.svd(x[0] * x[3] + x[1] * x[4] + x[2] * x[5], 1e-12)
    (order,) = other_orders((4,) * 6, cores)
    assert all(abs(order.index(mode) - order.index(mode + 3)) == 1 for mode in range(3))
