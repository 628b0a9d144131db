"""Runs another library on a saved problem, for `asv_bench.peers`, and prints the outcome as JSON.

Some peers need an environment of their own, so this imports nothing from ttrie.
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

TARGET = 1e-7
_RUNS = 3
Cores = Sequence[np.ndarray]


class Finished(Exception):
    """The run reached the target, or used up its time."""


class Referee:
    """Checks the residual after each step, with the clock stopped."""

    def __init__(self, indices: np.ndarray, values: np.ndarray, limit: float) -> None:
        self.indices, self.values, self._limit = indices, values, limit
        self.outcome = {"seconds": 0.0, "steps": 0, "residual": float("inf")}
        self._since = time.perf_counter()

    def check(self, cores: Cores) -> None:
        outcome = self.outcome
        outcome["seconds"] += time.perf_counter() - self._since
        outcome["steps"] += 1
        vectors = np.ones((self.values.size, 1))
        for core, column in zip(cores, self.indices.T):
            vectors = np.einsum("ma,mab->mb", vectors, core.transpose(1, 0, 2)[column])
        residual = np.linalg.norm(vectors[:, 0] - self.values) / np.linalg.norm(self.values)
        outcome["residual"] = min(outcome["residual"], float(residual))
        if not residual > TARGET or outcome["seconds"] >= self._limit:
            raise Finished
        self._since = time.perf_counter()


def teneva_als(start: Cores, referee: Referee) -> None:
    import teneva

    options = {"nswp": 10**6, "e": None, "lamb": 1e-10, "cb": lambda y, *_: referee.check(y)}
    teneva.als(referee.indices, referee.values, start, **options)


def ttml_descent(start: Cores, referee: Referee, **options: str) -> None:
    from ttml.tensor_train import TensorTrain
    from ttml.tt_rlinesearch import TensorTrainLineSearch

    # Its steps are not scaled by the share of entries observed, so the first one is given.
    step = np.prod([float(core.shape[1]) for core in start]) / referee.values.size / 2
    search = TensorTrainLineSearch(
        TensorTrain(start), referee.values, referee.indices, last_step_size=step, **options
    )
    while True:
        search.step()
        referee.check(search.tt.cores)


def tntorch_als(start: Cores, referee: Referee) -> None:
    tntorch, train, indices, values = _in_torch(start, referee)
    while True:
        train = tntorch.als_completion(indices, values, None, x0=train, niter=1, verbose=False)
        referee.check([core.numpy() for core in train.cores])


def tntorch_lbfgs(start: Cores, referee: Referee) -> None:
    import torch

    _, train, indices, values = _in_torch(start, referee)
    cores = [core.requires_grad_() for core in train.cores]
    tolerances = {"tolerance_grad": 0, "tolerance_change": 0}
    optimiser = torch.optim.LBFGS(cores, max_iter=5, line_search_fn="strong_wolfe", **tolerances)

    def loss() -> Any:
        optimiser.zero_grad()
        # A sum, since L-BFGS ignores curvature below a fixed level.
        total = torch.sum((train[indices].torch() - values) ** 2)
        total.backward()
        return total

    while True:
        optimiser.step(loss)
        referee.check([core.detach().numpy() for core in cores])


def _in_torch(start: Cores, referee: Referee) -> tuple[Any, Any, Any, Any]:
    import tntorch
    import torch

    torch.set_default_dtype(torch.float64)
    train = tntorch.Tensor([torch.from_numpy(core) for core in start])
    return tntorch, train, torch.from_numpy(referee.indices), torch.from_numpy(referee.values)


SETTINGS: dict[str, dict[str, Callable[[Cores, Referee], None]]] = {
    "teneva": {"ALS": teneva_als},
    "tntorch": {"L-BFGS": tntorch_lbfgs, "ALS": tntorch_als},
    # The best two of its directions, first steps and line searches, on a small problem.
    "ttml": {
        "descent, BB2": partial(ttml_descent, cg_method="sd", initial_stepsize_method="bb2"),
        "CG": partial(ttml_descent, cg_method="fr", initial_stepsize_method="scalar"),
    },
}


def best_outcome(peer: str, path: str, limit: float) -> dict[str, Any]:
    """Try each setting for `limit` seconds, or until it is slower than one before it.

    A setting that reaches the target keeps the fastest of a few runs, as ttrie does.
    """
    saved = dict(np.load(path))
    indices, values = saved.pop("indices"), saved.pop("values")
    outcomes = []
    for setting, run in SETTINGS[peer].items():
        # One step on a tiny problem loads all that the peer needs.
        tiny = np.indices((3, 3, 3)).reshape(3, -1).T.copy()
        with suppress(Finished):
            run([np.ones((1, 3, 1)) for _ in range(3)], Referee(tiny, 1.0 + tiny.sum(1), 0))
        for _ in range(_RUNS):
            start = [core.copy() for core in saved.values()]
            referee = Referee(indices, values, limit)
            with suppress(Finished):
                run(start, referee)
            outcomes.append({"setting": setting, **referee.outcome})
            if referee.outcome["residual"] > TARGET:
                break
            limit = min(limit, referee.outcome["seconds"])
    return min(outcomes, key=lambda outcome: (max(outcome["residual"], TARGET), outcome["seconds"]))


if __name__ == "__main__":
    print(json.dumps(best_outcome(sys.argv[1], sys.argv[2], float(sys.argv[3]))))
