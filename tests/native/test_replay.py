"""Replayed algebra gives what NumPy gives, and leaves to NumPy what it cannot do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ttrie
from tests.helpers import flat, objective_of, random_cores, sampled
from ttrie._cores.orthogonal import normalised
from ttrie._native import recording, replay
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Units
from ttrie.plugin import Embedded, Quotient


@pytest.fixture
def replays(monkeypatch):
    """Collect the outcome of each replay: its results, or None if it was given up."""
    outcomes, run = [], recording.Recording.run

    def watched(*arguments):
        outcomes.append(run(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(recording.Recording, "run", watched)
    return outcomes


def everything(seed):
    """Call each replayed function on a random problem, and return flat results."""
    rng = np.random.default_rng(seed)
    shape, dtype = tuple(rng.integers(1, 9, rng.integers(2, 7)).tolist()), "df"[seed % 2]
    rank, count = int(rng.integers(1, 10)), int(rng.integers(1, 900))
    orthogonal = normalised(random_cores(shape, rank, rng))[0]
    cores = [np.asarray(core, dtype, order=rng.choice(["C", "F"])) for core in orthogonal]
    change = [rng.standard_normal(core.shape).astype(dtype) for core in cores]
    columns = tuple(rng.integers(size, size=count, dtype=np.int8) for size in shape)
    values, weights = rng.random((2, count)).astype(dtype)
    cuts = {int(cut) for cut in rng.integers(1, len(shape), 3)}
    samples = Samples(columns, values, weights if seed % 3 else None)
    passes = Passes(samples, shape, (0, *sorted(cuts), len(shape)), Units(), Engine(threads=1))
    found = [passes.cost(cores), *passes.cost_gradient(cores)[1], passes.curvature(cores, change)]
    found += [*passes.gauss_newton(cores, change), *passes.hessian(cores, change)]
    for geometry in Quotient("sweep"), Embedded("cores"):
        source = geometry.point(cores)
        vector = geometry.gradient(source, change)
        target = geometry.retract(source, 1e-3 * vector / np.linalg.norm(vector))
        moved = geometry.transport(source, target, vector)
        found += [flat(part) for part in (target.cores, geometry.lift(target, moved))]
    return found


@pytest.mark.parametrize("seed", range(12))
def test_replays_match_numpy(seed, replays, monkeypatch):
    found = everything(seed)
    assert sum(outcome is not None for outcome in replays) >= 15
    monkeypatch.setattr(replay, "_recording", lambda *_: None)
    for ours, theirs in zip(found, everything(seed), strict=True):
        assert np.shape(ours) == np.shape(theirs)
        assert np.linalg.norm(ours - theirs) <= [1e-11, 2e-3][seed % 2] * np.linalg.norm(theirs)


def test_the_first_call_and_calls_from_other_threads_give_the_same_bits():
    replay._recording.cache_clear()
    alone = [everything(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(everything, [*range(4)] * 3))
    np.testing.assert_equal(together, alone * 3)


def test_a_search_over_ranks_records_little_and_the_same_whether_cold_or_warm(replays):
    data = ttrie.Observations(*sampled((8, 7, 9, 6), 3, 1500)[1:])
    replay._checked_recorder(np.dtype(float))
    replays.clear()
    replay._recording.cache_clear()
    cold = ttrie.complete(data, 4, solver="rank-increasing", tol=1e-5)
    count = len(replays)
    assert count > 0 and replay._recording.cache_info().misses < 40  # of about 90 that it meets
    warm = ttrie.complete(data, 4, solver="rank-increasing", tol=1e-5)
    assert len(replays) == 2 * count
    np.testing.assert_array_equal(flat(cold.tensor.cores), flat(warm.tensor.cores))


def test_a_vanishing_pivot_goes_back_to_numpy(replays):
    cores = random_cores((4, 5, 6), 2, np.random.default_rng(0))
    cores[0][..., 1] = 0
    gradient = Quotient().gradient(Quotient().point(cores), cores)
    assert replays[-1] is None and np.isfinite(gradient).all()


def test_mixed_precisions_are_promoted():
    cores = random_cores((4, 5, 6), 2, np.random.default_rng(0))
    single = [core.astype(np.float32) for core in cores]
    for partials in cores, [single[0], *cores[1:]]:
        assert Quotient().gradient(Quotient().point(single), partials).dtype == np.float64


def test_wrong_shapes_are_errors_and_no_fault_of_the_compiled_code():
    _, indices, values = sampled((4, 5, 6), 2, 100)
    objective, rng = objective_of(indices, values, (4, 5, 6)), np.random.default_rng(0)
    cores, short = (random_cores(shape, 2, rng) for shape in ((4, 5, 6), (4, 5, 3)))
    with pytest.raises(ValueError, match="shape of the tensor"):
        objective.cost(short)
    with pytest.raises(ValueError):
        objective.curvature(cores, short)
    with pytest.raises(ValueError):
        Quotient().lift(Quotient().point(cores), flat(short))
