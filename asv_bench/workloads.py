"""Random completion problems, and the error of a fit to one."""

import math
from typing import NamedTuple

import numpy as np

import ttrie
from ttrie.plugin import capped_rank


class Workload(NamedTuple):
    """Standard Gaussian cores, sampled at distinct uniform indices in random order."""

    shape: tuple[int, ...]
    rank: int | tuple[int, ...]
    samples: int

    def draw(self, seed: int = 0) -> tuple[ttrie.TensorTrain, np.ndarray, np.ndarray]:
        """Return the true tensor, the indices and the values."""
        rng = np.random.default_rng(seed)
        truth = gaussian_train(self.shape, self.rank, rng)
        indices = distinct_indices(self.shape, self.samples, rng)
        return truth, indices, truth.at(indices)


WORKLOADS = {
    "W1": Workload((100,) * 3, 5, 27_600),
    "W2": Workload((5,) * 9, (1, 3, 5, 10, 10, 10, 10, 5, 3, 1), 34_240),
    "W3": Workload((50,) * 5, 8, 500_000),
}


def gaussian_train(
    shape: tuple[int, ...], rank: int | tuple[int, ...], rng: np.random.Generator
) -> ttrie.TensorTrain:
    bonds = capped_rank(shape, rank)
    return ttrie.TensorTrain(
        [rng.standard_normal((bonds[k], size, bonds[k + 1])) for k, size in enumerate(shape)]
    )


def distinct_indices(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    if math.prod(shape) >= 2**62:  # a repeat is then less likely than one in 10^4
        return rng.integers(0, shape, (count, len(shape)))
    flat = rng.choice(math.prod(shape), count, replace=False)
    return np.stack(np.unravel_index(flat, shape), axis=1)


def relative_error(fit: ttrie.TensorTrain, truth: ttrie.TensorTrain, count: int = 100_000) -> float:
    """Estimate the relative Frobenius error from `count` fresh uniform indices."""
    indices = np.random.default_rng(2**31).integers(0, truth.shape, (count, len(truth.shape)))
    expected = truth.at(indices)
    return float(np.linalg.norm(fit.at(indices) - expected) / np.linalg.norm(expected))
