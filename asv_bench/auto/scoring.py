"""Scoring the default on real data of which some values were hidden."""

import time
from typing import NamedTuple

import numpy as np

import ttrie

LEVELS = (0.5, 0.9, 0.99)


class Case(NamedTuple):
    """`variables` is the axis whose slices have different units, or -1. It is for scoring only."""

    truth: np.ndarray
    given: np.ndarray
    scored: np.ndarray
    variables: int

    @property
    def data(self) -> np.ndarray:
        return np.where(self.given, self.truth.astype(float), np.nan)

    @property
    def others(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(self.truth.ndim) if axis != self.variables)

    @property
    def units(self) -> np.ndarray:
        units = np.nanstd(self.data, self.others, keepdims=True) if self.variables >= 0 else 1.0
        return np.broadcast_to(units, self.truth.shape)

    def rmse(self, fills: np.ndarray) -> float:
        return float(np.sqrt(np.mean(((fills - self.truth) / self.units)[self.scored] ** 2)))


class Score(NamedTuple):
    rmse: float
    seconds: float
    honesty: float
    negative_fills: int
    coverage: list[float]
    interval_score: float

    def __str__(self) -> str:
        shares = " ".join(f"{share:.1%}" for share in self.coverage)
        return (
            f"{self.seconds:4.1f} s, validation {self.honesty:.2f}, covered {shares}, "
            f"score {self.interval_score:.2f}"
        )


def score(case: Case, seed: int, transposed: bool) -> Score:
    data, truth, scored, units = case.data, case.truth, case.scored, case.units[case.scored]
    turned = np.transpose if transposed else np.asarray

    began = time.process_time()
    result = ttrie.complete(turned(data), threads=1, progress=False, seed=seed)
    seconds = time.process_time() - began

    fills = turned(result.tensor.fill(turned(data)))
    values, misfits = truth[scored], (fills - truth)[scored]
    ends = {
        level: [turned(end.fill(turned(data)))[scored] for end in result.tensor.interval(level)]
        for level in LEVELS
    }
    return Score(
        case.rmse(fills),
        seconds,
        result.validation_error / (np.linalg.norm(misfits) / np.linalg.norm(values)),
        int(((fills < 0) & (np.nanmin(data, case.others, keepdims=True) >= 0)).sum()),
        [float(np.mean((low <= values) & (values <= high))) for low, high in ends.values()],
        _interval_score(*(end / units for end in ends[0.9]), values / units)
        / _best_constant_score(misfits / units),
    )


def _interval_score(low: np.ndarray, high: np.ndarray, values: np.ndarray) -> float:
    """Return the mean of the width plus 20 times the distance outside."""
    return float(np.mean(high - low + 20 * np.abs(values - np.clip(values, low, high))))


def _best_constant_score(misfits: np.ndarray) -> float:
    half = np.quantile(np.abs(misfits), 0.9)
    return _interval_score(-half, half, misfits)
