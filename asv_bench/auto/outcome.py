"""Measuring one completion, and reporting it against its target."""

import time
from typing import Any, NamedTuple

import numpy as np

import ttrie


class Row(NamedTuple):
    """One line of a report. `met` is None where there is no target."""

    case: str
    figure: str
    met: bool | None


class Outcome(NamedTuple):
    result: ttrie.Result
    seconds: float

    def error(self, indices: np.ndarray, expected: np.ndarray) -> float:
        misfit = self.result.tensor.at(indices) - expected
        return float(np.linalg.norm(misfit) / np.linalg.norm(expected))


def timed(data: Any, rank: Any = None, **options: Any) -> Outcome:
    began = time.perf_counter()
    result = ttrie.complete(data, rank, progress=False, **options)
    return Outcome(result, time.perf_counter() - began)


def honesty(case: str, outcomes: list[Outcome], errors: list[float]) -> Row:
    """Compare `validation_error` with the error on unseen entries, as a median over runs."""
    reported = [outcome.result.validation_error for outcome in outcomes]
    ratio = float(np.median(np.array(reported, dtype=float) / errors))
    return Row(f"{case}: validation_error / true error", f"{ratio:.2f}", 1 / 1.5 <= ratio <= 1.5)
