"""What a model believes of every cell, as a dense grid, a train, or a sum of rank-one terms."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from ttrie import TensorTrain
from ttrie.plugin import Cores, rank_of, rounded, unknowns
from ttrie_solvers._models.entries import Entries

Modes: TypeAlias = tuple[int, ...]


class Grid(NamedTuple):
    values: np.ndarray

    def at(self, entries: Entries) -> np.ndarray:
        return self.values.ravel()[entries.flat].astype(float)

    def full(self) -> np.ndarray:
        return self.values

    def train(self, modes: Modes, error: float = 0.0) -> Cores:
        """Return the TT-SVD in the order `modes`, within a root mean square `error`."""
        rest, cores = self.values.transpose(modes).astype(float)[None], []
        allowed = error**2 * rest.size / (len(modes) - 1)
        while rest.ndim > 2:
            matrix = rest.reshape(math.prod(rest.shape[:2]), -1)
            # LAPACK is faster on tall matrices, and the short side's vectors are all it takes.
            is_wide = matrix.shape[0] < matrix.shape[1]
            _, singular, vectors = np.linalg.svd(np.linalg.qr(matrix.T if is_wide else matrix, "r"))
            keep = max(1, int(np.count_nonzero(np.cumsum(singular[::-1] ** 2) > allowed)))
            left = vectors[:keep].T if is_wide else np.linalg.qr(matrix @ vectors[:keep].T)[0]
            cores.append(left.reshape(*rest.shape[:2], keep))
            rest = (left.T @ matrix).reshape(keep, *rest.shape[2:])
        return [*cores, rest[:, :, None]]


class Train(NamedTuple):
    """Core k stands for mode `modes[k]`."""

    cores: Cores
    modes: Modes

    def at(self, entries: Entries) -> np.ndarray:
        return TensorTrain(self.cores, modes=self.modes).at(entries.indices)

    def full(self) -> np.ndarray:
        return TensorTrain(self.cores, modes=self.modes).full()

    def train(self, modes: Modes, error: float = 0.0) -> Cores:
        return self.cores if modes == self.modes else Grid(self.full()).train(modes, error)

    def rounded(self, error: float, rank: tuple[int, ...] | None = None) -> "Train":
        """Truncate as far as a root mean square `error` allows, and to at most `rank`."""
        gram = np.ones((1, 1))
        for core in self.cores:
            gram = np.tensordot(core, np.tensordot(gram, core, 1), ([0, 1], [0, 1])) / core.shape[1]
        size = math.sqrt(abs(gram.item())) or 1.0
        return Train(rounded(self.cores, rank, error / size), self.modes)


class Terms(NamedTuple):
    """Σ_r Π_k factors[k][i_k, r]."""

    factors: Sequence[np.ndarray]

    def at(self, entries: Entries) -> np.ndarray:
        rows = (factor[column] for factor, column in zip(self.factors, entries.columns))
        return reduce(np.multiply, rows).sum(axis=1)

    def full(self) -> np.ndarray:
        modes = tuple(range(len(self.factors)))
        return Train(self.train(modes), modes).full()

    def train(self, modes: Modes, error: float = 0.0) -> Cores:
        first, *middle, last = (self.factors[mode] for mode in modes)
        diagonal = np.eye(first.shape[1])[:, None, :]
        return [first[None], *(diagonal * factor for factor in middle), last.T[:, :, None]]


class Effects(NamedTuple):
    """Σ_k effects[k][i_k], a train of rank 2."""

    effects: Sequence[np.ndarray]

    def at(self, entries: Entries) -> np.ndarray:
        return reduce(np.add, map(np.take, self.effects, entries.columns))

    def full(self) -> np.ndarray:
        return reduce(np.add.outer, self.effects)

    def train(self, modes: Modes, error: float = 0.0) -> Cores:
        # Products of [[1, e], [0, 1]] add up the e.
        cores = [np.eye(2)[:, None, :].repeat(len(self.effects[mode]), axis=1) for mode in modes]
        for core, mode in zip(cores, modes):
            core[0, :, 1] = self.effects[mode]
        return [cores[0][:1], *cores[1:-1], cores[-1][:, :, 1:]]


Field: TypeAlias = Grid | Train | Terms | Effects


def unknowns_of(cores: Cores) -> int:
    return unknowns(tuple(core.shape[1] for core in cores), rank_of(cores))


def summed(parts: Sequence[tuple[float | np.ndarray, Field]], modes: Modes, error: float) -> Train:
    """Return Σ weight · field as one train, within a root mean square `error`."""
    if any(isinstance(field, Grid) or np.ndim(weight) for weight, field in parts):
        total = reduce(
            np.add, (np.asarray(weight, float) * field.full() for weight, field in parts)
        )
        return Train(Grid(total).train(modes, error), modes)
    cores = []
    for blocks in zip(*(field.train(modes) for _, field in parts)):
        ends = np.cumsum([(0, 0), *((b.shape[0], b.shape[2]) for b in blocks)], axis=0)
        cores.append(np.zeros((ends[-1, 0], blocks[0].shape[1], ends[-1, 1])))
        for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:]):
            cores[-1][top:bottom, :, left:right] = block
    cores[0] = np.tensordot(np.array([[weight for weight, _ in parts]]), cores[0], 1)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return Train(cores, modes).rounded(error)
