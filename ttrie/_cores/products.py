"""Unfoldings of a core and its products with matrices and other cores."""

from functools import reduce
from itertools import accumulate
from operator import mul

from ttrie._arrays import Array, Cores, namespace
from ttrie._cores.matrices import product, reshape


def left_unfolding(core: Array) -> Array:
    """Return the `(r_left * n, r_right)` matrix of a core."""
    return reshape(core, (-1, core.shape[2]))


def right_unfolding(core: Array) -> Array:
    """Return the `(r_left, n * r_right)` matrix of a core."""
    return reshape(core, (core.shape[0], -1))


def times_left(matrix: Array, core: Array) -> Array:
    """Multiply every slice of `core` by `matrix` from the left."""
    rank, size, next_rank = core.shape
    return reshape(product(matrix, reshape(core, (rank, -1))), (-1, size, next_rank))


def times_right(core: Array, matrix: Array) -> Array:
    """Multiply every slice of `core` by `matrix` from the right."""
    rank, size, next_rank = core.shape
    return reshape(product(reshape(core, (-1, next_rank)), matrix), (rank, size, -1))


def join(first: Array, second: Array) -> Array:
    """Merge two neighbours into one core, whose slices are all products of theirs."""
    merged = left_unfolding(first) @ right_unfolding(second)
    return reshape(merged, (first.shape[0], -1, second.shape[2]))


def dense(cores: Cores) -> Array:
    """Return every entry of a train as a flat array in row-major order."""
    # Meeting in the middle keeps the partial products far smaller than the result.
    counts = list(accumulate((core.shape[1] for core in cores), mul))

    def largest_half(bond: int) -> int:
        return cores[bond].shape[0] * max(counts[bond - 1], counts[-1] // max(1, counts[bond - 1]))

    middle = min(range(1, len(cores)), key=largest_half, default=1)
    whole = reduce(join, cores[:middle])
    if tail := cores[middle:]:
        whole = join(whole, reduce(lambda rest, core: join(core, rest), reversed(tail)))
    return reshape(whole, (-1,))


def reversed_train(cores: Cores) -> list[Array]:
    """Return the same tensor with its modes in the opposite order."""
    xp = namespace(cores[0])
    return [xp.permute_dims(core, (2, 1, 0)) for core in reversed(cores)]


def scaled(cores: Cores, factor: float) -> list[Array]:
    """Multiply a train by `factor` >= 0, spread evenly so that no core overflows."""
    return [core * factor ** (1 / len(cores)) for core in cores]
