"""Dask: the default solver at scale, the cost of iterations and rounds, and a cost model.

python -m asv_bench.sharded default | iteration [--samples N]
python -m asv_bench.sharded memory | large [--samples N] [--folder PATH]
python -m asv_bench.sharded small | shards | model
"""

import argparse
import gc
import math
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import ttrie
from asv_bench.workloads import Workload, gaussian_train, relative_error
from ttrie._sampling.passes import Engine
from ttrie._sampling.sharded import cluster, loading, placement
from ttrie._sampling.sharded.cluster import ClusterShards
from ttrie._solving.objective import normalised_objective
from ttrie.plugin import unknowns

SHAPE, RANK, CHUNK, NOISE = (100,) * 5, 8, 2_000_000, 0.3
TRUTH = gaussian_train(SHAPE, RANK, np.random.default_rng(0))
SCALE = TRUTH.norm() / math.sqrt(math.prod(SHAPE))
# Samples, workers, threads of each, and the samples in a shard.
MODELLED = [
    (2e7, 2, 1, 10**7),
    (4e7, 2, 1, 10**7),
    (2e8, 2, 1, CHUNK),
    (1e9, 2, 1, CHUNK),
    (1e11, 100, 1, 10**7),
    (1e11, 100, 8, 10**7),
]


@contextmanager
def two_workers(memory: str | None = None, folder: str | None = None) -> Iterator[Client]:
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        LocalCluster(n_workers=2, memory_limit=memory, local_directory=scratch, **settings) as pool,
        Client(pool) as client,
    ):
        yield client


def _indices(count: int, block_id: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng([1, *block_id]).integers(
        SHAPE[0], size=(count, len(SHAPE)), dtype=np.int8
    )


def _values(indices: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
    noise = np.random.default_rng([2, *block_id]).standard_normal(len(indices))
    return TRUTH.at(indices) + NOISE * SCALE * noise


def drawn(samples: int, chunks: int | None = None) -> tuple[da.Array, da.Array]:
    """Return uniform indices, with replacement, and noisy values; by default in `CHUNK`s."""
    chunks = chunks or 2 * math.ceil(samples / CHUNK / 2)
    count = samples // chunks
    cut = (count,) * chunks, (len(SHAPE),)
    indices = da.map_blocks(partial(_indices, count), chunks=cut, meta=np.empty((0, 0), np.int8))
    return indices, indices.map_blocks(_values, drop_axis=1, meta=np.empty(0))


def generated(samples: int, chunks: int | None = None) -> ttrie.Observations:
    return ttrie.Observations(*drawn(samples, chunks))


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def iteration_seconds(data: ttrie.Observations, steps: int = 6, threads: int = 1) -> list[float]:
    """Time iterations of `rcg-quotient`, but for the first."""
    rng = np.random.default_rng(2)
    init = ttrie.TensorTrain([c + 0.5 * rng.standard_normal(c.shape) for c in TRUTH.cores])
    result = ttrie.complete(data, solver="rcg-quotient", init=init, max_iter=steps, threads=threads)
    return np.diff([record.seconds for record in result.history])[1:].tolist()


def _is_at_the_noise_floor(result: ttrie.Result, samples: int) -> bool:
    floor = NOISE * math.sqrt(unknowns(SHAPE, TRUTH.rank) / samples)
    error = relative_error(result.tensor, TRUTH) / floor
    print(f"rank {result.tensor.rank}, {error:.2f} times the noise floor (target 1.2)")
    return error <= 1.2


def default(samples: int = 4 * 10**7) -> bool:
    """Fit noisy samples with no option given, and compare the time with that of an iteration."""
    with two_workers():
        data, calls = generated(samples), {}
        # Only the first call imports the solver and compiles the passes.
        for call in "first", "second":
            began = time.perf_counter()
            result = ttrie.complete(data)
            calls[call] = time.perf_counter() - began
        step = statistics.median(iteration_seconds(data))
    for call, seconds in calls.items():
        print(f"{call} call: {seconds:.1f} s, {seconds / step:.1f} iterations of {step:.2f} s")
    print("target: 30 iterations")
    return _is_at_the_noise_floor(result, samples) and calls["first"] <= 30 * step


def large(samples: int = 10**9, folder: str | None = None) -> bool:
    """Fit with no option given, on workers of 2 GB, and watch the memory and the disk."""
    scratch, free = folder or tempfile.gettempdir(), []

    def watch(_: object = None) -> None:
        free.append(shutil.disk_usage(scratch).free)

    with two_workers("2GB", folder) as client:
        workers, began = set(client.nthreads()), time.perf_counter()
        watch()
        data = generated(samples)
        loaded = time.perf_counter()
        print(f"drawn and loaded in {loaded - began:.0f} s", flush=True)
        result = ttrie.complete(data, callback=watch)
        seconds, client_peak = time.perf_counter() - loaded, peak_megabytes()
        restarts = len(workers - set(client.nthreads()))
        worker_peak = max(client.run(peak_megabytes).values())
    last_passes = np.diff([record.seconds for record in result.history[-7:]])
    print(f"fitted in {seconds:.0f} s; a pass took {np.median(last_passes):.1f} s")
    print(f"client and scheduler {client_peak:.0f} MB (target 500), a worker {worker_peak:.0f} MB")
    print(f"{restarts} restarts (target 0), {(free[0] - min(free)) / 1e9:.1f} GB of disk")
    return _is_at_the_noise_floor(result, samples) and client_peak < 500 and not restarts


def small() -> bool:
    """Count the rounds of a default fit to few samples."""
    _, indices, values = Workload((30,) * 3, 3, 6700).draw()
    values += 0.1 * values.std() * np.random.default_rng(0).standard_normal(values.size)
    methods = {name: getattr(ClusterShards, name) for name in ("_round", "_kept")}
    counters = {name: mock.create_autospec(f, side_effect=f) for name, f in methods.items()}
    with two_workers():
        data = ttrie.Observations(da.from_array(indices, (1675, 3)), da.from_array(values, 1675))
        with mock.patch.multiple(ClusterShards, **counters):
            result = ttrie.complete(data)
    rounds = sum(counter.call_count for counter in counters.values())
    print(f"{rounds} rounds (target 40), {result.history[-1].seconds:.1f} s")
    return rounds <= 40


def iteration(samples: int = 2 * 10**7) -> bool:
    """Time iterations from one start on two local threads and on two workers, in turns."""
    local = ttrie.Observations(*dask.compute(*drawn(samples)))
    times: dict[str, list[float]] = {"threads": [], "workers": []}
    for _ in range(2):
        # An idle cluster polls, which would slow the local run down.
        times["threads"] += iteration_seconds(local, threads=2)
        with two_workers():
            times["workers"] += iteration_seconds(generated(samples))
    for name, seconds in times.items():
        low, middle, high = np.percentile(seconds, [0, 50, 100]) * 1e3
        print(f"two {name}: {middle:.0f} ms ({low:.0f} to {high:.0f})")
    ratio = statistics.median(times["workers"]) / statistics.median(times["threads"])
    print(f"ratio {ratio:.2f} (target 1.3)")
    return ratio <= 1.3


def memory(samples: int = 2 * 10**8, folder: str | None = None) -> bool:
    """Time an iteration, per sample, on workers of 1 GB and on a tenth of the samples in memory."""
    costs = []
    for count, limit in (samples // 10, None), (samples, "1GB"):
        with two_workers(limit, folder) as client:
            workers = set(client.nthreads())
            costs.append(statistics.median(iteration_seconds(generated(count))) / count)
            restarts = len(workers - set(client.nthreads()))
            peak = max(client.run(peak_megabytes).values())
        print(f"{count:.0e} samples: {costs[-1] * 1e9:.1f} ns each, a worker {peak:.0f} MB")
    print(f"ratio {costs[1] / costs[0]:.2f} (target 2), {restarts} restarts")
    return costs[1] <= 2 * costs[0] and not restarts


def _round_seconds(data: ttrie.Observations) -> float:
    """Return the median time of a round, over both rounds of an RCG iteration."""
    objective, _ = normalised_objective(data._source, Engine())
    cores, times = TRUTH.cores, []
    for _ in range(6):
        began = time.perf_counter()
        objective.cost_gradient(cores)
        objective.curvature(cores, cores)
        times.append((time.perf_counter() - began) / 2)
    return statistics.median(times[1:])


def shards() -> bool:
    """Time a round over more and more shards of 1,000 samples, which are kept from being joined."""
    costs = []
    with two_workers(), mock.patch.object(loading, "_JOINED_SAMPLES", 1):
        for count in 500, 1000, 2000:
            costs.append(_round_seconds(generated(1000 * count, count)) / count)
            print(f"{count} shards: {costs[-1] * count:.2f} s, {costs[-1] * 1e3:.2f} ms a shard")
            gc.collect()
    return costs[-1] <= 1.5 * costs[0]


def _processor_seconds_per_task() -> float:
    """Return what a task costs this process, which runs both the client and the scheduler."""
    tasks = 400
    with (
        mock.patch.object(loading, "_JOINED_SAMPLES", 1),
        mock.patch.object(placement, "_SAMPLES_PER_BATCH", 1),
    ):
        data = generated(10 * tasks, tasks)
        began = time.process_time()
        data._source.shards.sum(lambda _, cores: cores, TRUTH.cores)
    return (time.process_time() - began) / tasks


def model() -> bool:
    """Measure the constants of the cost model, and apply it to the other runs and to 10^11."""
    many = 10 * CHUNK
    with two_workers():
        latency, per_task = _round_seconds(generated(1000)), _processor_seconds_per_task()
        per_sample = {}
        for shard in CHUNK, many // 2:
            with mock.patch.object(loading, "_JOINED_SAMPLES", shard):
                per_sample[shard] = 2 * (_round_seconds(generated(many)) - latency) / many
            print(f"c = {per_sample[shard] * 1e9:.1f} ns in shards of {shard:.0e}")
    message, bandwidth = 4 * sum(core.nbytes for core in TRUTH.cores), 125e6
    print(f"L = {latency * 1e3:.0f} ms, t = {per_task * 1e3:.2f} ms, b = {message / 1e3:.0f} kB")
    for samples, workers, threads, shard in MODELLED:
        lanes = workers * threads
        turns = math.ceil(samples / lanes / placement._SAMPLES_PER_BATCH)
        tasks = 0 if turns == 1 and workers <= cluster._FAN_IN else lanes * turns
        overhead = latency + tasks * (per_task + message / bandwidth / workers)
        seconds = 2 * (overhead + samples / lanes * per_sample[shard])
        print(f"model: {samples:.0e} samples, {workers} workers of {threads}: {seconds:.2f} s")
    return min(per_sample.values()) > 0


if __name__ == "__main__":
    benchmarks: dict[str, Any] = {
        run.__name__: run for run in (default, large, small, iteration, memory, shards, model)
    }
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--samples", type=lambda text: int(float(text)))
    parser.add_argument("--folder", help="for the workers' files: 35 bytes a sample")
    options = vars(parser.parse_args())
    sys.exit(0 if benchmarks[options.pop("benchmark")](**options) else 1)
