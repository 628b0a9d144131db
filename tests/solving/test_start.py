import numpy as np

import ttrie
from tests.helpers import error, sampled


def start(indices, values, shape, rank, **options):
    observations = ttrie.Observations(indices, values, shape)
    return ttrie.complete(observations, rank, solver="rcg-quotient", max_iter=0, **options).tensor


def test_shared_fibres_give_a_start_near_a_tensor_with_no_mean():
    truth, indices, values = sampled((20, 20, 20, 20), 3, 16_000)
    assert error(start(indices, values, truth.shape, 3), truth) < 0.45


def test_without_shared_fibres_the_start_is_near_the_mean():
    rng = np.random.default_rng(0)
    indices, unseen = rng.integers(0, 10, (2, 3000, 30))
    tensor = start(indices, 5 + 0.1 * rng.standard_normal(3000), (10,) * 30, 2)
    assert tensor.rank == (1, *[2] * 29, 1)
    assert np.sqrt(np.mean((tensor.at(unseen) - 5) ** 2)) < 0.5


def test_the_start_follows_the_seed():
    truth, indices, values = sampled((30, 30, 30), 2, 2000)
    first, again, other = (start(indices, values, truth.shape, 2, seed=s).full() for s in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_short_modes_get_the_start_that_a_krylov_space_gives(monkeypatch):
    truth, indices, values = sampled((4,) * 6, 4, 2500)
    direct = start(indices, values, truth.shape, 4)
    monkeypatch.setattr("ttrie._solving.start._SMALL_SPACE", 0)
    assert error(direct, start(indices, values, truth.shape, 4).full()) < 1e-6


def test_the_start_does_not_depend_on_the_signs_of_eigenvectors(monkeypatch):
    truth, indices, values = sampled((30, 30, 30), 2, 2000)
    expected, eigh = start(indices, values, truth.shape, 2).full(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: _first_flipped(*eigh(matrix)))
    np.testing.assert_allclose(start(indices, values, truth.shape, 2).full(), expected, atol=1e-9)


def _first_flipped(values, vectors):
    return values, np.where(values == values.max(), -vectors, vectors)
