"""The paper's test tensors: random ones of a given condition number, and two functions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ttrie
from asv_bench.workloads import distinct_indices, gaussian_train
from ttrie.plugin import capped_rank, unknowns

FUNCTION_SHAPE = (20,) * 4
FUNCTION_RANK = 5
FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exponential": lambda indices: np.exp(-np.linalg.norm(indices / 19, axis=1)),
    "inverse distance": lambda indices: 1 / np.linalg.norm(indices + 1, axis=1),
}


class FunctionProblem(NamedTuple):
    """Samples of a function, and 2,000 other entries to score a fit on."""

    observations: ttrie.Observations
    unseen: np.ndarray
    expected: np.ndarray

    def error(self, fit: ttrie.TensorTrain, count: int = 2000) -> float:
        """Return the relative error on `count` unseen entries. The paper uses 100."""
        expected = self.expected[:count]
        misfit = fit.at(self.unseen[:count]) - expected
        return float(np.linalg.norm(misfit) / np.linalg.norm(expected))


def function_problem(name: str, fraction: float, seed: int) -> FunctionProblem:
    """Observe a `fraction` of the entries of one of `FUNCTIONS`."""
    count = round(fraction * math.prod(FUNCTION_SHAPE))
    indices = distinct_indices(FUNCTION_SHAPE, count + 2000, np.random.default_rng(seed))
    values = FUNCTIONS[name](indices)
    observations = ttrie.Observations(indices[:count], values[:count], FUNCTION_SHAPE)
    return FunctionProblem(observations, indices[count:], values[count:])


def recovery_problem(
    oversampling: float,
    kappa: float | None,
    seed: int,
    shape: tuple[int, ...] = (100,) * 3,
    rank: int | tuple[int, ...] = 5,
) -> tuple[ttrie.TensorTrain, ttrie.Observations]:
    """Return a tensor and its samples. With `kappa=None` the cores are Gaussian: "κ ≈ 1"."""
    rng, bonds = np.random.default_rng(seed), capped_rank(shape, rank)
    if kappa is None:
        truth = gaussian_train(shape, bonds, rng)
    else:
        truth = conditioned_train(shape, bonds, kappa, rng)
    indices = distinct_indices(shape, round(oversampling * unknowns(shape, bonds)), rng)
    return truth, ttrie.Observations(indices, truth.at(indices), shape)


def conditioned_train(
    shape: tuple[int, ...], rank: tuple[int, ...], kappa: float, rng: np.random.Generator
) -> ttrie.TensorTrain:
    """Return left-orthogonal cores, then one with singular values evenly from 1 to 1 / `kappa`.

    For three modes this is the paper's generator. Its superdiagonal middle core needs equal ranks
    no larger than the mode, so other cores are uniformly random among the left-orthogonal ones.
    """

    def orthonormal(rows: int, columns: int) -> np.ndarray:
        basis, triangle = np.linalg.qr(rng.standard_normal((rows, columns)))
        return basis * np.sign(np.diag(triangle))

    cores = []
    for left, size, right in zip(rank, shape[:-1], rank[1:]):
        if left == right <= size:
            factors = [orthonormal(rows, right) for rows in (left, size, right)]
            cores.append(np.einsum("aj,ij,bj->aib", *factors))
        else:
            cores.append(orthonormal(left * size, right).reshape(left, size, right))
    bond = rank[-2]
    singular = np.linspace(1, 1 / kappa, bond)
    last = orthonormal(bond, bond) * singular @ orthonormal(shape[-1], bond).T
    return ttrie.TensorTrain([*cores, last[:, :, None]])


def condition_number(tensor: ttrie.TensorTrain) -> float:
    """Measure κ from the dense unfoldings: their largest singular value over their smallest."""
    full, spectra = tensor.full(), []
    for bond, rank in enumerate(tensor.rank[1:-1], 1):
        unfolding = full.reshape(math.prod(tensor.shape[:bond]), -1)
        # A sketch a little wider than the rank spans the whole range.
        sketch = np.random.default_rng(0).standard_normal((unfolding.shape[1], rank + 2))
        basis = np.linalg.qr(unfolding @ sketch)[0]
        spectra.extend(np.linalg.svd(basis.T @ unfolding, compute_uv=False)[:rank])
    return float(max(spectra) / min(spectra))


def whole_error(fit: ttrie.TensorTrain, truth: ttrie.TensorTrain) -> float:
    """Return the relative Frobenius error over all entries."""
    expected = truth.full()
    return float(np.linalg.norm(fit.full() - expected) / np.linalg.norm(expected))
