"""The built-in algorithms. Import one to set its options, and pass it as `solver=`."""

from ttrie_solvers._first_order import ConjugateGradient, GradientDescent
from ttrie_solvers._gauss_newton import GaussNewton

__all__ = ["ConjugateGradient", "GaussNewton", "GradientDescent"]
