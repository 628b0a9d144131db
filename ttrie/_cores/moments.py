"""The train of second moments, whose entries are the squares of another's.

Along a train, the products `l @ l.T` of the prefix vectors obey a linear recursion of their own.
They are symmetric, so only the upper triangle travels: a bond of size r becomes r (r + 1) / 2.
"""

from functools import lru_cache

import numpy as np

from ttrie._arrays import Array, like, namespace


def slice_rows(core: Array) -> Array:
    """Lay a core out as `(n, r_left * r_right)`: one row of unknowns per slice."""
    xp = namespace(core)
    return xp.reshape(xp.permute_dims(core, (1, 0, 2)), (core.shape[1], -1))


def moment_core(core: Array) -> Array:
    """Return the core that stands for this one in the train of second moments."""
    xp = namespace(core)
    rank, size, next_rank = core.shape
    rows = slice_rows(core)
    moments = xp.reshape(rows[:, :, None] * rows[:, None, :], (size, -1))
    straight, crossed, halves = _packing(rank, next_rank)
    packed = xp.take(moments, like(straight, core, integer=True), axis=1) + xp.take(
        moments, like(crossed, core, integer=True), axis=1
    )
    packed = xp.reshape(packed, (size, halves.size, -1)) * like(halves[:, None], core)
    return xp.permute_dims(packed, (1, 0, 2))


def normal_matrices(marginal: Array, rank: int, next_rank: int) -> Array:
    """Unpack a marginal of the train of moments into one `(p, p)` matrix per slice."""
    xp = namespace(marginal)
    # A suffix vector holds the sum of both mirror images of an off-diagonal moment.
    shares = like(np.where(_is_diagonal(next_rank), 1.0, 0.5), marginal)
    positions = like(_unpacking(rank, next_rank), marginal, integer=True)
    matrices = xp.take(slice_rows(marginal * shares), positions, axis=1)
    return xp.reshape(matrices, (-1, rank * next_rank, rank * next_rank))


def _is_diagonal(rank: int) -> np.ndarray:
    return np.equal(*np.triu_indices(rank))


@lru_cache(maxsize=32)
def _packing(rank: int, next_rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    a, b = (index[:, None] for index in np.triu_indices(rank))
    c, e = np.triu_indices(next_rank)
    shape = (rank, next_rank, rank, next_rank)
    straight = np.ravel_multi_index((a, c, b, e), shape).ravel()
    crossed = np.ravel_multi_index((b, c, a, e), shape).ravel()
    return straight, crossed, np.where(_is_diagonal(rank), 0.5, 1.0)


@lru_cache(maxsize=32)
def _unpacking(rank: int, next_rank: int) -> np.ndarray:
    left, right = _triangle_positions(rank), _triangle_positions(next_rank)
    return (left[:, None, :, None] * (right.max() + 1) + right[None, :, None, :]).ravel()


def _triangle_positions(rank: int) -> np.ndarray:
    positions = np.zeros((rank, rank), dtype=np.int64)
    rows, columns = np.triu_indices(rank)
    positions[rows, columns] = positions[columns, rows] = np.arange(rows.size)
    return positions
