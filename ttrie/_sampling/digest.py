"""A short text that changes with the samples, but not with their order, chunks or library."""

import math

from ttrie._arrays import Array, beside_int64, namespace
from ttrie._sampling.samples import Samples, Units, fingerprints
from ttrie._sampling.source import Source

_BATCH = 2**17


def digest(source: Source) -> str:
    """Hash the shape, the precision, and the set of indices, values and weights."""
    largest = map(max, zip(*source.shards.collect(Samples.largest)))
    # Powers of two divide exactly, and so alike on every device.
    units = Units(*(math.ldexp(0.5, math.frexp(size)[1]) for size in largest))
    bits = namespace(source.reference).finfo(source.reference.dtype).bits
    hashes = source.shards.sum(_sum_of_hashes, units) % 2**64
    return f"{source.size} {source.shape} float{bits} {units.value} {units.weight} {hashes:016x}"


def _sum_of_hashes(samples: Samples, units: Units) -> int:
    total = 0
    for start in range(0, samples.size, _BATCH):
        span = slice(start, min(start + _BATCH, samples.size))
        columns = [column[span] for column in samples.columns]
        columns.append(_fixed_point(samples.values[span], units.value))
        if samples.weights is not None:
            columns.append(_fixed_point(samples.weights[span], units.weight))
        hashes = fingerprints(columns)
        xp = namespace(hashes)
        total += (int(xp.sum(hashes >> 32)) << 32) + int(xp.sum(hashes & 0xFFFFFFFF))
    return total


def _fixed_point(numbers: Array, unit: float) -> Array:
    """Turn floats into integers, as the array API cannot read their bits."""
    xp = namespace(numbers := beside_int64(numbers))
    # Only values of zero weight can pass twice the unit.
    return xp.astype(xp.clip(numbers / unit, min=-2.0, max=2.0) * 2.0**61, xp.int64)
