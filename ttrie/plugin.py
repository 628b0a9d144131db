"""Everything a solver needs. The built-in solvers import nothing else from ttrie."""

from ttrie._arrays import Array, Cores, epsilon, eye, like, namespace, to_numpy
from ttrie._cores.growth import constant_train, widened
from ttrie._cores.matrices import reshape
from ttrie._cores.orthogonal import rounded
from ttrie._cores.ranks import capped_rank, rank_of, unknowns
from ttrie._cores.spread import Spread
from ttrie._geometry.embedded import Embedded
from ttrie._geometry.protocol import Geometry
from ttrie._geometry.quotient import Quotient
from ttrie._geometry.widening import steepest_widening
from ttrie._limits import MAX_RANK
from ttrie._solving.driver import Run, follow, solve
from ttrie._solving.objective import Objective
from ttrie._solving.problem import Iterate, Problem, Solver
from ttrie._solving.registry import get_solver
from ttrie._solving.stopping import Status
from ttrie._warning import warn

__all__ = [
    "MAX_RANK",
    "Array",
    "Cores",
    "Embedded",
    "Geometry",
    "Iterate",
    "Objective",
    "Problem",
    "Quotient",
    "Run",
    "Solver",
    "Spread",
    "Status",
    "capped_rank",
    "constant_train",
    "epsilon",
    "eye",
    "follow",
    "get_solver",
    "like",
    "namespace",
    "rank_of",
    "reshape",
    "rounded",
    "solve",
    "steepest_widening",
    "to_numpy",
    "unknowns",
    "warn",
    "widened",
]
