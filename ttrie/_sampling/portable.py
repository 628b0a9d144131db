"""The passes in the array API alone, over batches of bounded size."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from ttrie._arrays import Array, Cores, namespace, zeros
from ttrie._sampling.grouping import Grouping

_BATCH = 2**15


class _Batch(NamedTuple):
    groups: list[Grouping]
    values: Array | None
    weights: Array | None


class PortableKernels:
    """`Kernels` for any array library."""

    def __init__(
        self,
        rows: Sequence[Array],
        sizes: Sequence[int],
        values: Array | None,
        weights: Array | None,
    ) -> None:
        # Each batch yields whole tables, so a batch is never smaller than they are.
        step, count = max(_BATCH, *sizes), rows[0].shape[0]
        spans = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        self._batches = [
            _Batch(
                [Grouping(block[span], size) for block, size in zip(rows, sizes)],
                None if values is None else values[span],
                None if weights is None else weights[span],
            )
            for span in spans
        ]

    def entries(self, tables: Cores) -> Array:
        return namespace(tables[0]).concat([sweep.entries() for sweep in self._sweeps(tables)])

    def cost(self, tables: Cores) -> Array:
        return sum(sweep.half_square(sweep.residual) for sweep in self._sweeps(tables))

    def cost_gradient(self, tables: Cores) -> tuple[Array, Cores]:
        cost, gradient = 0.0, _zeros_like(tables)
        for sweep in self._sweeps(tables):
            cost = cost + sweep.half_square(sweep.residual)
            sweep.add_transpose(gradient, sweep.residual, sweep.lefts, sweep.rights)
        return cost, gradient

    def curvature(self, tables: Cores, slopes: Cores) -> Array:
        return 2 * sum(sweep.half_square(sweep.change()) for sweep in self._sweeps(tables, slopes))

    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        product = _zeros_like(tables)
        for sweep in self._sweeps(tables, slopes):
            sweep.add_transpose(product, sweep.change(), sweep.lefts, sweep.rights)
        return product

    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        gradient, change = _zeros_like(tables), _zeros_like(tables)
        for sweep in self._sweeps(tables, slopes):
            lefts, rights, residual = sweep.lefts, sweep.rights, sweep.residual
            sweep.add_transpose(gradient, residual, lefts, rights)
            sweep.add_transpose(change, sweep.change(), lefts, rights)
            for block in range(1, len(tables)):
                change[block] += sweep.transpose(block, residual, sweep.left_changes, rights)
            for block in range(len(tables) - 1):
                change[block] += sweep.transpose(block, residual, lefts, sweep.right_changes)
        return gradient, change

    def marginal(self, tables: Cores, block: int, power: int) -> Array:
        total = zeros(tables[block].shape, tables[0])
        for sweep in self._sweeps(tables):
            total += sweep.transpose(block, sweep.values**power, sweep.lefts, sweep.rights)
        return total

    def _sweeps(self, tables: Cores, slopes: Cores = ()) -> Iterator["_Sweep"]:
        by_row, slopes_by_row = _by_row(tables), _by_row(slopes)
        return (_Sweep(batch, by_row, slopes_by_row) for batch in self._batches)


class _Sweep:
    """The prefix and suffix vectors of one batch at every inner bond, computed on demand."""

    def __init__(self, batch: _Batch, tables: Cores, slopes: Cores) -> None:
        self.xp = namespace(tables[0])
        self.groups, self.weights = batch.groups, batch.weights
        self.values: Array = batch.values
        self.forward = list(zip(self.groups, tables, slopes or tables))
        self.backward = [(group, t.mT, s.mT) for group, t, s in reversed(self.forward)]

    @cached_property
    def lefts(self) -> list[Array]:
        return self._products(self.forward)

    @cached_property
    def rights(self) -> list[Array]:
        return self._products(self.backward)[::-1]

    @cached_property
    def left_changes(self) -> list[Array]:
        return self._changes(self.forward, self.lefts)

    @cached_property
    def right_changes(self) -> list[Array]:
        return self._changes(self.backward, self.rights[::-1])[::-1]

    @cached_property
    def residual(self) -> Array:
        return self.entries() - self.values

    def entries(self) -> Array:
        group, table, _ = self.backward[0]
        return self._dot(self.lefts[-1], self._look_up(group, table))

    def change(self) -> Array:
        """Return J times the slopes."""
        group, table, slope = self.backward[0]
        moved_prefix = self._dot(self.left_changes[-1], self._look_up(group, table))
        return moved_prefix + self._dot(self.lefts[-1], self._look_up(group, slope))

    def half_square(self, numbers: Array) -> Array:
        return self.xp.sum(self._weighted(numbers) * numbers) / 2

    def transpose(self, block: int, factors: Array, lefts: Cores, rights: Cores) -> Array:
        """Sum weight * factor * outer(left, right) into the shape of one table."""
        group, factors = self.groups[block], self._weighted(factors)
        if block == 0:
            return group.sum(rights[0], factors)[None, :, :]
        if block == len(self.groups) - 1:
            return group.sum(lefts[-1], factors).mT[:, :, None]
        by_row = group.sum_outer(lefts[block - 1], rights[block], factors)
        return self.xp.permute_dims(by_row, (1, 0, 2))

    def add_transpose(self, sums: list[Array], factors: Array, lefts: Cores, rights: Cores) -> None:
        for block in range(len(sums)):
            sums[block] += self.transpose(block, factors, lefts, rights)

    def _products(self, chain: list[tuple[Grouping, Array, Array]]) -> list[Array]:
        vectors = [self._look_up(chain[0][0], chain[0][1])]
        for group, table, _ in chain[1:-1]:
            vectors.append(group.multiply(vectors[-1], table))
        return vectors

    def _changes(self, chain: list[tuple[Grouping, Array, Array]], vectors: Cores) -> list[Array]:
        changes = [self._look_up(chain[0][0], chain[0][2])]
        for (group, table, slope), vector in zip(chain[1:-1], vectors):
            changes.append(group.multiply(changes[-1], table) + group.multiply(vector, slope))
        return changes

    def _look_up(self, group: Grouping, end_table: Array) -> Array:
        return self.xp.take(end_table[:, 0, :], group.rows, axis=0)

    def _dot(self, first: Array, second: Array) -> Array:
        # A product with ones is several times faster than a sum over a short axis.
        return (first * second) @ (zeros(first.shape[1], first) + 1)

    def _weighted(self, numbers: Array) -> Array:
        return numbers if self.weights is None else numbers * self.weights


def _by_row(tables: Cores) -> list[Array]:
    """Store each slice contiguously, as `(rows, r_left, r_right)`."""
    result = []
    for table in tables:
        xp = namespace(table)
        moved = xp.permute_dims(table, (1, 0, 2))
        result.append(xp.reshape(xp.reshape(moved, (-1,)), moved.shape))
    return result


def _zeros_like(tables: Cores) -> list[Array]:
    return [zeros(table.shape, table) for table in tables]
