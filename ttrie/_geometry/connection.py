"""How the preconditioned metric changes along the cores, in whitened coordinates.

The metric weighs core k by Gram matrices L_k and R_k. Its derivative is a sum of a term in L and
a term in R, and the second is the first on the reversed train. Both the derivative of L and the
adjoint of that derivative follow L's own recursion, so each is one sweep.
"""

from collections.abc import Callable

from ttrie._arrays import Array, Cores, zeros
from ttrie._cores.products import (
    left_unfolding,
    reversed_train,
    right_unfolding,
    times_left,
    times_right,
)
from ttrie._geometry.frame import Flattening, Frame


class MetricDerivative:
    """The derivative g'[a](b, c) of the metric along a, with one argument left open."""

    def __init__(self, frame: Frame) -> None:
        self._flat = Flattening(frame.cores)
        # With both sides orthogonal, the matrix that remains at a bond is the product A B.
        inverses = [b @ a for a, b in zip(frame.left.inverses[1:], frame.right.inverses)]
        self._left = _Side(frame.left.bases, inverses)
        mirrored = [inverse.mT for inverse in reversed(inverses)]
        self._right = _Side(reversed_train(frame.right.bases), mirrored)

    def along(self, direction: Array, vector: Array) -> Array:
        """Return the vector whose dot product with c is g'[direction](vector, c)."""
        return self._both_sides(_Side.along, direction, vector)

    def between(self, first: Array, second: Array) -> Array:
        """Return the vector whose dot product with c is g'[c](first, second)."""
        return self._both_sides(_Side.between, first, second)

    def _both_sides(self, term: Callable[..., Cores], *vectors: Array) -> Array:
        parts = [self._flat.split(vector) for vector in vectors]
        left = term(self._left, *parts)
        right = reversed_train(term(self._right, *map(reversed_train, parts)))
        return self._flat.flatten(left) + self._flat.flatten(right)


class _Side:
    """The terms that come from the Gram matrices before each core."""

    def __init__(self, bases: Cores, bond_inverses: Cores) -> None:
        self._bases, self._inverses = bases, bond_inverses

    def along(self, direction: Cores, vector: Cores) -> Cores:
        changes = [zeros((1, 1), direction[0])]
        for basis, inverse, part in zip(self._bases, self._inverses, direction):
            transposed = left_unfolding(basis).mT
            own = transposed @ left_unfolding(part) @ inverse
            carried = transposed @ left_unfolding(times_left(changes[-1], basis))
            changes.append(carried + own + own.mT)
        return list(map(times_left, changes, vector))

    def between(self, first: Cores, second: Cores) -> Cores:
        pairs = [right_unfolding(a) @ right_unfolding(b).mT for a, b in zip(first, second)]
        result, weight = [0.0 * first[-1]], pairs[-1] + pairs[-1].mT
        for basis, inverse, pair in reversed(list(zip(self._bases, self._inverses, pairs))):
            weighted = times_right(basis, weight)
            result.append(times_right(weighted, inverse.mT))
            weight = pair + pair.mT + right_unfolding(weighted) @ right_unfolding(basis).mT
        return result[::-1]
