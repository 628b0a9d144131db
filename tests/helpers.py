"""Small problems and dense reference computations that the tests share."""

from dataclasses import replace

import array_api_strict
import numpy as np

import ttrie
from ttrie._arrays import to_numpy
from ttrie._sampling.passes import Engine
from ttrie._solving.objective import Objective, Units
from ttrie.plugin import capped_rank
from ttrie_solvers._auto import survey

STRICT_DEVICE = array_api_strict.Device("device1")


def strict(array):
    """Put an array on a device that refuses any implicit copy to NumPy."""
    return array_api_strict.asarray(array, device=STRICT_DEVICE)


def random_cores(shape, rank, rng):
    bonds = capped_rank(shape, rank)
    return [rng.standard_normal((bonds[k], n, bonds[k + 1])) for k, n in enumerate(shape)]


def dense(cores):
    """Contract a train one core at a time, independently of the library."""
    result = np.ones(1)
    for core in cores:
        result = np.tensordot(result, to_numpy(core), axes=1)
    return result[..., 0]


def jacobian(cores):
    """Return the derivative of all entries by all core entries, a column for each."""
    cores = [to_numpy(core) for core in cores]
    return np.stack(
        [
            dense([*cores[:k], unit.reshape(core.shape), *cores[k + 1 :]]).ravel()
            for k, core in enumerate(cores)
            for unit in np.eye(core.size)
        ],
        axis=1,
    )


def flat(cores):
    return np.concatenate([to_numpy(core).ravel() for core in cores])


def regauged(cores, rng):
    """Return other cores of the same tensor, and the function that changed them."""
    gauges = [np.eye(len(core)) + 0.3 * rng.standard_normal((len(core),) * 2) for core in cores]
    gauges[0] = np.eye(1)

    def change(parts):
        return [
            np.einsum("ab,bnc,cd->and", np.linalg.inv(left), to_numpy(part), right)
            for left, part, right in zip(gauges, parts, [*gauges[1:], np.eye(1)])
        ]

    return change(cores), change


def sampled(shape, rank, count, seed=0, noise=0.0):
    """Return a random dense tensor of low rank, distinct indices, and the values there."""
    rng = np.random.default_rng(seed)
    truth = dense(random_cores(shape, rank, rng))
    chosen = rng.choice(truth.size, count, replace=False)
    values = truth.ravel()[chosen] + noise * truth.std() * rng.standard_normal(count)
    return truth, np.stack(np.unravel_index(chosen, shape), axis=1), values


def objective_of(indices, values, shape, weights=None, *, tuned=True, threads=None):
    """Return an objective in the units of `values` themselves."""
    source = ttrie.Observations(indices, values, shape, weights=weights)._source
    return Objective(source, Engine(tuned, threads), Units())


def searching_on(samples, monkeypatch):
    """Make the default take more than this many samples for large data."""
    settings = replace(survey.SETTINGS, samples=samples, samples_per_slice=1, tiny_cells=0)
    monkeypatch.setattr(survey, "SETTINGS", settings)


def error(tensor, truth):
    return np.linalg.norm(to_numpy(tensor.full()) - truth) / np.linalg.norm(truth)
