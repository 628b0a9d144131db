"""The built-in algorithms. Import one to set its options, and pass it as `solver=`."""

from ttrie_solvers._first_order import ConjugateGradient, GradientDescent

__all__ = ["ConjugateGradient", "GradientDescent"]
