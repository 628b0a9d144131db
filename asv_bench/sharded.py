"""Dask: the default solver at scale, the cost of iterations and rounds, and a cost model.

python -m asv_bench.sharded default [--samples N] [--memory 2GB] [--folder PATH]
python -m asv_bench.sharded small
python -m asv_bench.sharded iteration [--samples N]
python -m asv_bench.sharded memory [--samples N] [--folder PATH]
python -m asv_bench.sharded shards
python -m asv_bench.sharded model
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
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import ttrie
from asv_bench.workloads import Workload, gaussian_train, relative_error
from ttrie._sampling.passes import Engine
from ttrie._sampling.sharded import loading, placement
from ttrie._sampling.sharded.cluster import ClusterShards
from ttrie._solving.objective import normalised_objective
from ttrie.plugin import unknowns

SHAPE, RANK, CHUNK, NOISE = (100,) * 5, 8, 2_000_000, 0.3
TRUTH = gaussian_train(SHAPE, RANK, np.random.default_rng(0))
SCALE = TRUTH.norm() / math.sqrt(math.prod(SHAPE))


@contextmanager
def two_workers(memory: str | None = None, folder: str | None = None) -> Iterator[Client]:
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        LocalCluster(n_workers=2, memory_limit=memory, local_directory=scratch, **settings) as pool,
        Client(pool) as client,
    ):
        yield client


def draw(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return uniform indices, drawn with replacement, and the noisy values there."""
    rng = np.random.default_rng([1, seed])
    indices = rng.integers(0, SHAPE[0], (count, len(SHAPE)), np.int8)
    return indices, TRUTH.at(indices) + NOISE * SCALE * rng.standard_normal(count)


def generated(samples: int, chunks: int | None = None) -> ttrie.Observations:
    """Return samples that are drawn on the workers, by default in chunks of `CHUNK`."""
    chunks = chunks or 2 * math.ceil(samples / CHUNK / 2)
    count = samples // chunks
    pairs = [dask.delayed(draw, nout=2)(k, count) for k in range(chunks)]
    indices = [da.from_delayed(pair[0], (count, len(SHAPE)), np.int8) for pair in pairs]
    values = [da.from_delayed(pair[1], (count,), np.float64) for pair in pairs]
    return ttrie.Observations(da.concatenate(indices), da.concatenate(values))


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def iteration_seconds(data: ttrie.Observations, steps: int = 6, threads: int = 1) -> list[float]:
    """Time iterations of `rcg-quotient`, but for the first."""
    rng = np.random.default_rng(2)
    init = ttrie.TensorTrain([c + 0.5 * rng.standard_normal(c.shape) for c in TRUTH.cores])
    result = ttrie.complete(data, solver="rcg-quotient", init=init, max_iter=steps, threads=threads)
    return np.diff([record.seconds for record in result.history])[1:].tolist()


def default(samples: int = 4 * 10**7, memory: str | None = None, folder: str | None = None) -> bool:
    """Fit noisy samples with no option given, and compare the time with that of an iteration."""
    with two_workers(memory, folder) as client:
        workers, scratch = set(client.nthreads()), folder or tempfile.gettempdir()
        free = [shutil.disk_usage(scratch).free]
        began = time.perf_counter()
        data = generated(samples)
        loaded = time.perf_counter()
        result = ttrie.complete(
            data, callback=lambda _: free.append(shutil.disk_usage(scratch).free)
        )
        seconds, client_peak = time.perf_counter() - loaded, peak_megabytes()
        step = statistics.median(iteration_seconds(data, 6 if samples <= 10**8 else 2))
        restarts = len(workers - set(client.nthreads()))
        worker_peak = max(client.run(peak_megabytes).values())
    floor = NOISE * math.sqrt(unknowns(SHAPE, TRUTH.rank) / len(data))
    error = relative_error(result.tensor, TRUTH) / floor
    print(f"{len(data):.1e} samples: drawn and loaded in {loaded - began:.1f} s")
    print(f"fitted in {seconds:.1f} s, the time of {seconds / step:.1f} iterations (target 30)")
    print(f"rank {result.tensor.rank}, {error:.2f} times the noise floor (target 1.2)")
    print(f"client and scheduler {client_peak:.0f} MB (target 500), a worker {worker_peak:.0f} MB")
    print(f"{restarts} restarts (target 0), {(free[0] - min(free)) / 1e9:.1f} GB of disk")
    return seconds <= 30 * step and error <= 1.2 and client_peak < 500 and not restarts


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
    chunks = 2 * math.ceil(samples / CHUNK / 2)
    parts = zip(*(draw(k, samples // chunks) for k in range(chunks)))
    local = ttrie.Observations(*map(np.concatenate, parts))
    times: dict[str, list[float]] = {"threads": [], "2 chunks": [], f"{chunks} chunks": []}
    for _ in range(2):
        # An idle cluster polls, which would slow the local run down.
        times["threads"] += iteration_seconds(local, threads=2)
        with two_workers():
            for count in {2, chunks}:
                times[f"{count} chunks"] += iteration_seconds(generated(samples, count))
    base = statistics.median(times["threads"])
    for name, seconds in times.items():
        low, middle, high = np.percentile(seconds, [0, 50, 100]) * 1e3
        print(f"{name}: {middle:.0f} ms ({low:.0f} to {high:.0f}), ratio {middle / base / 1e3:.2f}")
    print("target: a ratio of 1.3")
    return max(map(statistics.median, times.values())) <= 1.3 * base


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
        for count in 250, 500, 1000, 2000:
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
    """Measure the constants of the cost model, and apply it to 10^11 samples on 100 workers."""
    few, many = 1000, 10 * CHUNK
    with two_workers():
        latency, long = _round_seconds(generated(few)), _round_seconds(generated(many))
        per_task = _processor_seconds_per_task()
    per_sample = 2 * (long - latency) / many
    message, bandwidth = 4 * sum(core.nbytes for core in TRUTH.cores), 125e6
    print(f"per round: {latency * 1e3:.0f} ms, {per_task * 1e3:.2f} ms a task, ", end="")
    print(f"{per_sample * 1e9:.1f} ns a sample, {message / 1e3:.0f} kB a batch")
    cases = [(samples, 2, 1) for samples in (4e7, 2e8, 1e9)] + [(1e11, 100, 1), (1e11, 100, 8)]
    for samples, workers, threads in cases:
        lanes = workers * threads
        tasks = lanes * math.ceil(samples / lanes / placement._SAMPLES_PER_BATCH)
        overhead = latency + tasks * (per_task + message / bandwidth / workers)
        seconds = 2 * (overhead + samples / lanes * per_sample)
        print(f"model: {samples:.0e} samples, {workers} workers of {threads}: {seconds:.2f} s")
    return per_sample > 0


if __name__ == "__main__":
    benchmarks: dict[str, Any] = {
        run.__name__: run for run in (default, small, iteration, memory, shards, model)
    }
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--samples", type=lambda text: int(float(text)))
    parser.add_argument("--memory", help="of each worker")
    parser.add_argument("--folder", help="for the workers' files: 35 bytes a sample")
    options = vars(parser.parse_args())
    sys.exit(0 if benchmarks[options.pop("benchmark")](**options) else 1)
