"""Everything a solver needs. The built-in solvers import nothing else from ttrie."""

from ttrie._arrays import Array, Cores, epsilon, namespace
from ttrie._cores.growth import constant_train, widened
from ttrie._cores.moments import moment_core
from ttrie._cores.orthogonal import rounded
from ttrie._cores.ranks import capped_rank, rank_of, unknowns
from ttrie._geometry.protocol import Geometry
from ttrie._geometry.quotient import Quotient
from ttrie._solving.driver import Run, follow, solve
from ttrie._solving.objective import Objective
from ttrie._solving.problem import Iterate, Problem, Solver
from ttrie._solving.registry import get_solver

__all__ = [
    "Array",
    "Cores",
    "Geometry",
    "Iterate",
    "Objective",
    "Problem",
    "Quotient",
    "Run",
    "Solver",
    "capped_rank",
    "constant_train",
    "epsilon",
    "follow",
    "get_solver",
    "moment_core",
    "namespace",
    "rank_of",
    "rounded",
    "solve",
    "unknowns",
    "widened",
]
