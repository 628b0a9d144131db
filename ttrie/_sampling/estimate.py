"""What a model says of each entry: its fill, or one end of its interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ttrie._arrays import Array, Cores, adopt, like, namespace
from ttrie._cores.products import dense
from ttrie._cores.ranks import Shape, shape_of
from ttrie._cores.spread import Spread
from ttrie._sampling.domain import Domain
from ttrie._sampling.passes import Engine, entries


@dataclass(frozen=True, eq=False)
class Estimate:
    """The entries x + exp(s + g(x)) q of `Spread`, within the bounds; q = 0 gives the fills.

    Core k of both trains stands for mode `modes[k]`. The domain is in the order of the modes.
    """

    cores: Cores
    modes: Sequence[int]
    domain: Domain = field(default_factory=Domain)
    spread: Spread | None = None
    quantile: float = 0.0

    @property
    def shape(self) -> Shape:
        sizes = dict(zip(self.modes, shape_of(self.cores)))
        return tuple(sizes[mode] for mode in range(len(sizes)))

    def at(self, columns: Sequence[Array], engine: Engine) -> Array:
        """Return the entries at one checked column of indices per mode."""
        along_train = [columns[mode] for mode in self.modes]
        values = self._evaluated(lambda cores: entries(cores, along_train, engine), self.cores[0])
        return self.domain.clip(values, columns)

    def dense(self, reference: Array, shape: Shape | None = None) -> Array:
        """Return every entry in the library and precision of `reference`.

        `shape` may leave out modes of size 1, if the domain is empty.
        """
        xp, sizes = namespace(reference), shape_of(self.cores)
        # Modes of size 1 stay out of the transposition, as libraries limit the number of axes.
        kept = [mode for mode, size in zip(self.modes, sizes) if size > 1]
        array = xp.reshape(self._evaluated(dense, reference), tuple(n for n in sizes if n > 1))
        array = xp.permute_dims(array, tuple(map(kept.index, sorted(kept))))
        return self.domain.clip(xp.reshape(array, self.shape if shape is None else shape))

    def ends(self, level: float) -> tuple["Estimate", "Estimate"]:
        """Return the low and the high end of the central interval; there must be a spread."""
        assert self.spread is not None
        below, above = np.interp(
            [(1 - level) / 2, (1 + level) / 2], *self.spread.quantiles
        ).tolist()
        # Skewed errors may put both quantiles on one side of the fill.
        return replace(self, quantile=min(below, 0.0)), replace(self, quantile=max(above, 0.0))

    def part(self, picks: Sequence[slice | np.ndarray]) -> "Estimate":
        """Keep, of each mode, the slices picked."""

        def picked(cores: Cores) -> Cores:
            return [_slices(core, picks[mode]) for core, mode in zip(cores, self.modes)]

        spread = self.spread and replace(self.spread, log_scale=picked(self.spread.log_scale))
        return replace(
            self, cores=picked(self.cores), domain=self.domain.part(picks), spread=spread
        )

    def transposed(self, modes: Sequence[int]) -> "Estimate":
        """Return the estimate of the tensor whose mode k is this one's mode `modes[k]`."""
        renumbered = tuple(map(modes.index, self.modes))
        return replace(self, modes=renumbered, domain=self.domain.transposed(modes))

    def _evaluated(self, evaluate: Callable[[Cores], Array], reference: Array) -> Array:
        values = evaluate([adopt(core, reference) for core in self.cores])
        if self.spread is None or not self.quantile:
            return values
        log_scale = evaluate([adopt(core, reference) for core in self.spread.log_scale])
        log_scale = log_scale + _interpolated(values, *self.spread.by_level)
        return values + namespace(values).exp(log_scale) * self.quantile


def _slices(core: Array, pick: slice | np.ndarray) -> Array:
    if isinstance(pick, slice):
        return core[:, pick, :]
    return namespace(core).take(core, like(pick, core, integer=True), axis=1)


def _interpolated(values: Array, knots: np.ndarray, heights: np.ndarray) -> Array:
    """Do as `numpy.interp`, which the array API lacks, on a flat array."""
    xp, widths = namespace(values), np.diff(knots, append=knots[-1])
    rises = np.diff(heights, append=heights[-1])
    slopes = np.divide(rises, widths, out=np.zeros(len(knots)), where=widths > 0)
    knots, heights, slopes = (adopt(row, values) for row in (knots, heights, slopes))
    values = xp.minimum(xp.maximum(values, knots[0]), knots[-1])
    piece = xp.searchsorted(knots[1:], values, side="right")
    return xp.take(heights, piece) + xp.take(slopes, piece) * (values - xp.take(knots, piece))
