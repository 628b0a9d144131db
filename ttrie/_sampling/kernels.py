"""What a back end implements: the passes over one shard, on merged tables."""

from typing import Protocol

from ttrie._arrays import Array, Cores


class Kernels(Protocol):
    """The passes over one shard.

    `tables` is a train of at least two merged cores and `slopes` a change to it. With x the
    train's entries at the samples, J their derivative with respect to the tables, y the values
    and w the weights, every pass but `entries` returns plain sums over the samples.
    """

    def entries(self, tables: Cores) -> Array:
        """Return x, in the order given, from kernels that were built without values."""

    def cost(self, tables: Cores) -> Array:
        """Return Σ w (x - y)² / 2."""

    def cost_gradient(self, tables: Cores) -> tuple[Array, Cores]:
        """Return the cost and Jᵀ w (x - y)."""

    def curvature(self, tables: Cores, slopes: Cores) -> Array:
        """Return Σ w (J slopes)²."""

    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        """Return Jᵀ w J slopes."""

    def hessian(self, tables: Cores, slopes: Cores) -> tuple[Cores, Cores]:
        """Return the gradient and its derivative along `slopes`."""

    def marginal(self, tables: Cores, block: int, power: int) -> Array:
        """Return the part of Jᵀ w y^power that belongs to one table, for a power of 0, 1 or 2."""
