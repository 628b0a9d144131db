"""The time and the error of the default solver, with no rank given, on generated data."""

import numpy as np

import ttrie
from asv_bench.workloads import Workload


def _exact(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    truth = Workload((20,) * 4, 3, 1).draw()[0].full()
    return truth, np.where(rng.random(truth.shape) < 0.05, truth, np.nan)


def _noisy(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    truth = Workload((30,) * 3, 3, 1).draw()[0].full()
    measured = rng.normal(truth, 0.2 * truth.std())
    return truth, np.where(rng.random(truth.shape) < 0.2, measured, np.nan)


def _smooth(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A field with detail at every scale, which is of no low rank."""
    waves = np.hypot(*np.meshgrid(np.fft.fftfreq(96), np.fft.fftfreq(96)))
    truth = np.fft.ifft2(np.fft.fft2(rng.standard_normal((96, 96))) / (0.02 + waves) ** 2).real
    return truth, np.where(rng.random(truth.shape) < 0.3, truth, np.nan)


def _counts(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Arrivals by station, day and hour, with whole days missing."""
    levels, phases = rng.lognormal(3, 1, (30, 1, 1)), rng.normal(0, 0.5, (30, 1, 1))
    days, hours = np.arange(28)[:, None], np.arange(24)
    truth = levels * np.where(days % 7 < 5, 1, 0.6) * np.exp(np.sin(hours * np.pi / 12 + phases))
    return truth, np.where(rng.random((30, 28, 1)) < 0.7, rng.poisson(truth), np.nan)


DATA = {"exact": _exact, "noisy": _noisy, "smooth": _smooth, "counts": _counts}
# Below this, an error is rounding, whose changes are no regression.
_EXACT = 1e-8


class Default:
    params, param_names = [tuple(DATA)], ["data"]
    number, repeat, rounds, warmup_time, timeout = 1, (2, 5, 20.0), 1, 0, 600

    def setup(self, data: str) -> None:
        self.truth, self.given = DATA[data](np.random.default_rng(1))

    def time_impute(self, data: str) -> np.ndarray:
        return ttrie.impute(self.given, threads=1, progress=False)

    def track_error(self, data: str) -> float:
        holes = np.isnan(self.given)
        misfit = (self.time_impute(data) - self.truth)[holes]
        return max(_EXACT, float(np.linalg.norm(misfit) / np.linalg.norm(self.truth[holes])))

    track_error.unit = "relative error"
