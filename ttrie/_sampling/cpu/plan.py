"""Sorting a shard's samples into batches, and each batch into a trie.

Samples that agree on their rows of the first tables share a *node*, whose product is computed
once. Each inner table makes a *level* of nodes. Those with the same row of it form a *run*, over
which that row's matrix stays in cache or in registers.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ttrie._native.compiler import execute
from ttrie._native.memory import address
from ttrie._native.registers import GROUP
from ttrie._native.tracing import Indices, Reals, Value, Variable, loop
from ttrie._sampling.cpu.batching import batch_size, is_reversed, pivot, slab_bits


class Level(NamedTuple):
    """Where each batch's runs and each run's nodes begin; each run's row; each node's parent."""

    first_runs: np.ndarray
    run_starts: np.ndarray
    run_rows: np.ndarray
    parents: np.ndarray


class Outline(NamedTuple):
    """All that programs and threads need to know of a plan, which similar plans have in common.

    The numbers of samples, and of nodes on each level, are rounded to powers of two.
    """

    sizes: tuple[int, ...]
    reversed: bool
    batch: int
    weighted: bool
    samples: int
    nodes: tuple[int, ...]


class Plan:
    """The samples of one shard, ready for any rank.

    A sample is a leaf, which names a node of the last level, and a row of the last table. Parents
    and leaves count from their batch's first node. If `reversed`, the tries start from the train's
    other end. A batch has two `sections`: groups of samples with one leaf, and the rest. Without
    values, `order` tells where each sample came from.
    """

    def __init__(
        self,
        rows: Sequence[np.ndarray],
        sizes: Sequence[int],
        values: np.ndarray | None,
        weights: np.ndarray | None,
    ) -> None:
        self.count = count = rows[0].size
        given_sizes = tuple(sizes)
        if backwards := is_reversed(sizes):
            rows, sizes = rows[::-1], sizes[::-1]
        batch = batch_size(sizes, count)
        first_samples = np.append(np.arange(0, count, batch), count).astype(np.int32)
        self.levels, order, self.leaves, self.sections = _tries(rows, sizes, first_samples, batch)
        self.last_rows = _taken(rows[-1], order)
        self.values = None if values is None else _taken(values, order)
        self.weights = None if weights is None else _taken(weights, order)
        self.order = order if values is None else None
        self.batches = first_samples.size - 1
        nodes = tuple(_rounded(level.parents.size) for level in self.levels)
        weighted = weights is not None
        self.outline = Outline(given_sizes, backwards, batch, weighted, _rounded(count), nodes)

    @cached_property
    def addresses(self) -> list[int]:
        """Where the arrays lie, as `program` numbers them."""
        arrays = self.sections, self.leaves, self.last_rows, self.weights
        every = *arrays, *(array for level in self.levels for array in level)
        return [0 if array is None else address(array) for array in every]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "addresses"}

    def rows(self) -> list[np.ndarray]:
        """Return each sample's row in each table, in the order of `values` or else as given."""
        rows, nodes = [self.last_rows], self.leaves
        batches = np.arange(self.count) // self.outline.batch
        for level in reversed(self.levels):
            nodes = nodes + level.run_starts[level.first_runs][batches]
            rows.append(np.repeat(level.run_rows, np.diff(level.run_starts))[nodes])
            nodes = level.parents[nodes]
        rows.append(nodes)
        if self.order is not None:
            rows = list(np.stack(rows)[:, np.argsort(self.order)])
        return rows if self.outline.reversed else rows[::-1]


def _tries(
    rows: Sequence[np.ndarray], sizes: Sequence[int], first_samples: np.ndarray, batch: int
) -> tuple[list[Level], np.ndarray, np.ndarray, np.ndarray]:
    """Return the levels, and the order, leaves and sections of the samples."""
    order = _stable_order(*_main_keys(rows, sizes))
    leaves, levels = _taken(rows[0], order), []
    for block in range(1, len(rows) - 1):
        level_rows = _taken(rows[block], order)
        if len(rows) > 3:
            again = _stable_order(*_keys_within_batches(level_rows, sizes[block], batch))
            order, leaves, level_rows = (_taken(x, again) for x in (order, leaves, level_rows))
        levels.append(_next_level(level_rows, leaves, first_samples))
    moved = np.empty_like(order), np.empty_like(leaves), np.repeat(first_samples, 2)
    execute(_split_batches, 4, order, leaves, first_samples.size - 1, *moved)
    return levels, *moved


def _rounded(count: int) -> int:
    return 2 ** round(math.log2(count))


def _main_keys(rows: Sequence[np.ndarray], sizes: Sequence[int]) -> tuple[np.ndarray, int]:
    """Order by slab of the last table, then by the largest inner table, then by the first."""
    digits, bits = [], slab_bits(sizes, rows[0].size)
    if last_slab := (sizes[-1] - 1) >> bits:
        digits.append((rows[-1] >> bits, last_slab + 1))
    if len(rows) > 2:
        digits.append((rows[pivot(sizes)], sizes[pivot(sizes)]))
    digits.append((rows[0], sizes[0]))
    keys, groups, most = np.zeros_like(rows[0]), 1, min(2 * rows[0].size, 2**29)
    for digit, size in digits:
        # Far more groups than samples would be slow to sort, and hold nothing to share.
        shift = (groups * (size - 1) // max(most, groups)).bit_length()
        size = ((size - 1) >> shift) + 1
        keys *= size
        keys += digit >> shift if shift else digit
        groups *= size
    return keys, groups


def _keys_within_batches(rows: np.ndarray, size: int, batch: int) -> tuple[np.ndarray, int]:
    groups = min(size, batch)
    keys = np.arange(rows.size, dtype=np.int32) // batch * groups
    keys += rows if size <= batch else rows % batch
    return keys, -(-rows.size // batch) * groups


def _stable_order(keys: np.ndarray, groups: int) -> np.ndarray:
    order = np.empty_like(keys)
    execute(_counting_sort, 4, keys, keys.size, np.zeros(groups + 1, np.int32), groups, order)
    return order


def _taken(array: np.ndarray, order: np.ndarray) -> np.ndarray:
    out = np.empty(order.size, array.dtype)
    execute(_take, array.itemsize, np.ascontiguousarray(array), order, order.size, out)
    return out


def _next_level(rows: np.ndarray, leaves: np.ndarray, first_samples: np.ndarray) -> Level:
    """Make the nodes of one level, and move the `leaves` on to them."""
    first_runs = np.empty_like(first_samples)
    starts, run_rows, parents = (np.empty(rows.size + 1, np.int32) for _ in range(3))
    starts[0], level = 0, (first_runs, starts, run_rows, parents)
    execute(_number_nodes, 4, rows, leaves, first_samples, first_samples.size - 1, *level)
    runs = first_runs[-1]
    used = starts[: runs + 1], run_rows[:runs], parents[: starts[runs]]
    return Level(first_runs, *(array.copy() for array in used))


def _counting_sort(
    keys: Indices, count: Value, places: Indices, groups: Value, order: Indices
) -> None:
    for sample in loop(0, count):
        after = keys[sample] + 1
        places[after] += 1
    total = Variable(0)
    for group in loop(0, groups):
        total += places[group]
        places[group] = total
    for sample in loop(0, count):
        key = keys[sample]
        place = places[key]
        order[place], places[key] = sample, place + 1


def _take(array: Reals, order: Indices, count: Value, out: Reals) -> None:
    """Copy bits only, so that it serves integers too."""
    for place in loop(0, count):
        out[place] = array[order[place]]


def _number_nodes(
    rows: Indices,
    leaves: Indices,
    first_samples: Indices,
    batches: Value,
    first_runs: Indices,
    run_starts: Indices,
    run_rows: Indices,
    parents: Indices,
) -> None:
    """Give neighbours with one row a run, and a node if they also have one parent."""
    node, run = Variable(-1), Variable(-1)
    for batch in loop(0, batches):
        first_runs[batch], first_node = run + 1, node + 1
        last_row, last_parent = Variable(-1), Variable(-1)
        for sample in loop(first_samples[batch], first_samples[batch + 1]):
            row, parent = rows[sample], leaves[sample]
            run += row.differs(last_row)
            node += row.differs(last_row) | parent.differs(last_parent)
            run_starts[run + 1], run_rows[run], parents[node] = node + 1, row, parent
            leaves[sample] = node - first_node
            last_row.set(row)
            last_parent.set(parent)
    first_runs[batches] = run + 1


def _split_batches(
    order: Indices,
    leaves: Indices,
    batches: Value,
    new_order: Indices,
    new_leaves: Indices,
    sections: Indices,
) -> None:
    """Move whole groups of neighbours with one leaf to the front of a batch, and others back."""
    for batch in loop(0, batches):
        start, stop = sections[batch * 2], sections[batch * 2 + 2]
        front, back, pending = Variable(start), Variable(stop - 1), Variable(0)
        for sample in loop(start, stop):
            leaf, unfit = leaves[sample], pending + 0
            for k in range(1, GROUP):
                # The look ahead stays on the last sample once it gets there.
                ahead = (sample + k).at_most(stop - 1)
                unfit = unfit | leaves[ahead].differs(leaf) | ahead.differs(sample + k)
            pending += (unfit.differs(0) - 1) & GROUP
            in_group = pending.differs(0)
            for place in front, back:  # the wrong one is written again later
                new_order[place], new_leaves[place] = order[sample], leaf
            front += in_group
            back += in_group - 1
            pending.set(pending - in_group)
        sections[batch * 2 + 1] = front
