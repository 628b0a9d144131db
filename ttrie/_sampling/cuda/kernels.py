"""`Kernels` for CuPy arrays: each pass goes to a fused kernel if one fits and can be trusted."""

import math
from collections.abc import Sequence
from functools import cached_property

from ttrie._arrays import Array, Cores
from ttrie._sampling.cuda.fused import FusedKernels, variant_for
from ttrie._sampling.cuda.launch import WIDTHS
from ttrie._sampling.cuda.trial import is_trusted
from ttrie._sampling.portable import PortableKernels

# All bonds are padded to one width. Large tables may grow by this factor, and small ones freely.
_PADDING_FACTOR = 8
_SMALL_ENTRIES = 2**24


def can_plan(count: int, sizes: Sequence[int]) -> bool:
    """Return whether there are samples, and 32 bits can number the rows of all tables."""
    return count > 0 and sum(sizes) < 2**31


class CudaKernels:
    """The passes on a GPU. This holds only arrays and numbers, so it can be pickled."""

    def __init__(
        self,
        rows: Sequence[Array],
        sizes: Sequence[int],
        values: Array | None,
        weights: Array | None,
    ) -> None:
        self._fused = FusedKernels(rows, sizes, values, weights)

    def entries(self, tables: Cores) -> Array:
        return self._best("entries", tables).entries(tables)

    def cost(self, tables: Cores) -> Array:
        return self._best("cost", tables).cost(tables)

    def cost_gradient(self, tables: Cores) -> tuple[Array, Cores]:
        return self._best("cost_gradient", tables).cost_gradient(tables)

    def curvature(self, tables: Cores, slopes: Cores) -> Array:
        return self._best("curvature", tables).curvature(tables, slopes)

    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        return self._best("gauss_newton", tables).gauss_newton(tables, slopes)

    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        return self._portable.hessian(tables, slopes)

    def marginal(self, tables: Cores, block: int, power: int) -> Array:
        return self._best("marginal", tables).marginal(tables, block, power)

    @cached_property
    def _portable(self) -> PortableKernels:
        fused = self._fused
        return PortableKernels(fused.rows(), fused.numbering.sizes, fused.values, fused.weights)

    def _best(self, name: str, tables: Cores) -> FusedKernels | PortableKernels:
        if max(t.shape[2] for t in tables) > WIDTHS[-1] or not self._fused.can_read(tables[0]):
            return self._portable
        variant = variant_for(tables)
        padded = self._fused.numbering.lines(variant.width) * variant.width
        room = max(_SMALL_ENTRIES, _PADDING_FACTOR * sum(math.prod(t.shape) for t in tables))
        usable = padded <= room and is_trusted(name, variant, tables[0])
        return self._fused if usable else self._portable
