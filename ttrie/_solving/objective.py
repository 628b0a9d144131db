"""The misfit to the samples and its derivatives: all that a solver sees of the data."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ttrie._arrays import Array, Cores, namespace, to_numpy, zeros
from ttrie._cores.moments import moment_core, normal_matrices, slice_rows
from ttrie._cores.ranks import Rank, Shape, rank_of
from ttrie._sampling import misfit, subsample
from ttrie._sampling.fibres import Fibres
from ttrie._sampling.layout import Layout, best_layout, layout_cost
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Summary, Units
from ttrie._sampling.sharded.pooling import fibre_pool
from ttrie._sampling.shards import Local, Shards
from ttrie._sampling.source import Source

# A plan costs time and memory, so an old one serves until a new one is this much faster.
_REPLAN_GAIN = 2.0
_KEPT_PLANS = 2
_COUNTED_CELLS = 100_000


class Objective:
    """Half the weighted mean square of the misfit, with values scaled to a mean square of 1.

    Below, x is a train's entries at the samples, J their derivative with respect to the cores,
    y the values, and w the weights divided by their sum. Each method is one pass over the
    samples, on whichever back end holds them. Solvers receive an objective and never build one.

    Attributes
    ----------
    shape : tuple of int
        The shape of the tensor.
    size : int
        The number of samples.
    mean, mean_square : float
        Σ w y and Σ w y². The latter differs from 1 in a part of the samples.
    unit : float
        What the user's values were divided by, for messages that name one.
    reference : array
        An empty array of the library, device and precision that cores must have.
    """

    def __init__(
        self, source: Source, engine: Engine, units: Units, summary: Summary | None = None
    ) -> None:
        self._source, self._settings, self._units = source, engine, units
        # Dask has threads of its own, so a shard gets one unless the user asks for more.
        self._engine = engine if source.is_local else engine._replace(threads=engine.threads or 1)
        self._plans: dict[Layout, Shards[Passes]] = {}
        summary = summary or source.shards.sum(Samples.summary, units)
        self.shape: Shape = source.shape
        self._entry = (1,) * len(source.shape)
        self.reference: Array = source.reference
        self.size: int = summary.size
        self.unit: float = units.value
        self._share = 1 / summary.weight if summary.weight else 0.0
        self.mean: float = summary.first_moment * self._share
        self.mean_square: float = summary.second_moment * self._share

    def cost(self, cores: Cores) -> float:
        """Return Σ w (x - y)² / 2."""
        return float(self._sum(Passes.cost, cores)) * self._share

    def cost_gradient(self, cores: Cores) -> tuple[float, Cores]:
        """Return the cost and its partial derivatives Jᵀ w (x - y), shaped like the cores."""
        cost, partials = self._sum(Passes.cost_gradient, cores)
        return float(cost) * self._share, self._mean(partials)

    def curvature(self, cores: Cores, direction: Cores) -> float:
        """Return Σ w (J direction)²."""
        return float(self._sum(Passes.curvature, cores, direction)) * self._share

    def gauss_newton(self, cores: Cores, direction: Cores) -> Cores:
        """Return Jᵀ w J direction."""
        return self._mean(self._sum(Passes.gauss_newton, cores, direction))

    def hessian(self, cores: Cores, direction: Cores) -> Cores:
        """Return the derivative of the partial derivatives along `direction`."""
        return self._mean(self._sum(Passes.hessian, cores, direction))

    def marginal(self, cores: Cores, mode: int, power: int = 1) -> Array:
        """Return the part of Jᵀ w y^power that belongs to one core, for a power of 0, 1 or 2."""
        return self._sum(Passes.marginal, cores, mode, power) * self._share

    def normal_equations(self, cores: Cores, mode: int) -> tuple[Array, Array]:
        """Return each slice's least-squares problem: `(n, p, p)` matrices, `(n, p)` vectors.

        The unknowns are the p entries of `cores[mode][:, i, :]` in row-major order.
        """
        rank, _, next_rank = cores[mode].shape
        squares = self.marginal([moment_core(core) for core in cores], mode, 0)
        return normal_matrices(squares, rank, next_rank), slice_rows(self.marginal(cores, mode))

    def residual(self, cost: float) -> float:
        """Turn a cost into the relative residual ‖x - y‖ / ‖y‖."""
        return math.sqrt(2 * cost / (self.mean_square or 1.0))

    def slice_weights(self) -> list[Any]:
        """Return, as a NumPy array per mode, the share of the weight that each slice holds."""
        return [weights * self._share for weights in self._slice_totals.weights]

    def negative_slices(self) -> list[np.ndarray]:
        """Mark, in a NumPy array per mode, the slices that hold a negative value."""
        counts = self._source.shards.sum(subsample.negative_counts, self.shape)
        return [count > 0 for count in counts]

    @cached_property
    def _slice_totals(self) -> subsample.SliceTotals:
        return self._source.shards.sum(subsample.slice_totals, self.shape, self._units)

    def part(
        self, low: float, high: float, *, seed: int = 0, cell: Sequence[int] | None = None
    ) -> "Objective":
        """Return the objective of the samples whose lot, uniform on 0 to 1, is in `[low, high)`.

        The tensor is cut into cells of shape `cell`, by default single entries, and each cell
        draws one lot, so whole fibres or stretches can be held out. Lots depend on nothing but
        the indices and `seed`. Lots wrap around at 1, and a part may be empty.
        """
        return self._derived(self.shape, Samples.part, low, high, cell or self._entry, seed)

    def occupied(self, cell: Sequence[int] | None = None) -> float:
        """Count the cells, as in `part`, that hold a sample. Above 100,000 it is an estimate."""
        cell = cell or self._entry
        cells = math.prod(-(-size // side) for size, side in zip(self.shape, cell))
        share = min(1.0, _COUNTED_CELLS / max(1, min(cells, self.size)))
        keys = self._source.shards.collect(Samples.occupied, cell, share)
        return np.unique(np.concatenate([*map(to_numpy, keys)])).size / share

    def permuted(self, modes: Sequence[int]) -> "Objective":
        """Return the objective of the tensor whose mode k is this one's mode `modes[k]`."""
        if list(modes) == sorted(modes):
            return self
        return self._derived(tuple(self.shape[mode] for mode in modes), Samples.permuted, modes)

    def in_units_of(self, unit: float) -> "Objective":
        """Return the objective of the values divided by `unit`."""
        units = self._units._replace(value=self._units.value * unit)
        return Objective(self._source, self._settings, units)

    def reweighted(self, cores: Cores, threshold: float) -> "Objective":
        """Scale each weight by min(1, threshold / |x - y|), as Huber's loss does at `cores`."""
        return self._derived(self.shape, misfit.huber_weighted, *self._fit(cores), threshold)

    def misfit_quantiles(self, cores: Cores, shares: Sequence[float]) -> list[float]:
        """Return the sizes of x - y below which these shares of the samples lie, to about 1%."""
        counts = self._source.shards.sum(misfit.counts_below_levels, *self._fit(cores))
        return misfit.quantiles(counts, shares)

    def comparison(self, cores: Cores) -> tuple[Array, Array]:
        """Return y and x at about 2,000 samples at most, for `Iterate.held_out`."""
        few = self._source.shards.map(Samples.part, 0, 2000 / max(1, self.size), self._entry, -1)
        pairs = few.collect(misfit.values_and_entries, *self._fit(cores))
        both = namespace(self.reference).concat(pairs, axis=1)
        return both[0, :], both[1, :]

    def gathered(
        self, limit: int, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return `(m, d)` indices, float64 values and weights or None, as NumPy arrays.

        These are all samples if there are at most `limit`, and otherwise about that many, drawn
        so that rare slices keep theirs. They are in this objective's units, and sorted by their
        indices. Neither chunks nor the array library change the draw or the order, unless most
        samples are exact copies of others.
        """
        if self.size <= limit:
            samples = subsample.everything(self._source.shards)
        else:
            samples = subsample.drawn(self._source.shards, self._slice_totals.counts, limit, seed)
        indices = np.stack(samples.columns, axis=1, dtype=np.int64)
        values = np.divide(samples.values, self._units.value, dtype=np.float64)
        if samples.weights is None:
            return indices, values, None
        return indices, values, np.divide(samples.weights, self._units.weight, dtype=np.float64)

    def at_hand(self, limit: int) -> "Objective":
        """Return this objective on NumPy in this process, if it has at most `limit` samples.

        Otherwise, or if it is there already, return it as it is. Passes over few samples cost
        less than the rounds of a cluster or the launches of a GPU.
        """
        if self.size > limit or (self._source.is_local and namespace(self.reference) is np):
            return self
        samples = subsample.everything(self._source.shards)
        source = Source(Local(samples), self.shape, self.size, zeros(0, samples.values))
        return Objective(source, self._settings, self._units)

    def on_host(
        self,
        indices: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray | None = None,
        shape: Sequence[int] | None = None,
    ) -> "Objective":
        """Return the objective of these NumPy samples, which are neither checked nor rescaled.

        The indices must lie within `shape`, by default this objective's.
        """
        samples = Samples(tuple(indices.T), values, weights)
        shape = self.shape if shape is None else tuple(map(int, shape))
        source = Source(Local(samples), shape, samples.size, zeros(0, values))
        return Objective(source, self._settings, Units())

    def _fit(self, cores: Cores) -> tuple[Cores, Units, Engine]:
        return cores, self._units, self._engine

    def _fibres(self, rank: Rank, mode: int) -> Shards[Fibres]:
        pool = fibre_pool(self._source.shards, self.shape, self.size, mode)
        return pool.map(Fibres, self.shape, rank, mode, self._units, self._engine)

    def _derived(self, shape: Shape, function: Callable[..., Samples], *args: Any) -> "Objective":
        shards = self._source.shards.map(function, *args)
        return Objective(
            self._source._replace(shards=shards, shape=shape), self._settings, self._units
        )

    def _mean(self, sums: Cores) -> Cores:
        return [core * self._share for core in sums]

    def _sum(self, function: Callable[..., Any], cores: Cores, *args: Any) -> Any:
        return self._plan(rank_of(cores)).sum(function, cores, *args)

    def _plan(self, rank: Rank) -> Shards[Passes]:
        per_shard = max(1, self.size // len(self._source.shards))
        work = self.shape, rank, per_shard, self._engine.shares_products(self.reference)
        layout = best_layout(*work)
        if layout not in self._plans and self._plans:
            cost, nearest = min((layout_cost(old, *work), old) for old in self._plans)
            if cost <= _REPLAN_GAIN * layout_cost(layout, *work):
                layout = nearest
        if layout not in self._plans:
            if len(self._plans) == _KEPT_PLANS:
                del self._plans[next(iter(self._plans))]
            settings = self.shape, layout, self._units, self._engine
            self._plans[layout] = self._source.shards.map(Passes, *settings)
        return self._plans[layout]


def normalised_objective(source: Source, engine: Engine) -> tuple[Objective, float]:
    """Return the objective of a user's samples, and the unit that their values were divided by."""
    # Dividing by the largest value first keeps the squares in range.
    value, weight = map(max, zip(*source.shards.collect(Samples.largest)))
    if not weight:
        raise ValueError("weights are all zero; give at least one sample a positive weight")
    rough = source.shards.sum(Samples.summary, Units(value or 1.0, weight))
    spread = math.sqrt(rough.second_moment / rough.weight) or 1.0
    unit = value * spread or 1.0
    summary = rough._replace(
        first_moment=rough.first_moment / spread, second_moment=rough.second_moment / spread**2
    )
    return Objective(source, engine, Units(unit, weight), summary), unit
