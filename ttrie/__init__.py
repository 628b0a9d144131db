"""Recover a tensor from a few of its entries, by Riemannian optimisation over tensor trains."""

from ttrie._api.complete import complete
from ttrie._api.impute import impute
from ttrie._api.observations import Observations
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain, load
from ttrie._solving.registry import available_solvers
from ttrie._solving.stopping import Status

__all__ = [
    "Observations",
    "Result",
    "Status",
    "TensorTrain",
    "available_solvers",
    "complete",
    "impute",
    "load",
]
