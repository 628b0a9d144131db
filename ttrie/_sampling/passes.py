"""The passes over one shard in terms of cores: merge, run a back end's kernels, pull back."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import is_cupy_array

from ttrie._arrays import Array, Cores, namespace, zeros
from ttrie._cores.ranks import Shape, rank_of, shape_of
from ttrie._native.replay import Residence, replayed, shared_partial
from ttrie._sampling.cpu import compiled_kernels
from ttrie._sampling.cuda.kernels import CudaKernels, can_plan
from ttrie._sampling.kernels import Kernels
from ttrie._sampling.layout import Layout, best_layout, table_rows, table_sizes
from ttrie._sampling.portable import PortableKernels
from ttrie._sampling.samples import Samples, Units
from ttrie._sampling.tables import Block

# A plan that serves one pass must be cheap, so its samples must fit the cache.
_SORTED_AT_ONCE = 2**18


class Engine(NamedTuple):
    """How passes run: on tuned kernels where some exist, and on how many threads."""

    tuned: bool = True
    threads: int | None = None

    def shares_products(self, reference: Array) -> bool:
        """Whether samples with the same first indices share work, which layouts must know."""
        return self.tuned and namespace(reference) is np


class Passes:
    """One shard, planned for one layout. Results are sums, so they add up over shards."""

    def __init__(
        self, samples: Samples, shape: Shape, layout: Layout, units: Units, engine: Engine
    ) -> None:
        self._layout = layout
        unit = samples.in_units(units)
        self._kernels = _kernels(unit.columns, unit.values, unit.weights, shape, layout, engine)

    @cached_property
    def residence(self) -> Residence | None:
        """Where the samples lie, if the kernels can be replayed."""
        inner = getattr(self._kernels, "residence", None)
        return inner and inner._replace(
            stand_in=shared_partial(_stand_in, self._layout, inner.stand_in)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "residence"}

    @replayed
    def cost(self, cores: Cores) -> Array:
        return self._kernels.cost(_tables(_merge(cores, self._layout)))

    @replayed
    def cost_gradient(self, cores: Cores) -> tuple[Array, Cores]:
        blocks = _merge(cores, self._layout)
        cost, gradients = self._kernels.cost_gradient(_tables(blocks))
        return cost, _pull_back(blocks, gradients)

    @replayed
    def curvature(self, cores: Cores, direction: Cores) -> Array:
        blocks = _merge(cores, self._layout, direction)
        return self._kernels.curvature(_tables(blocks), _slopes(blocks))

    @replayed
    def gauss_newton(self, cores: Cores, direction: Cores) -> Cores:
        blocks = _merge(cores, self._layout, direction)
        return _pull_back(blocks, self._kernels.gauss_newton(_tables(blocks), _slopes(blocks)))

    @replayed
    def hessian(self, cores: Cores, direction: Cores) -> Cores:
        blocks = _merge(cores, self._layout, direction)
        gradients, changes = self._kernels.hessian(_tables(blocks), _slopes(blocks))
        return [
            core
            for block, gradient, change in zip(blocks, gradients, changes)
            for core in block.pull_back_change(gradient, change)
        ]

    def marginal(self, cores: Cores, mode: int, power: int) -> Array:
        blocks = _merge(cores, self._layout)
        owner = bisect_right(self._layout, mode) - 1
        gradient = self._kernels.marginal(_tables(blocks), owner, power)
        return blocks[owner].pull_back_to(mode - self._layout[owner], gradient)


def entries(cores: Cores, columns: Sequence[Array], engine: Engine) -> Array:
    """Return the entries of a train at checked indices, in their order."""
    count, shape = int(columns[0].shape[0]), shape_of(cores)
    if not count:
        return zeros(0, cores[0])
    shared = engine.shares_products(cores[0])
    step = max(_SORTED_AT_ONCE, sum(core.size for core in cores)) if shared else count
    layout = best_layout(shape, rank_of(cores), min(count, step), shared)
    tables, parts = _tables(_merge(cores, layout)), []
    for start in range(0, count, step):
        stretch = [column[start : min(start + step, count)] for column in columns]
        parts.append(_kernels(stretch, None, None, shape, layout, engine).entries(tables))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _kernels(
    columns: Sequence[Array],
    values: Array | None,
    weights: Array | None,
    shape: Shape,
    layout: Layout,
    engine: Engine,
) -> Kernels:
    """Hand the samples to the best back end for their array library."""
    rows = [table_rows(columns[a:b], shape[a:b]) for a, b in pairwise(layout)]
    sizes = table_sizes(layout, shape)
    if engine.shares_products(rows[0]):
        dtype = np.dtype(float) if values is None else values.dtype
        if back_end := compiled_kernels(rows[0].size, dtype):
            return back_end(rows, sizes, values, weights, engine.threads)
    if engine.tuned and is_cupy_array(rows[0]) and can_plan(rows[0].shape[0], sizes):
        return CudaKernels(rows, sizes, values, weights)
    return PortableKernels(rows, sizes, values, weights)


def _stand_in(layout: Layout, kernels: Callable[[Any], Kernels], tape: Any) -> Passes:
    passes = Passes.__new__(Passes)
    passes._layout, passes._kernels = layout, kernels(tape)
    return passes


def _merge(cores: Cores, layout: Layout, direction: Cores | None = None) -> list[Block]:
    return [Block(cores[a:b], direction and direction[a:b]) for a, b in pairwise(layout)]


def _tables(blocks: list[Block]) -> Cores:
    return [block.table for block in blocks]


def _slopes(blocks: list[Block]) -> Cores:
    return [block.slope for block in blocks]


def _pull_back(blocks: list[Block], gradients: Cores) -> Cores:
    return [core for block, part in zip(blocks, gradients) for core in block.pull_back(part)]
