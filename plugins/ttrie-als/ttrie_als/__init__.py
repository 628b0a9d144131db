"""Alternating least squares for ttrie, registered as the solver "als"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ttrie.plugin import Array, Cores, Iterate, Objective, Problem, epsilon, namespace, rounded

__all__ = ["AlternatingLeastSquares"]


@dataclass(frozen=True)
class AlternatingLeastSquares:
    """Fit each core in turn with the others held fixed. One iteration is one sweep.

    Parameters
    ----------
    damping : float
        How strongly a slice is held to its last value, relative to the average slice's data.
        That keeps slices with too few samples determined, and leaves the solution unbiased.

    Examples
    --------
    >>> import ttrie
    >>> ttrie.complete([[1.0, 2.0], [2.0, float("nan")]], 1, solver="als").converged
    True
    """

    damping: float = 1e-6

    def __post_init__(self) -> None:
        if not 0 <= self.damping < math.inf:
            raise ValueError(f"damping must be a finite number of at least 0, got {self.damping!r}")

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        objective, cores = problem.objective, problem.start()
        while True:
            yield Iterate(cores, objective.residual(objective.cost(cores)))
            # With the other cores orthogonal, only the sampling can make a system ill-conditioned.
            cores = rounded(cores)
            for mode in range(len(cores)):
                cores[mode] = self._best_core(objective, cores, mode)
                if mode + 1 < len(cores):
                    cores[mode], cores[mode + 1] = _shift_right(cores[mode], cores[mode + 1])

    def _best_core(self, objective: Objective, cores: Cores, mode: int) -> Array:
        core, xp = cores[mode], namespace(cores[mode])
        rank, size, next_rank = core.shape
        matrices, vectors = objective.normal_equations(cores, mode)
        typical = xp.mean(xp.linalg.diagonal(matrices))
        weight = max(self.damping, 100 * epsilon(core)) * xp.where(typical > 0, typical, 1.0)
        identity = xp.eye(rank * next_rank, dtype=core.dtype, device=core.device)
        old = xp.reshape(xp.permute_dims(core, (1, 0, 2)), (size, -1, 1))
        new = xp.linalg.solve(matrices + weight * identity, vectors[..., None] + weight * old)
        return xp.permute_dims(xp.reshape(new, (size, rank, next_rank)), (1, 0, 2))


def _shift_right(core: Array, following: Array) -> tuple[Array, Array]:
    """Make `core` left-orthogonal, with entries of order 1, and leave the tensor as it is."""
    xp, scale = namespace(core), math.sqrt(core.shape[1])
    basis, factor = xp.linalg.qr(xp.reshape(core, (-1, core.shape[2])))
    return xp.reshape(basis * scale, core.shape), xp.tensordot(factor / scale, following, axes=1)
