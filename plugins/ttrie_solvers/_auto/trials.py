"""Fitting a train with one set of choices to the training entries, and scoring it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ttrie.plugin import (
    Cores,
    Objective,
    Problem,
    Solver,
    capped_rank,
    epsilon,
    follow,
    rank_of,
    rounded,
    unknowns,
    widened,
)
from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.state import Journal
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._models import huber
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Terms, Train
from ttrie_solvers._models.likelihood import noise_precision
from ttrie_solvers._models.mode_priors.frequencies import fast_size
from ttrie_solvers._models.train.splines import Splines, affordable_rank
from ttrie_solvers._models.train.variational import Variational


@dataclass(frozen=True)
class Fit:
    """Cores in the order `modes`, the choices behind them, and their held-out score."""

    cores: Cores
    modes: tuple[int, ...]
    smooth: tuple[int, ...] = ()
    strength: float = 1.0
    robust: bool = False
    method: str = "variational"
    score: float = math.inf
    steps: int = 0
    """The iterations that its trial took to reach it."""

    @property
    def field(self) -> Train:
        return Train(self.cores, self.modes)

    @property
    def padded(self) -> Cores:
        """The cores for `Trials.objective`."""
        widths = ((0, fast_size(core.shape[1]) - core.shape[1]) for core in self.cores)
        return [np.pad(c, [(0, 0), w, (0, 0)], "symmetric") for c, w in zip(self.cores, widths)]

    def solver(self, settled: float = 0.0) -> Solver:
        if self.method == "splines":
            return Splines(self.strength, settled)
        positions = tuple(map(self.modes.index, self.smooth))
        return Variational(positions, self.strength, self.robust, settled)


class Trials:
    """Makes and scores fits on one split, with ranks up to `ceiling`."""

    def __init__(
        self, survey: Survey, split: Split, journal: Journal, ceiling: Sequence[int]
    ) -> None:
        self.survey, self.split, self._journal, self.ceiling = survey, split, journal, ceiling
        self._rng = np.random.default_rng(survey.problem.seed)
        self._entries, self._baseline = split.train.thinned(survey.limit), 0.0
        self.iterations = SETTINGS.trial_iterations
        self._objectives: dict[tuple[int, ...], Objective] = {}
        self.precisions = np.ones(len(survey.scales))
        """The weight of each variable's entries."""

    def objective(self, modes: tuple[int, ...]) -> Objective:
        if modes not in self._objectives:
            self._objectives[modes] = self.objective_of(self._entries, modes)
        return self._objectives[modes]

    def objective_of(self, entries: Entries, modes: tuple[int, ...]) -> Objective:
        """Return the objective of some entries, with empty slices added where that is faster."""
        entries = entries.weighted(self.survey.variables, self.precisions)
        weights = entries.weights if np.ptp(entries.weights) else None
        shape = [fast_size(entries.shape[mode]) for mode in modes]
        on_host = self.survey.problem.objective.on_host
        return on_host(entries.indices[:, modes], entries.values, weights, shape)

    def trimmed(self, fit: Fit, cores: Cores) -> Fit:
        """Give `fit` these cores, less the added slices, laid out as a checkpoint has them."""
        sizes = (self.survey.shape[mode] for mode in fit.modes)
        return replace(fit, cores=[np.ascontiguousarray(c[:, :n]) for c, n in zip(cores, sizes)])

    def learn_noise(self, fit: Fit) -> None:
        """From now on, weigh each variable by how well `fit` predicts it."""
        held = self.split.held.with_values(self.split.misfits(fit.field))
        self.precisions, self._objectives = (
            noise_precision(held, self.survey.variables, self.survey.scales),
            {},
        )

    def scored(self, fit: Fit) -> Fit:
        return replace(fit, score=self.split.score(fit.field, fit.robust))

    def error(self, fit: Fit) -> float:
        return self.split.error(self.split.misfits(fit.field))

    def explains_little(self, fit: Fit, share: float = 0.5) -> bool:
        """Say whether a fit has over this share of the held-out misfit that the mean has."""
        self._baseline = self._baseline or self.constant(fit).score
        return fit.score > share * self._baseline

    def progress(self, fit: Fit) -> float:
        """Return the least share of its score that is worth gaining."""
        is_close = not self.explains_little(fit, SETTINGS.close_fit)
        return SETTINGS.close_progress if is_close else SETTINGS.progress

    def constant(self, fit: Fit) -> Fit:
        """Keep the choices of `fit`, but predict each variable's mean, or median if robust."""
        entries, mode = self._entries, self.survey.variables
        factors = [np.ones((size, 1)) for size in entries.shape]
        levels = entries.group_means(mode, entries.values)
        factors[mode or 0] *= (entries.group_quantiles(mode, 0.5) if fit.robust else levels)[
            :, None
        ]
        return self.scored(replace(fit, cores=Terms(factors).train(fit.modes)))

    def from_default_start(self, fit: Fit, rank: tuple[int, ...] | None = None) -> Fit:
        """Start afresh, by default at about the highest rank that the samples can find."""
        train = self.objective(fit.modes)
        ranks = [capped_rank(train.shape, ceiling) for ceiling in range(8, 1, -1)]
        found = next((r for r in ranks if 2 * unknowns(train.shape, r) <= train.size), ranks[-1])
        rank = rank or capped_rank(train.shape, list(map(min, found, self.ceiling)))
        problem = Problem(train, rank, seed=int(self._rng.integers(2**31)))
        cores = self._journal.step(
            f"start {fit.modes} {rank}",
            lambda: self.trimmed(fit, huber.start(problem, fit.robust)).cores,
        )
        return self.refined(replace(fit, cores=cores))

    def grown(self, fit: Fit, bonds: Collection[int] | None = None) -> Fit | None:
        """Raise some bonds, by default all, and fit again; return None if none can rise."""
        train, rank, ceiling = self.objective(fit.modes), rank_of(fit.cores), self.ceiling
        if fit.method == "splines":
            ceiling = [min(limit, affordable_rank(train)) for limit in ceiling]
        wanted = [
            min(math.ceil(SETTINGS.growth * size + 0.1), limit)
            if bonds is None or bond in bonds
            else size
            for bond, (size, limit) in enumerate(zip(rank, ceiling))
        ]
        higher = capped_rank(train.shape, list(map(max, rank, wanted)))
        if higher == rank or unknowns(train.shape, higher) > SETTINGS.most_unknowns * train.size:
            return None
        kick = SETTINGS.kick * min(fit.score, 1.0) / math.sqrt(len(train.shape))
        if fit.method == "splines":  # they revive directions themselves, and noise is not smooth
            kick = epsilon(fit.cores[0])
        return self.refined(replace(fit, cores=widened(fit.cores, higher, self._rng, kick)))

    def strengthened(self, fit: Fit, factor: float) -> Fit:
        return self.refined(replace(fit, strength=fit.strength * factor))

    def refined(self, fit: Fit) -> Fit:
        """Iterate while the score improves, and return the best iterate after the start."""
        name = f"trial {fit.method} {fit.modes} {rank_of(fit.cores)} {fit.smooth} {fit.strength}"
        cores, score, steps = self._journal.step(name, lambda: self._best_iterate(fit))
        return replace(fit, cores=cores, score=score, steps=steps)

    def _best_iterate(self, fit: Fit) -> tuple[Cores, float, int]:
        problem = Problem(
            self.objective(fit.modes),
            init=fit.padded,
            max_iter=self.iterations,
            deadline=self._journal.deadline,
        )
        fits: list[Fit] = []
        residuals = []
        for run in follow(fit.solver(), problem):
            fits.append(self.scored(self.trimmed(replace(fit, steps=len(fits)), run.iterate.cores)))
            residuals.append(run.iterate.residual)
            if len(fits) > 1 and self._is_spent(fits, residuals):
                break
        best = self._pruned(min(fits[1:] or fits, key=lambda each: each.score))
        return self.trimmed(best, best.cores).cores, best.score, best.steps

    def _is_spent(self, fits: Sequence[Fit], residuals: Sequence[float]) -> bool:
        scores, last = [fit.score for fit in fits[1:]], fits[-1]
        if min(last.score, residuals[-1] * 100) <= self.survey.exact:
            return True
        earlier = min(scores[: -SETTINGS.patience], default=math.inf)
        if min(scores) <= (1 - self.progress(last)) * earlier:
            return False
        # Structure may take a while to emerge, and shows on the training samples first.
        before = residuals[-1 - SETTINGS.patience]
        if self.explains_little(last):
            return residuals[-1] > 0.98 * before
        return not SETTINGS.overfitted * last.score < residuals[-1] <= 0.85 * before

    def _pruned(self, fit: Fit) -> Fit:
        """Drop as many directions as the held-out samples do not miss."""
        rounding = self.survey.exact
        exact = fit.score <= rounding
        allowed = 10 * rounding if exact else (1 + SETTINGS.harmless) * fit.score
        for multiple in SETTINGS.pruning:
            cores = rounded(fit.cores, tol=min(multiple * max(fit.score, rounding), 0.3))
            if rank_of(cores) == rank_of(fit.cores):
                break
            if (smaller := self.scored(replace(fit, cores=cores))).score <= allowed:
                # What was dropped from an exact fit is rounding error, so it stays exact.
                return replace(smaller, score=fit.score) if exact else smaller
        return fit
