"""How a plan cuts up its samples, and how much they then share if they are uniform."""

import math
from collections.abc import Iterator, Sequence

# A batch's panels should stay in cache, yet hold long runs.
_SHORTEST_BATCH, LONGEST_BATCH = 256, 4096
NODES_PER_RUN = 32
# Matrices of a large table come from far away, so there long runs matter more than small panels.
_LARGE_TABLE, _BATCH_FOR_LARGE_TABLES = 1000, 16384
# A slab of the last table stays in cache while the prefixes stream by. They do so once for each
# slab, which must bring this many samples for each prefix: more if that takes a product.
_SLAB_BITS, _SAMPLES_PER_LOOK_UP, _SAMPLES_PER_PRODUCT = 8, 8, 32


def is_reversed(sizes: Sequence[int]) -> bool:
    """Whether to start from the last table: the larger of two, and else the smaller end."""
    return sizes[0] < sizes[1] if len(sizes) == 2 else sizes[0] > sizes[-1]


def slab_bits(sizes: Sequence[int], samples: int) -> int:
    """Return how many low bits of a row of the last table lie within one slab."""
    price = _SAMPLES_PER_LOOK_UP if len(sizes) == 2 else _SAMPLES_PER_PRODUCT
    slabs = max(1, samples // (price * math.prod(sizes[:-1])))
    return max(_SLAB_BITS, ((sizes[-1] - 1) // slabs).bit_length())


def batch_size(sizes: Sequence[int], samples: int) -> int:
    """Return the samples in a batch, a power of two so that plans share their programs."""
    if len(sizes) == 2:
        return LONGEST_BATCH
    if len(sizes) == 3:
        wanted = _SHORTEST_BATCH * (samples // (sizes[0] * sizes[1]))
    elif (rows := sorted(sizes[1:-1])[-2]) >= _LARGE_TABLE:  # this table has the shortest runs
        return _BATCH_FOR_LARGE_TABLES
    else:
        wanted = NODES_PER_RUN * rows
    return min(LONGEST_BATCH, max(_SHORTEST_BATCH, 1 << (wanted - 1).bit_length()))


def pivot(sizes: Sequence[int]) -> int:
    """Return the largest inner table, the one that is sorted across batches."""
    return max(range(1, len(sizes) - 1), key=sizes.__getitem__)


def expected_levels(sizes: Sequence[int], samples: int) -> Iterator[tuple[float, float]]:
    """Yield the expected number of nodes and of runs, for each inner table."""
    if len(sizes) == 2:
        return
    batch, largest = min(samples, batch_size(sizes, samples)), pivot(sizes)
    slabs = ((sizes[-1] - 1) >> slab_bits(sizes, samples)) + 1
    batches, prefixes = samples / batch, float(sizes[0])
    for block in range(1, len(sizes) - 1):
        prefixes = min(prefixes * sizes[block], 1e100)
        # A batch sees only a stretch of the pairs of rows that the samples are sorted by.
        sorted_by = sizes[0] * sizes[largest]
        seen = max(slabs / batches, 1 / sorted_by) * (1 if block >= largest else sizes[largest])
        nodes = batches * _distinct(prefixes * min(1, seen), batch)
        if block == largest:
            yield nodes, _distinct(slabs * sizes[block], samples) + batches
        else:
            yield nodes, batches * _distinct(sizes[block], batch)


def _distinct(choices: float, draws: float) -> float:
    """Return how many of some equally likely choices are expected to be drawn."""
    return -choices * math.expm1(-draws / choices)
