"""Solving on a cluster of processes."""

import gc
import os
import pickle
import platform
import signal
import time
import warnings
from collections import Counter, namedtuple
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import ttrie
from tests.helpers import error, flat, objective_of, random_cores, sampled, searching_on
from ttrie._progress import showing
from ttrie._sampling.sharded import heap, loading, placement, storage
from ttrie._sampling.sharded.cluster import ClusterShards
from ttrie.plugin import unknowns

SHAPE = (30, 31, 32)
TRUTH, INDICES, VALUES = sampled(SHAPE, 2, 24_000)
OPTIONS = {"rank": 2, "solver": "rcg-quotient", "tol": 0, "max_iter": 8}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}

Round = namedtuple("Round", "name holders bytes")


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
def rounds(monkeypatch):
    """For each round: the name of its call, who held the shards, and the bytes that came back."""
    found, make = [], ClusterShards._round

    def noted(shards, task, call):
        order, answers = make(shards, task, call)
        found.append(Round(call.name, shards._holders, len(pickle.dumps(answers))))
        return order, answers

    monkeypatch.setattr(ClusterShards, "_round", noted)
    return found


@pytest.fixture(params=["direct", "tasks"])
def route(request, monkeypatch):
    if request.param == "tasks":
        monkeypatch.setattr(placement, "_SAMPLES_PER_BATCH", 1)
    return request.param


@pytest.fixture
def no_room(client):
    """Make the workers keep every shard in a file."""

    def allow(share, smallest):
        storage._SHARE_OF_MEMORY, storage._SMALLEST_FILED = share, smallest

    before = storage._SHARE_OF_MEMORY, storage._SMALLEST_FILED
    client.run(allow, 0, 1)
    yield
    client.run(allow, *before)


def settle(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        gc.collect()
        time.sleep(0.2)


def observed(rows=4000):
    return ttrie.Observations(da.from_array(INDICES, (rows, 3)), da.from_array(VALUES, rows))


def workers_of(tasks, name="ttrie-cost_gradient"):
    return Counter(worker for task, _, worker in tasks if task == name)


def test_iterates_match_numpy(client, route):
    found, expected = [], []
    for data, fits in (observed(), found), (ttrie.Observations(INDICES, VALUES), expected):
        ttrie.complete(data, callback=lambda r, fits=fits: fits.append(r.tensor.full()), **OPTIONS)
    assert len(found) == 9
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_shards_are_planned_once_and_short_rounds_need_no_task(client, tasks, rounds):
    ttrie.complete(observed(), **OPTIONS)
    planned = {(shard, worker) for name, shard, worker in tasks if name == "ttrie-passes"}
    assert sorted(workers_of(tasks, "ttrie-passes").values()) == [3, 3]
    passes = [made for made in rounds if made.name == "ttrie-cost_gradient"]
    assert {pair for made in passes for pair in enumerate(made.holders)} == planned
    assert not workers_of(tasks)


def test_an_iteration_takes_two_rounds_and_leaves_nothing_behind(client, rounds, route):
    scheduler, counts = client.cluster.scheduler, []
    answers = ("ttrie-cost_gradient", "ttrie-curvature", "ttrie-total")

    def look(result):
        counts.append(len(rounds))
        settle(lambda: not any(key[0] in answers for key in list(scheduler.tasks)))

    ttrie.complete(observed(), callback=look, **OPTIONS | {"max_iter": 3})
    assert set(np.diff(counts)) == {2}
    settle(lambda: not scheduler.tasks)
    settle(lambda: not any(client.run(lambda dask_worker: len(dask_worker.data)).values()))


@pytest.mark.parametrize("rank", [None, 2])
def test_the_default_searches_few_samples_with_no_round(client, tasks, rounds, rank):
    data = observed()
    result = ttrie.complete(data, rank)
    assert result.converged and error(result.tensor, TRUTH) < 1e-6
    assert len(rounds) <= 8 and not workers_of(tasks, "ttrie-passes")


def test_the_default_finishes_many_samples_in_a_few_rounds(client, rounds, monkeypatch):
    searching_on(3000, monkeypatch)
    truth, indices, values = sampled((33, 32, 34), 2, 32_000, noise=0.3)
    data = ttrie.Observations(da.from_array(indices, (8000, 3)), da.from_array(values, 8000))
    tensor = ttrie.complete(data).tensor
    floor = 0.3 * np.sqrt(unknowns(truth.shape, (1, 2, 2, 1)) / len(data))
    assert error(tensor, truth) < 1.2 * floor and len(rounds) <= 30


def test_what_the_client_receives_does_not_grow_with_the_shards(client, rounds, route, monkeypatch):
    monkeypatch.setattr(loading, "_JOINED_SAMPLES", 1)
    cores, received = random_cores(SHAPE, 2, np.random.default_rng(1)), []
    expected = objective_of(INDICES, VALUES, SHAPE).cost_gradient(cores)[1]
    for rows in 12_000, 600:
        objective = objective_of(
            da.from_array(INDICES, (rows, 3)), da.from_array(VALUES, rows), SHAPE
        )
        np.testing.assert_allclose(flat(objective.cost_gradient(cores)[1]), flat(expected))
        received.append(rounds[-1].bytes)
    assert len(rounds[-1].holders) == 40 and received[1] < 1.05 * received[0]


def test_large_cores_travel_beside_the_graph(client, route):
    shape = (1_400_000, *SHAPE[1:])
    cores = [np.ones((1, size, 1)) for size in shape]
    objective = objective_of(da.from_array(INDICES, (6000, 3)), da.from_array(VALUES, 6000), shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert objective.cost(cores) == pytest.approx(np.mean((VALUES - 1) ** 2) / 2)
        assert objective.reweighted(cores, 1.0).size == VALUES.size


def test_an_error_on_a_worker_reaches_the_caller_and_holds_no_shard(client):
    with pytest.raises(ZeroDivisionError):
        observed()._source.shards.sum(lambda samples: samples.size / 0)
    settle(lambda: not client.cluster.scheduler.tasks)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_workers_reuse_memory_only_while_they_hold_shards(client):
    def page_faults():
        import resource

        gc.collect()
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(20):
            [np.ones(2**17) for _ in range(16)]
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    data = observed()
    holding = max(client.run(page_faults).values())
    del data
    settle(lambda: not any(client.run(lambda: len(heap._leases)).values()))
    assert 5 * holding < min(client.run(page_faults).values())


def open_files():
    """Return the sizes of the nameless files that this process keeps shards in."""
    gc.collect()
    return [os.fstat(file._file.fileno()).st_size for file in list(storage._files.values())]


def test_filed_shards_are_written_once_and_give_the_same_bits(client, request):
    expected = ttrie.complete(observed(), **OPTIONS)
    settle(lambda: not client.cluster.scheduler.tasks)
    request.getfixturevalue("no_room")
    states = []

    def look(result):
        in_memory = client.run(lambda dask_worker: dask_worker.data.fast.total_weight)
        for_transfers = sum(worker.nbytes for worker in client.cluster.scheduler.workers.values())
        assert sum(in_memory.values()) < VALUES.nbytes / 4 and for_transfers > 2 * VALUES.nbytes
        states.append(sum(map(sum, client.run(open_files).values())))

    found = ttrie.complete(observed(), callback=look, **OPTIONS)
    np.testing.assert_array_equal(flat(found.tensor.cores), flat(expected.tensor.cores))
    assert len(set(states[1:])) == 1 and states[-1] > 2 * VALUES.nbytes
    maps = client.run(
        lambda: [m.path for m in psutil.Process().memory_maps() if "ttrie-" in m.path]
    )
    assert not any(maps.values())
    settle(lambda: not any(client.run(open_files).values()))


def test_loading_and_planning_show_progress(client, capsys):
    array = np.where(np.random.default_rng(0).random(SHAPE) < 0.5, TRUTH, np.nan)
    for progress in True, False:
        ttrie.complete(da.from_array(array, (8, 31, 32)), progress=progress, **OPTIONS)
        shown = capsys.readouterr().err
        assert ("loading 0/4" in shown, "planning 0/4" in shown) == (progress, progress)


def test_reading_the_labels_of_a_frame_shows_progress(client, capsys):
    table = pd.DataFrame({"site": list("aabb"), "year": [1, 2, 1, 2], "sales": [1.0, 2, 3, 6]})
    with showing(True):
        assert ttrie.Observations.from_table(dd.from_pandas(table, 2)).shape == (2, 2)
    assert "reading labels" in capsys.readouterr().err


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


def assert_changes_no_bit(event):
    """Run twice, the second time with `event` after the third iteration."""
    data = observed()
    expected, found = (
        ttrie.complete(data, callback=callback, **OPTIONS)
        for callback in (None, lambda result: result.iterations == 3 and event() and False)
    )
    np.testing.assert_array_equal(flat(found.tensor.cores), flat(expected.tensor.cores))


def test_a_new_worker_gets_work(client, tasks, rounds, no_room):
    def grow():
        client.cluster.scale(3)
        client.wait_for_workers(3)
        tasks.clear()

    assert_changes_no_bit(grow)
    assert list(Counter(rounds[-1].holders).values()) == [2, 2, 2]
    assert not workers_of(tasks, "ttrie-passes")


def test_a_retiring_worker_hands_its_shards_over(client, tasks, rounds, no_room):
    def retire():
        tasks.clear()
        assert client.retire_workers([rounds[-1].holders[0]], close_workers=True)

    workers = len(client.nthreads())
    assert_changes_no_bit(retire)
    assert len(set(rounds[-1].holders)) == workers - 1
    assert not workers_of(tasks, "ttrie-passes")


def test_a_killed_worker_changes_nothing(client, tasks, rounds, no_room, route, monkeypatch):
    def kill():
        tasks.clear()
        # The next round must then find out for itself.
        monkeypatch.setattr(placement, "_SECONDS_BETWEEN_ROLL_CALLS", 1)
        victim = client.run(os.getpid)[rounds[-1].holders[0]]
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

    client.wait_for_workers(2)
    assert_changes_no_bit(kill)
    assert workers_of(tasks, "ttrie-passes")


def test_passes_keep_their_bits_while_an_adaptive_cluster_shrinks_and_grows(client, rounds):
    client.wait_for_workers(2)
    objective = objective_of(da.from_array(INDICES, (4000, 3)), da.from_array(VALUES, 4000), SHAPE)
    cores = random_cores(SHAPE, 2, np.random.default_rng(1))
    expected = flat(objective.cost_gradient(cores)[1])

    def is_served_by(workers):
        np.testing.assert_array_equal(flat(objective.cost_gradient(cores)[1]), expected)
        return len(set(rounds[-1].holders)) == workers

    for workers in 1, 2:
        adaptive = client.cluster.adapt(minimum=workers, maximum=workers, interval="100ms")
        settle(partial(is_served_by, workers))
        adaptive.stop()
