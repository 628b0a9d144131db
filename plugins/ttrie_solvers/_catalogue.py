"""The solver objects that the entry points name."""

from ttrie.plugin import Quotient
from ttrie_solvers import ConjugateGradient, GaussNewton, GradientDescent

rgd_quotient = GradientDescent(Quotient())
rcg_quotient = ConjugateGradient(Quotient())
rgn_quotient = GaussNewton(Quotient())
auto = rcg_quotient
