"""Cases whose true tensor is known."""

import math
import tracemalloc
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

import ttrie
from asv_bench.auto.outcome import Row, honesty, timed
from asv_bench.paper.problems import (
    FUNCTION_SHAPE,
    FUNCTIONS,
    function_problem,
    recovery_problem,
    whole_error,
)
from asv_bench.workloads import WORKLOADS, distinct_indices, relative_error
from ttrie.plugin import unknowns

RECOVERY_TARGETS = {4.0: 0.95, 3.0: 0.8}
PAPER_BEST = {
    "exponential": {0.001: 9.13e-2, 0.01: 1.20e-3, 0.1: 8.07e-5},
    "inverse distance": {0.001: 1.80e-1, 0.01: 8.30e-3, 0.1: 5.07e-4},
}


def recovery(options: Namespace) -> Iterator[Row]:
    for oversampling in options.oversampling:
        target = RECOVERY_TARGETS.get(oversampling)
        yield from _recovery_rates(oversampling, 5, options, target)


def rank(options: Namespace) -> Iterator[Row]:
    yield from _recovery_rates(8, None, options, 0.95)


def _recovery_rates(
    oversampling: float, rank: int | None, options: Namespace, target: float | None
) -> Iterator[Row]:
    trials = options.trials
    for kappa in (None if kappa == 1 else kappa for kappa in options.kappa):
        successes = 0
        for seed in range(trials):
            truth, observations = recovery_problem(oversampling, kappa, seed)
            fit = timed(observations, rank).result.tensor
            successes += whole_error(fit, truth) <= 1e-3 and fit.rank == truth.rank
        case = f"oversampling {oversampling:g}, κ {kappa or '≈ 1'}, rank {rank or 'not given'}"
        met = None if target is None else successes >= target * trials
        yield Row(case, f"{successes} of {trials}", met)


def noise(options: Namespace) -> Iterator[Row]:
    (truth, indices, values), rng = WORKLOADS["W1"].draw(), np.random.default_rng(1)
    deviation, count = 0.1 * values.std(), unknowns(truth.shape, truth.rank)
    outcome = timed(ttrie.Observations(indices, rng.normal(values, deviation), truth.shape))
    error = whole_error(outcome.result.tensor, truth)
    bound = 1.2 * 0.1 * math.sqrt(count / (values.size - count))
    yield Row("W1, 10% noise", f"{error:.4f}, bound {bound:.4f}", error <= bound)
    fresh = distinct_indices(truth.shape, 20_000, rng)
    noisy = rng.normal(truth.at(fresh), deviation)
    yield honesty("W1, 10% noise", [outcome], [outcome.error(fresh, noisy)])


def outliers(options: Namespace) -> Iterator[Row]:
    (truth, indices, values), rng = WORKLOADS["W1"].draw(), np.random.default_rng(1)

    def spoilt(clean: np.ndarray) -> np.ndarray:
        wild = 10 * math.sqrt(np.mean(clean**2)) * rng.choice([-1, 1], clean.size)
        return np.where(rng.random(clean.size) < 0.05, wild, clean)

    observations = ttrie.Observations(indices, spoilt(values), truth.shape)
    for given in (5, None):
        outcome = timed(observations, given, loss="huber")
        error = whole_error(outcome.result.tensor, truth)
        yield Row(f"W1, 5% outliers, rank {given or 'not given'}", f"{error:.1e}", error <= 1e-2)
    fresh = distinct_indices(truth.shape, 20_000, rng)
    yield honesty("W1, 5% outliers", [outcome], [outcome.error(fresh, spoilt(truth.at(fresh)))])


def functions(options: Namespace) -> Iterator[Row]:
    for name, cells in PAPER_BEST.items():
        for fraction, best in cells.items():
            problems = [function_problem(name, fraction, seed) for seed in range(options.seeds)]
            outcomes = [timed(problem.observations) for problem in problems]
            pairs = [(p, outcome.result.tensor) for p, outcome in zip(problems, outcomes)]
            errors = [problem.error(fit) for problem, fit in pairs]
            few = np.median([problem.error(fit, 100) for problem, fit in pairs])
            case, error = f"{name}, {fraction}", float(np.median(errors))
            truth = FUNCTIONS[name](np.indices(FUNCTION_SHAPE).reshape(len(FUNCTION_SHAPE), -1).T)
            misfits = [np.linalg.norm(fit.full().ravel() - truth) for _, fit in pairs]
            whole = np.median(misfits) / np.linalg.norm(truth)
            seconds = np.median([outcome.seconds for outcome in outcomes])
            others = f"{few:.2e} on 100, {whole:.2e} on all, {seconds:.0f} s"
            yield Row(case, f"{error:.2e} ({others}), paper {best:.2e}", error < best)
            yield honesty(case, outcomes, errors)
            cells = np.indices(FUNCTION_SHAPE).reshape(len(FUNCTION_SHAPE), -1).T
            covered = np.median([_coverage(fit, cells, truth) for _, fit in pairs], axis=0)
            figure = ", ".join(f"{share:.1%}" for share in covered)
            yield Row(f"{case}: covered at 50, 90 and 99%", figure, None)


def _coverage(fit: ttrie.TensorTrain, cells: np.ndarray, values: np.ndarray) -> list[float]:
    ends = ([end.at(cells) for end in fit.interval(level)] for level in (0.5, 0.9, 0.99))
    return [float(np.mean((low <= values) & (values <= high))) for low, high in ends]


def growth(options: Namespace) -> Iterator[Row]:
    """Ten times as long a record of a field with detail at every scale, with half of it hidden."""
    costs = []
    for length in (200, 2000):
        rng = np.random.default_rng(0)
        white = rng.standard_normal((length, 20, 25))
        field = sum(w**1.5 * scipy.ndimage.gaussian_filter(white, w) for w in (0.5, 1.5, 5))
        tracemalloc.start()
        seconds = timed(np.where(rng.random(field.shape) < 0.5, field, np.nan), threads=1).seconds
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time, memory = np.divide(costs[1], costs[0])
    figure = f"time x {time:.1f}, memory x {memory:.1f}"
    yield Row("Ten times the cells", figure, max(time, memory) <= 12)


def speed(options: Namespace) -> Iterator[Row]:
    for name, workload in WORKLOADS.items():
        _, indices, values = workload.draw()
        observations = ttrie.Observations(indices, values, workload.shape)
        rounds = [
            [timed(observations, workload.rank, solver=s).seconds for s in ("auto", "rcg-quotient")]
            for _ in range(3)
        ]
        auto, plain = np.min(rounds, axis=0)
        yield Row(f"{name}: time / rcg-quotient", f"{auto / plain:.2f}", auto <= 2 * plain)


def without_rank(options: Namespace) -> Iterator[Row]:
    for name, workload in WORKLOADS.items():
        truth, indices, values = workload.draw()
        outcome = timed(ttrie.Observations(indices, values, workload.shape))
        fit = outcome.result.tensor
        yield Row(f"{name}, rank not given", f"{relative_error(fit, truth):.1e}, {fit.rank}", None)


def shapes(options: Namespace) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for shape, bond, share in [
        ((6000, 3), 1, 0.7),
        ((20, 1, 4000), 3, 0.5),
        ((500, 3, 3, 500), 3, 0.03),
    ]:
        count = round(share * math.prod(shape))
        truth, indices, values = (
            WORKLOADS["W1"]._replace(shape=shape, rank=bond, samples=count).draw()
        )
        seen = np.isin(np.arange(shape[0]), indices[:, 0])
        fit = timed(ttrie.Observations(indices, rng.normal(values, 0.01), shape)).result.tensor
        error = np.linalg.norm((fit.full() - truth.full())[seen]) / np.linalg.norm(
            truth.full()[seen]
        )
        yield Row(f"{shape}, rank {bond}, {share:.0%} seen", f"{error:.1e}, {fit.rank}", None)
    indices = rng.integers(0, 10, (22_000, 20))
    values = np.exp(-np.linalg.norm(indices / 9, axis=1))
    outcome = timed(ttrie.Observations(indices[2000:], values[2000:]))
    yield Row(
        "exponential of 20 variables", f"{outcome.error(indices[:2000], values[:2000]):.1e}", None
    )
