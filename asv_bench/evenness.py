"""Whether speed is even: from one rank to the next, and over the choices of tables.

python -m asv_bench.evenness [ranks] [tables]
"""

import math
import sys
from collections.abc import Iterator
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from asv_bench.cases import Case
from asv_bench.timing import heading, in_turns, row, run_parts
from asv_bench.workloads import Workload, distinct_indices, gaussian_train
from ttrie._sampling.layout import Layout, best_layout, table_sizes
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Units
from ttrie.plugin import capped_rank

RANK_STEP, RANKS = 1.5, range(4, 42)
SHAPES = {
    "45⁵": ((45,) * 5, 600_000),
    "50⁵": ((50,) * 5, 500_000),
    "200 × 150 × 100": ((200, 150, 100), 200_000),
    "2,000 × 1,500": ((2000, 1500), 300_000),
    "12⁸": ((12,) * 8, 100_000),
}
CASES, USUAL_EXCESS, USUAL_SHARE, WORST_EXCESS = 30, 1.25, 0.9, 2
_LARGEST_TABLE = 2**22  # entries; far beyond any that wins at these sizes
_FINALISTS = 4


def ranks() -> Iterator[str]:
    """Time an iteration of `rcg-quotient` at each rank, in turns with the next one."""
    shown = (4, 5, 8, 9, 16, 17, 32, 40)
    heading("ns a sample", *(f"rank {rank}" for rank in shown), "largest step")
    for name, (shape, samples) in SHAPES.items():
        laps, steps = {}, {}
        indices = distinct_indices(shape, samples, np.random.default_rng(0))
        cases = ((rank, _case(shape, rank, indices)) for rank in RANKS)
        for (rank, low), (_, high) in pairwise(cases):
            runs = [partial(next, case.iterates("rcg-quotient")) for case in (low, high)]
            laps[rank], higher = in_turns(runs, 3)
            steps[rank] = higher / laps[rank]
        worst = max(steps, key=steps.__getitem__)
        largest = f"{steps[worst]:.2f}, to rank {worst + 1}"
        row(name, *(1e9 * laps[rank] / samples for rank in shown), largest)
        if steps[worst] > RANK_STEP:
            yield f"{name}: an iteration grows by {largest}"


def _case(shape: tuple[int, ...], rank: int, indices: np.ndarray) -> Case:
    truth = gaussian_train(shape, rank, np.random.default_rng(rank))
    return Case(truth, indices, truth.at(indices))


def tables(seed: int = 0) -> Iterator[str]:
    """Time cost and gradient on every layout of random problems."""
    heading("shape", "rank", "samples", "chosen", "best", "ms", "excess")
    excesses = []
    for shape, rank, samples in random_workloads(CASES, seed):
        bonds = capped_rank(shape, rank)
        runs = passes_by_layout(shape, bonds, samples)
        chosen = best_layout(shape, bonds, samples)
        rough = dict(zip(runs, in_turns(list(runs.values()), 2)))
        finalists = list({chosen, *sorted(runs, key=rough.__getitem__)[:_FINALISTS]})
        laps = dict(zip(finalists, in_turns([runs[layout] for layout in finalists], 7)))
        best = min(laps, key=laps.__getitem__)
        excesses.append(laps[chosen] / laps[best])
        row(shape, rank, samples, chosen, best, 1e3 * laps[best], excesses[-1])
    usual = sum(excess <= USUAL_EXCESS for excess in excesses)
    summary = f"{usual} of {CASES} are within {USUAL_EXCESS}, and the worst is {max(excesses):.2f}"
    print(f"\n{summary}")
    if usual < USUAL_SHARE * CASES or max(excesses) >= WORST_EXCESS:
        yield summary


def random_workloads(count: int, seed: int) -> Iterator[Workload]:
    """Draw 3 to 7 modes of 3 to 300 slices, ranks of 2 to 48, and 10⁴ to 10⁶ samples."""
    rng = np.random.default_rng(seed)

    def between(low: int, high: int) -> int:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))))

    while count:
        shape = tuple(between(3, 300) for _ in range(rng.integers(3, 8)))
        workload = Workload(shape, between(2, 48), between(10**4, 10**6))
        if workload.samples <= math.prod(shape) / 2:
            count -= 1
            yield workload


def passes_by_layout(
    shape: tuple[int, ...], rank: tuple[int, ...], count: int
) -> dict[Layout, partial[object]]:
    rng, order = np.random.default_rng(0), len(shape)
    cores = gaussian_train(shape, rank, rng).cores
    columns = tuple(rng.integers(size, size=count, dtype=np.int16) for size in shape)
    samples, runs = Samples(columns, rng.standard_normal(count)), {}
    for cuts in (cuts for k in range(1, order) for cuts in combinations(range(1, order), k)):
        layout = (0, *cuts, order)
        blocks = zip(pairwise(layout), table_sizes(layout, shape))
        if all(rank[a] * rows * rank[b] <= _LARGEST_TABLE for (a, b), rows in blocks if b > a + 1):
            passes = Passes(samples, shape, layout, Units(), Engine(threads=1))
            runs[layout] = partial(passes.cost_gradient, cores)
    return runs


if __name__ == "__main__":
    sys.exit(run_parts([ranks, tables], __doc__))
