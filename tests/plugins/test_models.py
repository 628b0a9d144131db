"""The default's models, each against a dense computation."""

from functools import reduce
from itertools import islice

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from tests.helpers import dense, random_cores
from ttrie_solvers._models import baselines, factors
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Effects, Grid, Terms, Train, summed
from ttrie_solvers._models.kriging import Kriging
from ttrie_solvers._models.likelihood import Warp, noise_precision, variable_mode
from ttrie_solvers._models.mode_priors.roots import Cosine


def entries_of(grid, weights=None):
    known = ~np.isnan(grid)
    weights = np.ones(known.sum()) if weights is None else weights[known]
    return Entries(np.argwhere(known), grid[known], weights, grid.shape)


def walks(shape, share=0.7, seed=0):
    rng = np.random.default_rng(seed)
    grid = rng.standard_normal(shape).cumsum(0) + rng.standard_normal(shape[1:])
    return np.where(rng.random(shape) < share, (grid - grid.mean()) / grid.std(), np.nan)


@pytest.fixture(scope="module")
def kriged():
    shape, rng = (26, 4, 5), np.random.default_rng(1)
    entries = entries_of(walks(shape), rng.uniform(0.5, 2, shape))
    kriging = Kriging(entries, [np.cumsum(rng.uniform(0.5, 2, 26)), None, np.arange(5.0)])
    return entries, kriging, kriging.learn(rng, lambda: False)


def dense_kernel(entries, kriging, parameters):
    """Return the kernel among all cells, the noise of the entries, and their centred values."""
    modes = zip(kriging._modes, parameters, entries.shape)
    terms, log_noises, _ = zip(*(mode.factors(own, np.arange(n)) for mode, own, n in modes))
    strengths = np.exp(parameters[-1]["strengths"])
    kernel = sum(a * reduce(np.kron, term) for a, term in zip(strengths, zip(*terms)))
    noise = np.exp(parameters[-1]["noise"] + Effects(log_noises).at(entries)) / entries.weights
    means = baselines.slice_means(entries, kriging._centred_modes)
    return kernel, noise, means, (entries.values - means.at(entries)) / kriging._unit


def test_kriging_reaches_the_dense_posterior_mean(kriged):
    entries, kriging, parameters = kriged
    kernel, noise, means, values = dense_kernel(*kriged)
    across = kernel[:, entries.flat]
    posterior = across @ np.linalg.solve(across[entries.flat] + np.diag(noise), values)
    *_, mean = islice(kriging.means(parameters, entries, 0.0), 300)
    expected = means.full() + kriging._unit * posterior.reshape(entries.shape)
    np.testing.assert_allclose(mean.values, expected, atol=5e-3)


def test_the_likelihood_is_gaussian_and_has_its_gradient(kriged):
    entries, kriging, parameters = kriged
    kernel, noise, _, values = dense_kernel(*kriged)
    everything = [np.arange(size) for size in entries.shape], entries.columns
    cost, gradients = kriging.likelihood(parameters, *everything)
    covariance = kernel[np.ix_(entries.flat, entries.flat)] + np.diag(noise + 1e-5)
    expected = -scipy.stats.multivariate_normal(cov=covariance).logpdf(values)
    assert cost + len(values) * np.log(2 * np.pi) / 2 == pytest.approx(expected)

    rng = np.random.default_rng(0)
    change = [{name: rng.standard_normal(p.shape) for name, p in own.items()} for own in parameters]
    for mode, own, gradient in zip(kriging._modes, parameters, gradients):
        for name, of_prior in mode.prior_gradient(own).items():
            gradient[name] -= of_prior
    slope = sum(np.sum(g[name] * c[name]) for g, c in zip(gradients, change) for name in g)
    ahead, behind = (
        kriging.likelihood(
            [{name: p[name] + h * c[name] for name in p} for p, c in zip(parameters, change)],
            *everything,
        )[0]
        for h in (1e-6, -1e-6)
    )
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-4)


def test_cosines_give_a_stationary_kernel_away_from_the_ends():
    lags = np.arange(200)
    root = Cosine(np.exp(-lags / 3), 0.5, lags)
    kernel = root.expand(root.contract(np.eye(200, dtype=np.float32)).T)
    expected = 0.5 + np.exp(-np.abs(lags[:, None] - lags) / 3)
    np.testing.assert_allclose(kernel[20:180, 20:180], expected[20:180, 20:180], atol=1e-3)


@pytest.mark.parametrize("shape, share", [((9, 7), 0.7), ((9, 4, 5), 0.6), ((40, 30, 20), 0.01)])
def test_a_sweep_gives_each_slice_its_exact_posterior(shape, share):
    rng = np.random.default_rng(0)
    entries = entries_of(walks(shape, share), rng.uniform(0.5, 2, shape))
    *_, start = islice(factors.sweeps(entries, rng), 8)
    found = next(factors.sweeps(entries, start)).factors[0]  # the longest mode comes first
    first, *others = start.factors
    prior, terms = np.linalg.inv(first.prior_covariance), len(first.prior_mean)
    for row in range(shape[0]):
        precision, shift = prior.copy(), prior @ first.prior_mean
        own = entries.select(entries.columns[0] == row)
        for index, value, weight in zip(own.indices, own.values, own.weights):
            pairs = list(zip(others, index[1:]))
            tau = weight * np.prod([f.precisions[i] for f, i in zip(start.factors, index)])
            moments = np.prod([factors._symmetric(f.moments[i], terms) for f, i in pairs], axis=0)
            precision += tau / start.noise * moments
            shift += tau / start.noise * value * np.prod([f.means[i] for f, i in pairs], axis=0)
        np.testing.assert_allclose(found.means[row], np.linalg.solve(precision, shift), atol=2e-3)


def test_interpolation_is_that_of_pandas():
    grid, places = walks((30, 4), 0.5), np.cumsum(np.random.default_rng(0).uniform(0.1, 3, 30))
    grid[:, 2] = np.nan
    otherwise = Effects([np.zeros(30), np.full(4, 7.0)])
    expected = pd.DataFrame(grid, places).interpolate("index", limit_direction="both").fillna(7)
    found = baselines.interpolation(entries_of(grid), 0, places, otherwise)
    np.testing.assert_allclose(found.values, expected)


def test_slice_means_recover_effects_and_shrink_noise():
    rng = np.random.default_rng(0)
    truth, noise = rng.normal(size=(40, 1)) + rng.normal(size=30), rng.normal(size=(40, 30))
    holes = np.where(rng.random(truth.shape) < 0.3, np.nan, 0)
    assert np.abs(baselines.slice_means(entries_of(truth + holes)).full() - truth).max() < 0.05
    plain = np.nanmean(noise + holes, 0) + np.nanmean(noise + holes, 1, keepdims=True)
    assert baselines.slice_means(entries_of(noise + holes)).full().std() < plain.std() / 2


@pytest.mark.parametrize("modes", [(0, 1, 2), (2, 0, 1)])
def test_fields_of_every_kind_add_up_to_one_train(modes):
    rng, shape = np.random.default_rng(0), (4, 5, 6)
    rows, cores = [rng.normal(size=(n, 2)) for n in shape], random_cores(shape, 2, rng)
    grid, everywhere = rng.normal(size=shape), entries_of(np.zeros(shape))
    pairs = [
        (Terms(rows), np.einsum("ir,jr,kr->ijk", *rows)),
        (Effects([r[:, 0] for r in rows]), rows[0][:, :1, None] + rows[1][:, :1] + rows[2][:, 0]),
        (Train(cores, (0, 1, 2)), dense(cores)),
        (Grid(grid), grid),
    ]
    for count, (field, expected) in enumerate(pairs, 1):
        np.testing.assert_allclose(field.at(everywhere), expected.ravel())
        total = summed([(0.5, field) for field, _ in pairs[:count]], modes, 1e-9)
        np.testing.assert_allclose(total.full(), sum(e for _, e in pairs[:count]) / 2, atol=1e-8)
    rough = Train(Grid(grid).train(modes, 0.5), modes).full()
    assert 0.1 < np.sqrt(np.mean((rough - grid) ** 2)) <= 0.5


@pytest.mark.parametrize(
    "scales, levels, expected",
    [
        (np.ones(8), 0, None),
        (np.geomspace(1, 30, 40), 0, None),
        (np.array([1, 300, 2, 0.01, 5, 40]), 0, 1),
        (np.array([20, *[1] * 11]), 0, 1),
        (np.ones(6), np.array([0, 0, 1000, 0, 0, 0]), 1),
    ],
    ids=["alike", "a spectrum", "units", "one wide column", "one high column"],
)
def test_variables_are_told_from_their_scales_and_levels(scales, levels, expected):
    table = levels + scales * np.random.default_rng(0).standard_normal((200, len(scales)))
    assert variable_mode(entries_of(table), robust=False) == expected
    assert variable_mode(entries_of(table.T), robust=False) == (expected and 0)


def test_each_variable_gets_its_transform_and_comes_back():
    normal = np.random.default_rng(0).standard_normal((2000, 4))
    table = np.column_stack([normal[:, 0], normal[:, 1] ** 2, np.exp(2 * normal[:, 2])])
    entries = entries_of(table)
    warp = Warp.of(entries, 1, transforms=True)
    assert (list(warp.is_root), list(warp.is_log)) == ([0, 1, 0], [0, 0, 1])
    warped = warp.apply(entries).values.reshape(table.shape)
    np.testing.assert_allclose([warped.mean(0), warped.std(0)], [[0] * 3, [1] * 3], atol=1e-9)
    np.testing.assert_allclose(warp.field(Grid(warped), np.zeros(3)).full(), table, atol=1e-9)


def test_noise_is_found_per_variable_or_in_common():
    rng, scales = np.random.default_rng(0), np.geomspace(1, 10, 20)
    common = entries_of(rng.standard_normal((10, 20)) / scales)
    assert np.log(noise_precision(common, 1, scales) / scales**2).std() < 0.2
    own = rng.permutation(scales)
    apart = entries_of(rng.standard_normal((400, 20)) * own)
    assert np.log(noise_precision(apart, 1, scales) * own**2).std() < 0.15
