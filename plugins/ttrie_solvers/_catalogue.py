"""The solver objects that the entry points name."""

from ttrie.plugin import Embedded, Quotient
from ttrie_solvers import (
    Auto,
    ConjugateGradient,
    GaussNewton,
    GradientDescent,
    RankIncreasing,
    TrustRegion,
)

rgd_quotient = GradientDescent(Quotient("sweep"))
rcg_quotient = ConjugateGradient(Quotient("sweep"))
rgn_quotient = GaussNewton(Quotient())
rtr_quotient = TrustRegion(Quotient())
rgd_embedded = GradientDescent(Embedded())
rcg_embedded = ConjugateGradient(Embedded())
rgn_embedded = GaussNewton(Embedded())
rtr_embedded = TrustRegion(Embedded())
rank_increasing = RankIncreasing(rcg_quotient)
auto = Auto()
