"""Cost and gradient in plain NumPy: the yardstick for the passes."""

from collections.abc import Callable, Sequence

import numpy as np

from asv_bench.cases import Case
from asv_bench.timing import fastest

_GATHERED_ENTRIES = 4_000_000


def cost_gradient(
    cores: Sequence[np.ndarray], indices: np.ndarray, values: np.ndarray
) -> tuple[float, list[np.ndarray]]:
    """Return half the mean square of the misfit, and its partial derivatives."""
    slices = [core.transpose(1, 0, 2)[column] for core, column in zip(cores, indices.T)]
    lefts = [np.ones((values.size, 1), values.dtype)]
    for matrices in slices:
        lefts.append(np.einsum("ma,mab->mb", lefts[-1], matrices))
    residual = lefts.pop()[:, 0] - values
    right, partials = residual[:, None] / values.size, []
    for mode in reversed(range(len(cores))):
        partial = np.zeros((cores[mode].shape[1], *slices[mode].shape[1:]), values.dtype)
        np.add.at(partial, indices[:, mode], np.einsum("ma,mb->mab", lefts[mode], right))
        partials.append(partial.transpose(1, 0, 2))
        right = np.einsum("mab,mb->ma", slices[mode], right)
    return float(residual @ residual) / (2 * values.size), partials[::-1]


def checked_baseline(case: Case) -> Callable[[], object]:
    """Return a call of the baseline, having checked that the library gives the same answer."""
    values = case.values / case.unit
    cost, partials = cost_gradient(case.start, case.indices, values)
    our_cost, our_partials = case.objective.cost_gradient(case.start)
    np.testing.assert_allclose(our_cost, cost, rtol=1e-9)
    for ours, theirs in zip(our_partials, partials):
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())
    return lambda: cost_gradient(case.start, case.indices, values)


def estimated_seconds(case: Case) -> float:
    """Time the baseline on as many samples as gather 32 MB of slices, and scale that to all.

    The largest cases would need tens of gigabytes. Fewer samples stay in cache, so this flatters
    the baseline.
    """
    gathered = sum(core.shape[0] * core.shape[2] for core in case.start)
    count = min(case.values.size, _GATHERED_ENTRIES // gathered)
    indices, values = case.indices[:count], case.values[:count] / case.unit
    fixed = fastest(lambda: cost_gradient(case.start, indices[:1], values[:1]), 0)
    some = fastest(lambda: cost_gradient(case.start, indices, values), 0)
    return fixed + (some - fixed) * case.values.size / count
