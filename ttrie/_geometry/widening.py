"""Raising one bond by one, in the direction that the cost falls fastest.

Seen from the two cores at a bond, the gradient is a matrix. Its part outside their column and row
spaces is what no step at this rank can remove, and its leading singular pair is the best new
direction. Each product with that matrix is one evaluation of the partial derivatives.
"""

import math
from collections.abc import Callable

import numpy as np

from ttrie._arrays import Array, Cores, like
from ttrie._cores.products import left_unfolding, right_unfolding
from ttrie._geometry.frame import Frame

_POWER_STEPS = 3


def steepest_widening(
    cores: Cores,
    bond: int,
    cost_gradient: Callable[[Cores], tuple[float, Cores]],
    curvature: Callable[[Cores, Cores], float],
    rng: np.random.Generator,
) -> Cores | None:
    """Raise `rank[bond]` by one, adding the term that about lowers a quadratic cost the most.

    Takes the two methods of an `Objective`, and makes seven passes with them. Returns None if
    no new direction lowers the cost.
    """
    frame, before, after = Frame(cores), cores[bond - 1], cores[bond]
    xp, norm = frame.xp, frame.xp.linalg.vector_norm
    columns = left_unfolding(frame.left.bases[bond - 1])
    rows = right_unfolding(frame.right.bases[bond - 1])
    left = frame.left.inverses[bond - 1] * math.sqrt(before.shape[1])
    right = frame.right.inverses[bond] * math.sqrt(after.shape[1])

    def extended(column: Array, row: Array) -> list[Array]:
        """Append a whitened column to the core before the bond, and a row to the one after."""
        column = left @ xp.reshape(column, before.shape[:2])
        row = xp.reshape(row, after.shape[1:]) @ right
        pair = xp.concat([before, column[..., None]], axis=2), xp.concat([after, row[None, ...]])
        return [*cores[: bond - 1], *pair, *cores[bond + 1 :]]

    def outside(basis: Array, vector: Array) -> tuple[Array, Array]:
        vector = xp.reshape(vector, (-1,))
        vector = vector - basis @ (vector @ basis)
        length = norm(vector)
        return vector / xp.where(length > 0, length, 1.0), length

    column, row = 0 * columns[:, 0], like(rng.standard_normal(rows.shape[1]), before)
    for _ in range(_POWER_STEPS):
        partial = cost_gradient(extended(0 * column, row))[1][bond - 1][..., -1]
        column, _ = outside(columns, left.mT @ partial)
        partial = cost_gradient(extended(column, 0 * row))[1][bond][-1, ...]
        row, slope = outside(rows.mT, partial @ right.mT)
    start = extended(column, 0 * row)
    bend = curvature(start, [end - core for end, core in zip(extended(column, row), start)])
    step = float(slope) / bend if bend > 0 else 0.0
    return extended(step**0.5 * column, -(step**0.5) * row) if 0 < step < math.inf else None
