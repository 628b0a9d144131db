"""Checked samples that lie in one memory, and what can be derived from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ttrie._arrays import Array, beside_int64, moved, namespace

# Odd 64-bit multipliers with well-spread bits, as signed integers.
_SPREAD = 0x9E3779B97F4A7C15 - 2**64
_STIR = 0x2545F4914F6CDD1D


class Units(NamedTuple):
    """What values and weights are divided by, so that solvers see numbers of order 1."""

    value: float = 1.0
    weight: float = 1.0


class Summary(NamedTuple):
    """Sums over samples, in `Units`."""

    size: int
    weight: float
    first_moment: float
    second_moment: float


@dataclass(frozen=True)
class Samples:
    """One shard of samples: a narrow integer column per mode, values, and optional weights."""

    columns: tuple[Array, ...]
    values: Array
    weights: Array | None = None

    @property
    def size(self) -> int:
        return int(self.values.shape[0])

    def select(self, chosen: Array) -> "Samples":
        """Keep the samples that a boolean mask, or an array of positions, names."""
        xp, chosen = namespace(self.values), moved(chosen, self.values)
        positions = xp.nonzero(chosen)[0] if chosen.dtype == xp.bool else chosen
        return self.mapped(lambda array: xp.take(array, positions))

    def mapped(self, change: Callable[[Array], Array]) -> "Samples":
        """Apply `change` to each column, to the values and to the weights."""
        weights = None if self.weights is None else change(self.weights)
        return Samples(tuple(map(change, self.columns)), change(self.values), weights)

    def permuted(self, modes: Sequence[int]) -> "Samples":
        return replace(self, columns=tuple(self.columns[mode] for mode in modes))

    def in_units(self, units: Units) -> "Samples":
        weights = None if self.weights is None else self.weights / units.weight
        return Samples(self.columns, self.values / units.value, weights)

    def part(self, low: float, high: float, cell: Sequence[int], seed: int) -> "Samples":
        """Keep the samples whose cell draws a lot in `[low, high)`.

        The lot depends on the indices alone, so neither order nor chunking changes it.
        """
        lots = draw_lots(self._cell_fingerprints(cell, seed))
        return self.select((lots >= low) & (lots < high) | (lots < high - 1))

    def occupied(self, cell: Sequence[int], share: float) -> Array:
        """Return the fingerprints of the cells that hold a sample, within a random share of all."""
        keys = self._cell_fingerprints(cell, 0)
        return namespace(keys).unique_values(keys[draw_lots(keys) < share])

    def _cell_fingerprints(self, cell: Sequence[int], seed: int) -> Array:
        xp = namespace(self.values)
        columns = [
            column if side == 1 else xp.astype(column, xp.int32) // side
            for column, side in zip(self.columns, cell)
        ]
        return fingerprints(columns, seed)

    def largest(self) -> Units:
        """Return the largest magnitude among the values, and the largest weight."""
        if not self.size:
            return Units(0.0, 0.0)
        xp = namespace(self.values)
        if self.weights is None:
            return Units(max(float(xp.max(self.values)), -float(xp.min(self.values))), 1.0)
        counted = self.values * xp.astype(self.weights > 0, self.values.dtype)
        return Units(float(xp.max(xp.abs(counted))), float(xp.max(self.weights)))

    def summary(self, units: Units) -> Summary:
        xp = namespace(self.values)
        unit = self.in_units(units)
        weighted = unit.values if unit.weights is None else unit.values * unit.weights
        weight = self.size if unit.weights is None else xp.sum(unit.weights)
        return Summary(
            self.size, float(weight), float(xp.sum(weighted)), float(xp.sum(weighted * unit.values))
        )


def joined(shards: Sequence[Samples]) -> Samples:
    """Return the samples of `shards`, in order, as one shard."""
    first, *rest = filled = [shard for shard in shards if shard.size] or shards[:1]
    if not rest:
        return first
    concat = namespace(first.values).concat
    return Samples(
        tuple(concat(column) for column in zip(*(shard.columns for shard in filled))),
        concat([shard.values for shard in filled]),
        None if first.weights is None else concat([shard.weights for shard in filled]),
    )


def fingerprints(columns: Sequence[Array], seed: int = 0) -> Array:
    """Hash each row of `columns` to 64 bits. Unlike a linear index, this never overflows."""
    columns = [beside_int64(column) for column in columns]
    xp = namespace(columns[0])
    state: Array = (seed * _STIR + 1) % 2**62
    for column in columns:
        state = (xp.astype(column, xp.int64) + state) * _SPREAD
        state ^= (state >> 32) & 0xFFFFFFFF
    return state * _STIR


def draw_lots(hashes: Array) -> Array:
    """Turn fingerprints into numbers that are uniform on `[0, 1)`."""
    xp = namespace(hashes)
    return xp.astype((hashes >> 40) & 0xFFFFFF, xp.float32) / 2**24
