"""The solver objects that the entry points name."""

from ttrie.plugin import Quotient
from ttrie_solvers import ConjugateGradient, GradientDescent

rgd_quotient = GradientDescent(Quotient())
rcg_quotient = ConjugateGradient(Quotient())
auto = rcg_quotient
