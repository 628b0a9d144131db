"""Dask: a fit to samples larger than memory, the cost of an iteration, and a cost model.

python -m asv_bench.sharded memory [--samples N] [--folder PATH]
python -m asv_bench.sharded iteration [--samples N]
python -m asv_bench.sharded model
"""

import argparse
import math
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import ttrie
from asv_bench.workloads import gaussian_train, relative_error
from ttrie._sampling.passes import Engine
from ttrie._solving.objective import normalised_objective

SHAPE, RANK, CHUNK = (100,) * 5, 8, 2_000_000
TRUTH = gaussian_train(SHAPE, RANK, np.random.default_rng(0))
SOLVER = "rcg-quotient"


@contextmanager
def two_workers(**options: Any) -> Iterator[Client]:
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings, **options) as cluster, Client(cluster) as client:
        yield client


def draw(seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return uniform indices, drawn with replacement, and the true values there."""
    indices = np.random.default_rng([1, seed]).integers(0, SHAPE, (count, len(SHAPE)), np.int8)
    return indices, TRUTH.at(indices)


def chunked(make: Callable[[int, int], Any], chunks: int, count: int) -> ttrie.Observations:
    """Return the samples of `make(k, count)` for each chunk k, called on the workers."""
    pairs = [dask.delayed(make, nout=2)(k, count) for k in range(chunks)]
    indices = [da.from_delayed(pair[0], (count, len(SHAPE)), np.int8) for pair in pairs]
    values = [da.from_delayed(pair[1], (count,), np.float64) for pair in pairs]
    return ttrie.Observations(da.concatenate(indices), da.concatenate(values))


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def memory(samples: int, folder: str | None) -> bool:
    """Fit samples from files on two workers of 1 GB, from the default start."""
    chunks = math.ceil(samples / CHUNK)
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        two_workers(memory_limit="1GB", local_directory=scratch) as client,
    ):

        def write(k: int) -> None:
            indices, values = draw(k, samples // chunks)
            np.savez(Path(scratch, f"{k}.npz"), indices=indices, values=values)

        def load(k: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            with np.load(Path(scratch, f"{k}.npz")) as file:
                return file["indices"], file["values"]

        def show(result: ttrie.Result) -> None:
            seconds, residual = time.perf_counter() - began, result.history[-1].residual
            print(f"{seconds:6.0f} s  iteration {result.iterations}: {residual:.2e}", flush=True)

        workers = set(client.nthreads())
        client.gather(client.map(write, range(chunks)))
        began = time.perf_counter()
        observations = chunked(load, chunks, samples // chunks)
        result = ttrie.complete(observations, RANK, solver=SOLVER, tol=5e-7, callback=show)
        seconds = time.perf_counter() - began
        restarts = len(workers - set(client.nthreads()))
        peaks = client.run(peak_megabytes).values()
        spilled = client.run(lambda dask_worker: dask_worker.data.spilled_total.disk).values()
    error, client_peak = relative_error(result.tensor, TRUTH), peak_megabytes()
    print(f"{len(observations):.1e} samples, {result.iterations} iterations, {seconds:.0f} s")
    print(f"relative error {error:.1e} (target 1e-6), worker restarts {restarts} (target 0)")
    print(f"peak of client and scheduler {client_peak:.0f} MB (target 500)")
    print(f"peak of workers {max(peaks):.0f} MB, {sum(spilled) / 1e9:.1f} GB spilled")
    return error <= 1e-6 and not restarts and client_peak < 500


def iteration(samples: int) -> bool:
    """Time iterations from one start on two local threads and on two workers, in turns."""
    chunks = 2 * math.ceil(samples / CHUNK / 2)
    indices, values = zip(*(draw(k, samples // chunks) for k in range(chunks)))
    local = ttrie.Observations(np.concatenate(indices), np.concatenate(values))
    del indices, values
    rng = np.random.default_rng(2)
    init = ttrie.TensorTrain([c + 0.5 * rng.standard_normal(c.shape) for c in TRUTH.cores])

    def steps(observations: ttrie.Observations, threads: int) -> list[float]:
        result = ttrie.complete(
            observations, solver=SOLVER, init=init, tol=0, max_iter=6, threads=threads
        )
        return np.diff([record.seconds for record in result.history])[1:].tolist()

    times: dict[str, list[float]] = {"threads": [], "2 chunks": [], f"{chunks} chunks": []}
    for _ in range(2):
        # An idle cluster polls, which would slow the local run down.
        times["threads"] += steps(local, 2)
        with two_workers(memory_limit=None):
            for count in {2, chunks}:
                times[f"{count} chunks"] += steps(chunked(draw, count, samples // count), 1)
    ratios = {
        k: statistics.median(t) / statistics.median(times["threads"]) for k, t in times.items()
    }
    for name, seconds in times.items():
        low, middle, high = np.percentile(seconds, [0, 50, 100]) * 1e3
        print(f"{name}: {middle:.0f} ms ({low:.0f} to {high:.0f}), ratio {ratios[name]:.2f}")
    print("target: a ratio of 1.5")
    return max(ratios.values()) <= 1.5


def _round_seconds(chunks: int, count: int) -> float:
    """Return the median time of a round, over both rounds of an RCG iteration."""
    objective, _ = normalised_objective(chunked(draw, chunks, count)._source, Engine(threads=1))
    cores, times = TRUTH.cores, []
    for _ in range(7):
        began = time.perf_counter()
        objective.cost_gradient(cores)
        objective.curvature(cores, cores)
        times.append((time.perf_counter() - began) / 2)
    return statistics.median(times[2:])


def _processor_seconds_per_task(client: Client) -> float:
    """Return what a task costs this process, which runs both the client and the scheduler."""
    from ttrie._sampling.sharded.cluster import ClusterShards
    from ttrie._sampling.sharded.placement import Placement
    from ttrie._sampling.sharded.tasks import Held

    tasks, rounds, nowhere = 500, 2, (None,) * 500
    futures = client.map(Held, range(tasks))
    shards = ClusterShards(futures, Placement(client, nowhere, [1] * tasks), nowhere)
    shards.sum(lambda _, cores: cores, TRUTH.cores)
    began = time.process_time()
    for _ in range(rounds):
        shards.sum(lambda _, cores: cores, TRUTH.cores)
    return (time.process_time() - began) / (tasks * rounds)


def model() -> bool:
    """Measure the constants of the cost model, and apply it to 10^11 samples on 100 workers."""
    small, large = 1_000_000, 8_000_000
    with two_workers(memory_limit=None) as client:
        short, long = _round_seconds(2, small), _round_seconds(2, large)
        per_task = _processor_seconds_per_task(client)
    per_sample = (long - short) / (large - small)
    latency = short - small * per_sample
    message = sum(core.nbytes for core in TRUTH.cores)
    print(f"per round: {latency * 1e3:.0f} ms, {per_task * 1e3:.2f} ms a task, ", end="")
    print(f"{per_sample * 1e9:.1f} ns a sample; the cores are {message / 1e3:.0f} kB")
    samples, workers, bandwidth = 10**11, 100, 125e6
    for threads in (1, 8):
        for chunk in (2e6, 1e7, 5e7):
            shards = samples / chunk
            work = math.ceil(shards / (workers * threads)) * chunk * per_sample
            network = shards / workers * message / bandwidth
            seconds = 2 * (latency + shards * per_task + work + network)
            print(f"model: {threads} threads a worker, chunks of {chunk:.0e}: {seconds:.0f} s")
    return per_sample > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Benchmarks on a local Dask cluster.")
    parser.add_argument("benchmark", choices=["memory", "iteration", "model"])
    parser.add_argument("--samples", type=lambda text: int(float(text)))
    parser.add_argument("--folder", help="for the files and the spill: 50 bytes a sample")
    options = parser.parse_args()
    if options.benchmark == "memory":
        met = memory(options.samples or 2 * 10**8, options.folder)
    else:
        met = model() if options.benchmark == "model" else iteration(options.samples or 2 * 10**7)
    sys.exit(0 if met else 1)
