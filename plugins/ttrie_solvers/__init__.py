"""The built-in algorithms. Import one to set its options, and pass it as `solver=`."""

from ttrie_solvers._auto import Auto
from ttrie_solvers._first_order import ConjugateGradient, GradientDescent
from ttrie_solvers._gauss_newton import GaussNewton
from ttrie_solvers._rank_increasing import RankIncreasing
from ttrie_solvers._trust_region import TrustRegion

__all__ = [
    "Auto",
    "ConjugateGradient",
    "GaussNewton",
    "GradientDescent",
    "RankIncreasing",
    "TrustRegion",
]
