"""Solving on a cluster of processes."""

import gc
import os
import pickle
import signal
import time
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import ttrie
from tests.helpers import error, flat, sampled
from ttrie._sampling.sharded import cluster as cluster_module
from ttrie._sampling.sharded import placement

SHAPE = (30, 31, 32)
TRUTH, INDICES, VALUES = sampled(SHAPE, 2, 24_000)
OPTIONS = {"rank": 2, "solver": "rcg-quotient", "tol": 0, "max_iter": 8}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


class Ledger(SchedulerPlugin):
    """Notes each task that finishes: its name, its shard and its worker."""

    name = "ledger"

    def __init__(self):
        self.tasks = []

    def transition(self, key, start, finish, *args, worker=None, **details):
        if (start, finish) == ("processing", "memory") and isinstance(key, tuple):
            self.tasks.append((key[0], key[-1], worker))


@pytest.fixture(scope="module")
def client():
    # Stealing depends on timing, and would blur the counts of who did what.
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def tasks(client, monkeypatch):
    monkeypatch.setattr(placement, "_SECONDS_BETWEEN_ROLL_CALLS", 0)
    ledger = Ledger()
    client.cluster.scheduler.add_plugin(ledger)
    yield ledger.tasks
    client.cluster.scheduler.remove_plugin("ledger")


@pytest.fixture
def fetched(client, monkeypatch):
    """The bytes of each batch of answers that the client waits for."""
    sizes, gather = [], client.gather

    def counting(*args, **options):
        answers = gather(*args, **options)
        sizes.append(len(pickle.dumps(answers)))
        return answers

    monkeypatch.setattr(client, "gather", counting)
    return sizes


def settle(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        gc.collect()
        time.sleep(0.05)


def observed(rows=4000):
    return ttrie.Observations(da.from_array(INDICES, (rows, 3)), da.from_array(VALUES, rows))


def workers_of(tasks, name="ttrie-cost_gradient"):
    return Counter(worker for task, _, worker in tasks if task == name)


def test_iterates_match_numpy(client):
    found, expected = [], []
    for data, fits in (observed(), found), (ttrie.Observations(INDICES, VALUES), expected):
        ttrie.complete(data, callback=lambda r, fits=fits: fits.append(r.tensor.full()), **OPTIONS)
    assert len(found) == 9
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_shards_are_planned_once_and_stay_put(client, tasks):
    ttrie.complete(observed(), **OPTIONS)
    planned = {(shard, worker) for name, shard, worker in tasks if name == "ttrie-passes"}
    assert sorted(workers_of(tasks, "ttrie-passes").values()) == [3, 3]
    assert {(s, w) for name, s, w in tasks if name == "ttrie-cost_gradient"} == planned


def test_an_iteration_takes_two_rounds_and_leaves_nothing_behind(client, tasks, fetched):
    scheduler, rounds, states = client.cluster.scheduler, [], []
    settle(lambda: not scheduler.tasks)

    def look(result):
        rounds.append(len(fetched))
        answers = ("ttrie-cost_gradient", "ttrie-curvature", "ttrie-gauss_newton")
        settle(lambda: not any(key[0] in answers for key in list(scheduler.tasks)))
        states.append((len(scheduler.tasks), sum(w.nbytes for w in scheduler.workers.values())))

    ttrie.complete(observed(), callback=look, **OPTIONS)
    assert set(np.diff(rounds)) == {2}
    assert np.all(np.array(states[2:]) <= states[1])
    settle(lambda: not scheduler.tasks)
    settle(lambda: not any(client.run(lambda dask_worker: len(dask_worker.data)).values()))


def test_no_step_fetches_the_samples(client, fetched):
    # Enough samples to dwarf the histograms of fixed size that the search fetches.
    indices = da.from_array(np.tile(INDICES % 6, (3, 1)), (36_000, 3))
    values = da.from_array(np.tile(VALUES, 3))
    ttrie.complete(ttrie.Observations(indices, values), max_iter=4)
    assert 0 < max(fetched) < values.nbytes / 5


def test_many_shards_are_summed_in_a_tree(client, tasks, fetched, monkeypatch):
    monkeypatch.setattr(cluster_module, "_FAN_IN", 2)
    options = OPTIONS | {"max_iter": 2}
    found = ttrie.complete(observed(), **options)
    expected = ttrie.complete(ttrie.Observations(INDICES, VALUES), **options)
    assert error(found.tensor, expected.tensor.full()) < 1e-10
    assert workers_of(tasks, "ttrie-total") and workers_of(tasks, "ttrie-cores")
    assert fetched[-1] < 3 * flat(found.tensor.cores).nbytes


def test_spilled_shards_give_the_same_bits(client):
    def spill(dask_worker):
        while dask_worker.data.fast:
            dask_worker.data.evict()
        return dask_worker.data.spilled_total.disk

    data, spilled = observed(), []
    expected = ttrie.complete(data, **OPTIONS)
    found = ttrie.complete(
        data, callback=lambda _: spilled.append(sum(client.run(spill).values())), **OPTIONS
    )
    assert min(spilled) > 2 * VALUES.nbytes
    np.testing.assert_array_equal(flat(found.tensor.cores), flat(expected.tensor.cores))


def test_lazy_results_and_faults_cross_the_cluster(client):
    array = np.where(np.random.default_rng(0).random(SHAPE) < 0.5, TRUTH, np.nan)
    filled = ttrie.impute(da.from_array(array, (15, 16, 32)), 2, solver="rcg-quotient", tol=1e-8)
    np.testing.assert_allclose(filled.compute(), TRUTH, atol=1e-5)
    np.testing.assert_array_equal(observed(1000).indices.compute(), INDICES)
    values = da.from_array(VALUES, 4000)
    values[9000] = np.nan
    with pytest.raises(ValueError, match="values, row 9000"):
        ttrie.Observations(da.from_array(INDICES, (4000, 3)), values)


def test_a_closed_client_is_named(client):
    with Client(client.cluster):
        data = observed()
    with pytest.raises(RuntimeError, match=r"client .* is closed"):
        ttrie.complete(data, **OPTIONS)


def test_a_new_worker_gets_work(client, tasks):
    def grow(result):
        if result.iterations == 3:
            client.cluster.scale(3)
            client.wait_for_workers(3)
            tasks.clear()

    data = observed()
    expected, found = (ttrie.complete(data, callback=c, **OPTIONS) for c in (None, grow))
    assert list(workers_of(tasks).values()) == [10, 10, 10]
    assert not workers_of(tasks, "ttrie-passes")
    np.testing.assert_array_equal(flat(found.tensor.cores), flat(expected.tensor.cores))


def test_a_killed_worker_changes_nothing(client, tasks):
    def kill(result):
        if result.iterations == 3:
            victim = min(workers_of(tasks))
            tasks.clear()
            os.kill(client.run(os.getpid)[victim], getattr(signal, "SIGKILL", signal.SIGTERM))

    data = observed()
    expected, found = (ttrie.complete(data, callback=c, **OPTIONS) for c in (None, kill))
    assert workers_of(tasks, "ttrie-passes")
    np.testing.assert_array_equal(flat(found.tensor.cores), flat(expected.tensor.cores))
