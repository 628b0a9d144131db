"""The default solver: a Bayesian fit, and a search for its structure on held-out samples."""

from ttrie_solvers._auto.solver import Auto

__all__ = ["Auto"]
