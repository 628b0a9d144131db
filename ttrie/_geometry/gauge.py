"""The vertical space: changes of the cores that leave the tensor as it is.

One matrix D per bond gives the vertical vector whose whitened core k is U_k D_k - D_(k-1) V_k.
Projecting onto such vectors is the paper's block-tridiagonal system, whose diagonal blocks are
2 I in these coordinates, however ill-conditioned the tensor. So every other bond is eliminated
without an inverse.
"""

from functools import cached_property

from ttrie._arrays import Array, Cores, epsilon, eye, namespace
from ttrie._cores.matrices import inverse_definite, product, reshape
from ttrie._cores.products import left_unfolding, right_unfolding
from ttrie._geometry.frame import Flattening, Frame

# Floating-point operations that take as long as one call into an array library.
_CALL = 40_000


class VerticalSpace:
    """The vertical space at one frame."""

    def __init__(self, frame: Frame) -> None:
        self._flat, self._xp = Flattening(frame.cores), frame.xp
        self._inner_bases = list(zip(frame.left.bases[1:], frame.right.bases))
        self._lefts = [left_unfolding(basis) for basis in frame.left.bases]
        self._rights = [right_unfolding(basis) for basis in frame.right.bases]

    def project(self, vector: Array) -> Array:
        """Return the vertical part of a whitened vector."""
        solve = self._eliminate if self._is_small else self._conjugate_gradients
        return self._flat.flatten(self._span(solve(self._imbalance(self._flat.split(vector)))))

    def balanced(self, vector: Array) -> Array:
        """Make a vector horizontal in one sweep, and leave a horizontal one as it is.

        Each bond's imbalance is taken from the core before it, so no system is solved.
        """
        *parts, after = self._flat.split(vector)
        done = [after]
        for left, right, part in zip(self._lefts[::-1], self._rights[::-1], parts[::-1]):
            before = reshape(part, left.shape)
            done.append(before - product(left, _bond_imbalance(left, right, before, done[-1])))
        return self._flat.flatten(done[::-1])

    def _span(self, gauges: Cores) -> list[Array]:
        """Return the whitened cores of the vertical vector with one matrix per bond."""
        gains = [reshape(left @ gauge, (-1,)) for left, gauge in zip(self._lefts, gauges)]
        losses = [reshape(gauge @ right, (-1,)) for right, gauge in zip(self._rights, gauges)]
        return [gains[0], *(gain - loss for gain, loss in zip(gains[1:], losses)), -losses[-1]]

    def _imbalance(self, parts: Cores) -> list[Array]:
        """Apply the adjoint of `_span`. A vector is horizontal if this is zero at every bond."""
        return list(map(_bond_imbalance, self._lefts, self._rights, parts, parts[1:]))

    @cached_property
    def _is_small(self) -> bool:
        """Weigh elimination, of order r⁶, against steps whose number grows with the order."""
        direct = iterative = 0
        for core in self._flat.cores:
            rank, size, next_rank = core.shape
            direct += 2 * size * (rank * next_rank) ** 2 + 5 * next_rank**6
            iterative += 4 * size * rank * next_rank * (rank + next_rank) + 12 * _CALL
        return direct < iterative * (4 + 2 * len(self._lefts))

    @cached_property
    def _couplings(self) -> list[Array]:
        """Return the blocks below the diagonal, negated: number k takes bond k to bond k + 1."""
        xp, couplings = self._xp, []
        for left, right in self._inner_bases:
            rank, size, next_rank = left.shape
            u, v = (reshape(xp.permute_dims(x, (1, 0, 2)), (size, -1)) for x in (left, right))
            pairs = reshape(u.mT @ v, (rank, next_rank, rank, next_rank))
            couplings.append(reshape(xp.permute_dims(pairs, (1, 3, 0, 2)), (next_rank**2, rank**2)))
        return couplings

    @cached_property
    def _elimination(self) -> tuple[list[Array], list[Array]]:
        """Factor twice the system left for the odd bonds: multipliers, and inverses of pivots."""
        couplings, multipliers = self._couplings, []
        inverses: list[Array] = []
        for bond in range(1, len(self._lefts), 2):
            before = couplings[bond - 1]
            pivot = 4 * eye(before.shape[0], before) - before @ before.mT
            if bond < len(couplings):
                pivot -= couplings[bond].mT @ couplings[bond]
            if inverses:
                link = before @ couplings[bond - 2]
                multipliers.append(link @ inverses[-1])
                pivot -= multipliers[-1] @ link.mT
            inverses.append(inverse_definite(pivot))
        return multipliers, inverses

    def _eliminate(self, imbalance: Cores) -> list[Array]:
        multipliers, inverses = self._elimination
        parts = [reshape(part, (-1,)) for part in imbalance]
        odd = [self._add_neighbours(2 * parts[k], parts, k) for k in range(1, len(parts), 2)]
        for k, multiplier in enumerate(multipliers):
            odd[k + 1] = odd[k + 1] + multiplier @ odd[k]
        odd = [inverse @ part for inverse, part in zip(inverses, odd)]
        for k, multiplier in reversed(list(enumerate(multipliers))):
            odd[k] = odd[k] + odd[k + 1] @ multiplier
        parts[1::2] = odd
        parts[::2] = [self._add_neighbours(parts[k], parts, k) / 2 for k in range(0, len(parts), 2)]
        return [reshape(gauge, part.shape) for gauge, part in zip(parts, imbalance)]

    def _add_neighbours(self, total: Array, parts: Cores, bond: int) -> Array:
        if bond > 0:
            total = total + self._couplings[bond - 1] @ parts[bond - 1]
        if bond < len(self._couplings):
            total = total + parts[bond + 1] @ self._couplings[bond]
        return total

    def _conjugate_gradients(self, imbalance: Cores) -> list[Array]:
        xp = self._xp

        def per_bond(flat: Array) -> list[Array]:
            parts, start = [], 0
            for part in imbalance:
                parts.append(
                    reshape(flat[start : (start := start + part.shape[0] ** 2)], part.shape)
                )
            return parts

        direction = residual = xp.concat(imbalance, axis=None)
        solution, square = xp.zeros_like(residual), residual @ residual
        target = float(square) * (100 * epsilon(residual)) ** 2
        for step in range(2 * residual.shape[0]):
            # Each test reads from the device, so only every fourth step makes one.
            if step % 4 == 0 and float(square) <= target:
                break
            image = xp.concat(self._imbalance(self._span(per_bond(direction))), axis=None)
            length = _ratio(square, direction @ image)
            solution, residual = solution + length * direction, residual - length * image
            square, previous = residual @ residual, square
            direction = residual + _ratio(square, previous) * direction
        return per_bond(solution)


def _bond_imbalance(left: Array, right: Array, before: Array, after: Array) -> Array:
    inflow = product(left.mT, reshape(before, left.shape))
    return inflow - product(reshape(after, right.shape), right.mT)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, taking 0 / 0 as 0: the exact solution may be reached between two tests."""
    xp = namespace(denominator)
    return numerator / xp.where(denominator > 0, denominator, xp.ones_like(denominator))
