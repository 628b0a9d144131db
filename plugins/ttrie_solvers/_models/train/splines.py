"""Alternating least squares with a spline penalty, for a function sampled on a grid.

Each core is a sum of the slowest waves along its mode, scaled so that the penalty is the plain sum
of squares of their amplitudes. Solving for a whole core at once settles what only the penalty
determines, such as a corner with no samples, where joint steps crawl.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ttrie.plugin import (
    Array,
    Cores,
    Iterate,
    Objective,
    Problem,
    Status,
    epsilon,
    eye,
    like,
    namespace,
    rank_of,
    reshape,
    rounded,
    unknowns,
)
from ttrie_solvers._models.mode_priors.frequencies import Frequencies
from ttrie_solvers._models.train.descent import has_settled

_MOST_WAVES = 24
# The penalty aims at this multiple of the misfit, and falls by at most this factor in a sweep.
_PENALTY, _FASTEST_FALL = 3.0, 3.0
# What a search can afford: the unknowns of one core, and the operations of a sweep on the samples.
_MOST_UNKNOWNS, _MOST_OPERATIONS = 768, 2e9


@dataclass(frozen=True)
class Splines:
    """Sweeps to and fro. `strength` and `settled` are those of `Variational`."""

    strength: float = 1.0
    settled: float = 1e-3

    def iterate(self, problem: Problem) -> Generator[Iterate, None, Status]:
        objective, cores = problem.objective, rounded(problem.start())
        misfits, modes = [2 * objective.cost(cores)], list(range(len(cores)))
        yield Iterate(cores, objective.residual(misfits[0] / 2))
        train, weight = _WaveTrain(cores), 0.0
        scarcity = min(1, unknowns(objective.shape, rank_of(cores)) / objective.size)
        while not has_settled(misfits, self.settled):
            aim = _PENALTY * self.strength * scarcity * misfits[-1] / train.energy()
            # A weight that could rise would feed on the misfit that it causes.
            weight = min(max(aim, weight / _FASTEST_FALL), weight or aim)
            for mode, previous in zip(modes, [None, *modes]):
                if previous is not None:
                    train.balance(max(mode, previous), floor=math.sqrt(misfits[-1]))
                train.fit(objective, mode, weight)
            modes.reverse()
            misfits.append(2 * objective.cost(train.cores()))
            yield Iterate(train.cores(), objective.residual(misfits[-1] / 2))
        return Status.STATIONARY


def affordable_rank(objective: Objective) -> int:
    """Return the highest rank at which sweeps stay cheap: they cost its fourth power a sample."""
    by_size = math.sqrt(_MOST_UNKNOWNS / min(max(objective.shape), _MOST_WAVES))
    by_work = (2 * _MOST_OPERATIONS / (objective.size * len(objective.shape) ** 2)) ** 0.25
    return int(min(by_size, by_work))


class _WaveTrain:
    """A train whose cores are held as amplitudes of waves."""

    def __init__(self, cores: Cores) -> None:
        self._xp = xp = namespace(cores[0])
        self._waves = [_waves(core) for core in cores]
        self._amplitudes = [
            (waves / xp.sum(waves**2, axis=0)).mT @ core for waves, core in zip(self._waves, cores)
        ]
        for bond in [*range(1, len(cores)), *range(len(cores) - 1, 0, -1)]:
            self.balance(bond, floor=epsilon(cores[0]))

    def cores(self) -> list[Array]:
        return [waves @ part for waves, part in zip(self._waves, self._amplitudes)]

    def energy(self) -> float:
        return float(sum(self._xp.sum(part**2) for part in self._amplitudes))

    def balance(self, bond: int, floor: float) -> None:
        """Give a bond the basis of least energy. `floor` lets a direction that vanished regrow."""
        xp, (before, after) = self._xp, self._amplitudes[bond - 1 : bond + 1]
        columns, left = xp.linalg.qr(reshape(before, (-1, after.shape[0])))
        rows, right = xp.linalg.qr(reshape(after, (after.shape[0], -1)).mT)
        u, singular, v = xp.linalg.svd(left @ right.mT, full_matrices=False)
        roots = xp.sqrt(singular + floor)
        self._amplitudes[bond - 1] = reshape(columns @ (u * roots), (*before.shape[:2], -1))
        self._amplitudes[bond] = reshape((rows @ (v.mT * roots)).mT, (-1, *after.shape[1:]))

    def fit(self, objective: Objective, mode: int, weight: float) -> None:
        """Minimise the misfit plus `weight` times the energy over one core."""
        xp, waves = self._xp, self._waves[mode]
        rank, count, next_rank = self._amplitudes[mode].shape
        matrices, vectors = objective.normal_equations(self.cores(), mode)
        pairs = reshape(waves[:, :, None] * waves[:, None, :], (-1, count * count))
        blocks = xp.tensordot(pairs.mT, matrices, axes=1)
        blocks = xp.permute_dims(reshape(blocks, (count, count, *blocks.shape[1:])), (0, 2, 1, 3))
        matrix = reshape(blocks, (count * rank * next_rank, -1))
        matrix = matrix + eye(matrix.shape[0], matrix) * (weight + 100 * epsilon(matrix) * matrix)
        solution = xp.linalg.solve(matrix, reshape(waves.mT @ vectors, (-1,)))
        solution = reshape(solution, (count, rank, next_rank))
        self._amplitudes[mode] = xp.permute_dims(solution, (1, 0, 2))


def _waves(core: Array) -> Array:
    """Return orthogonal columns that each cost the same under a penalty on third differences."""
    size, count = core.shape[1], min(core.shape[1], _MOST_WAVES)
    basis = Frequencies(size, core).synthesise(like(np.eye(size, count)[None], core))[0, :, :]
    return basis * like(math.sqrt(size) / np.maximum(1, (np.arange(count) - 1) / 2) ** 3, core)
