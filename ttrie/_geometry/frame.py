"""Coordinates in which the paper's preconditioned metric is the plain dot product.

The metric weighs a change ξ to core k by the Gram matrices L and R of the cores before and after
it. With L = AᵀA and R = BBᵀ, the *whitened* change is A ξ B. The factors come from QR sweeps, so
no condition number is squared. Sums over indices are taken as means, which divides the paper's
metric by the number of entries and keeps long trains in range.
"""

import math
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from ttrie._arrays import Array, Cores, epsilon, eye, namespace
from ttrie._cores.matrices import diagonal, inverse_triangle, product, reshape
from ttrie._cores.orthogonal import left_sweep
from ttrie._cores.products import reversed_train
from ttrie._native.replay import Derivation, holds, replayed


class Side(NamedTuple):
    """The orthogonal cores of one sweep, and for each core the factor on that side of it."""

    bases: Cores
    factors: Cores
    inverses: Cores


class _Factorisation(NamedTuple):
    """A train's two sides, and the left factors and their inverses with the √n of each core."""

    cores: Cores
    left: Side
    right: Side
    scaled_factors: Cores
    scaled_inverses: Cores


class Flattening:
    """Lays arrays that are shaped like these cores end to end.

    What a frame caches keeps one of these instead of the frame: in a cycle, every past point of a
    run would stay in memory until the garbage collector came by.
    """

    def __init__(self, cores: Cores) -> None:
        self.cores = tuple(cores)
        self.xp = namespace(cores[0])

    @cached_property
    def _ends(self) -> list[int]:
        return list(accumulate(math.prod(core.shape) for core in self.cores))

    def split(self, vector: Array) -> list[Array]:
        """View a flat vector as one array per core."""
        return [
            reshape(vector[start:stop], core.shape)
            for start, stop, core in zip([0, *self._ends], self._ends, self.cores)
        ]

    def flatten(self, parts: Cores) -> Array:
        """Undo `split`."""
        return self.xp.concat(parts, axis=None)


class Frame(Flattening, Derivation):
    """A train with its orthogonal bases and Gram factors, computed once when first needed.

    Tangent vectors are flat arrays of whitened cores.
    """

    @staticmethod
    def derive(cores: Cores) -> _Factorisation:
        lefts, left_factors = left_sweep(cores[:-1])
        rights, right_factors = left_sweep(reversed_train(cores[1:]))
        factors = _invertible([*left_factors, *reversed(right_factors)])
        inverses, order = [inverse_triangle(factor) for factor in factors], len(cores)
        left = Side(lefts, factors[:order], inverses[:order])
        mirrored = ([part.mT for part in parts[order:]] for parts in (factors, inverses))
        roots = [math.sqrt(core.shape[1]) for core in cores]
        return _Factorisation(
            cores,
            left,
            Side(reversed_train(rights), *mirrored),
            [factor / root for factor, root in zip(left.factors, roots)],
            [inverse * root for inverse, root in zip(left.inverses, roots)],
        )

    @property
    def left(self) -> Side:
        """The left-orthogonal cores U, all but the last, and the factors A."""
        return self.derived.left

    @property
    def right(self) -> Side:
        """The right-orthogonal cores V, all but the first, and the factors B."""
        return self.derived.right

    @replayed
    def whiten(self, change: Cores) -> Array:
        """Return the coordinates of a change of the cores."""
        return self.flatten(_sandwich(self.derived.scaled_factors, change, self.right.factors))

    @replayed
    def unwhiten(self, vector: Array) -> list[Array]:
        """Return the change of the cores that has these coordinates."""
        matrices = _sandwich(self.derived.scaled_inverses, self.split(vector), self.right.inverses)
        return [reshape(matrix, core.shape) for matrix, core in zip(matrices, self.cores)]

    @replayed
    def whiten_partials(self, partials: Cores) -> Array:
        """Return the vector whose dot product with a whitened change is the derivative along it."""
        lefts = [inverse.mT for inverse in self.derived.scaled_inverses]
        rights = [inverse.mT for inverse in self.right.inverses]
        return self.flatten(_sandwich(lefts, partials, rights))


def _sandwich(lefts: Cores, parts: Cores, rights: Cores) -> list[Array]:
    """Multiply each core's slices from both sides, and return the left unfoldings."""
    halves = (product(a, reshape(part, (a.shape[1], -1))) for a, part in zip(lefts, parts))
    return [product(reshape(half, (-1, b.shape[0])), b) for half, b in zip(halves, rights)]


def _invertible(triangles: list[Array]) -> list[Array]:
    pivots = namespace(triangles[0]).concat([diagonal(triangle) for triangle in triangles])
    return triangles if holds(_none_vanishes, pivots) else [*map(_lifted, triangles)]


def _none_vanishes(pivots: Array) -> bool:
    sizes = namespace(pivots).sort(abs(pivots))
    return bool(sizes[0] > math.sqrt(epsilon(sizes)) * sizes[-1])


def _lifted(triangle: Array) -> Array:
    """Lift a vanishing diagonal, as a rank that is set too high leaves it."""
    xp, precision = namespace(triangle), epsilon(triangle)
    floor = math.sqrt(precision) * xp.max(xp.abs(triangle)) + precision**2
    vanishing = xp.abs(triangle) < floor * eye(triangle.shape[0], triangle)
    return xp.where(vanishing, floor, triangle)
