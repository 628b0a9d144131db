"""Choosing a train's ranks, smoothness, order of modes and strength of regularisation."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from ttrie.plugin import capped_rank, rank_of, rounded
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.structure import looks_smooth, other_orders
from ttrie_solvers._auto.trials import Fit, Trials
from ttrie_solvers._models.field import Grid, unknowns_of
from ttrie_solvers._models.train.splines import affordable_rank

Moves: TypeAlias = Generator[Fit, None, Fit]
"""Yields each trial, and returns the fit to go on from."""

Worth: TypeAlias = Callable[[Fit], tuple[float, float]]
"""Gives a train's error over that of the other models, and the error of the blend with it."""


class Search:
    """A greedy search in stages. Each stage yields after every trial, and keeps `best` current."""

    def __init__(self, trials: Trials, start: Fit, may_smooth: tuple[int, ...]) -> None:
        self.trials, self._may_smooth, self._refusals = trials, may_smooth, 0
        self._shape, self._rank = trials.survey.shape, trials.survey.problem.rank
        self.best, self._last_gain = trials.constant(start), 0.0
        self._reordering_gain = SETTINGS.reordering_gain
        self._by_order: dict[tuple[int, ...], Fit] = {}

    @property
    def is_exact(self) -> bool:
        return self.best.score <= self.trials.survey.exact

    @property
    def runner_up(self) -> Fit | None:
        """The best fit in another order of the modes, whose errors are partly other ones."""
        others = (fit for modes, fit in self._by_order.items() if modes != self.best.modes)
        return min(others, key=_score, default=None)

    def opening(self) -> Iterator[None]:
        """Grow to ranks of about ten, and on while that gains by leaps."""
        return self._followed(self._opening())

    def thorough(self) -> Iterator[None]:
        """Try other orders, higher ranks, splines, and then one choice at a time."""
        return self._followed(self._thorough())

    def rank_only(self) -> Iterator[None]:
        """Find a start for far more samples, which will wash out every other choice."""
        return self._followed(self._rank_only())

    def adopt(self, grid: Grid, like: Fit) -> None:
        """Start from a dense belief, with the rank and the choices of a fit."""
        cores = rounded(
            grid.train(like.modes, SETTINGS.rounding[0] * like.score), rank_of(like.cores)
        )
        self.best = self.trials.scored(replace(like, cores=cores))

    def brief(self, worth: Worth) -> Iterator[None]:
        """Reorder by way of the dense grid, and go on while the error of the blend falls."""
        return self._followed(self._brief(worth))

    def within_rank(self) -> Iterator[None]:
        """Bring a fit that has passed the given rank back to it."""
        if self._rank and any(r > most for r, most in zip(rank_of(self.best.cores), self._rank)):
            self.best = self.trials.refined(
                replace(self.best, cores=rounded(self.best.cores, self._rank))
            )
            yield

    def retrace(self, winner: Fit) -> Fit:
        """Fit anew with the choices of a winner. Ranks grow first, as strong priors stunt them."""
        start = self.trials.constant(replace(winner, strength=1.0))
        grown = min(self._climb(start, SETTINGS.opening_rounds + 2), key=_score)
        return self.trials.strengthened(grown, winner.strength)

    def _followed(self, fits: Iterator[Fit]) -> Iterator[None]:
        while not self.is_exact and (fit := next(fits, None)):
            self.best = self._winner(self.best, fit)
            self._by_order[fit.modes] = min(fit, self._by_order.get(fit.modes, fit), key=_score)
            yield

    def _opening(self) -> Iterator[Fit]:
        trials = self.trials
        best = yield from self._climb(self.best, SETTINGS.opening_rounds)
        if self._rank and trials.explains_little(best):
            yield trials.from_default_start(best, self._rank)
        if trials.survey.variables is not None and not best.robust:
            trials.learn_noise(self.best)
        before = self.best.score
        while self._last_gain > SETTINGS.leap and (fit := trials.grown(self.best)):
            yield fit
            self._last_gain, before = 1 - fit.score / before, fit.score

    def _thorough(self) -> Iterator[Fit]:
        trials, best = self.trials, self.best
        for modes in self._other_orders():
            flat = trials.constant(replace(best, modes=modes))
            best = self._winner(best, (yield from self._climb(flat, SETTINGS.opening_rounds)))
        best = yield from self._repeat(trials.grown, best)
        if self._is_on_a_grid(best):
            everywhere = tuple(range(len(self._shape)))
            flat = trials.constant(Fit((), best.modes, everywhere, method="splines"))
            best = self._winner(best, (yield from self._climb(flat, SETTINGS.opening_rounds)))

        self._refusals, bonds = 0, range(1, len(self._shape))
        best = yield from self._try_smoothing(best)
        stronger = partial(trials.strengthened, factor=SETTINGS.strength_step)
        best = yield from self._repeat(stronger, best)
        # A weaker spline would gain in the bulk, and lose where no held-out sample shows it.
        if best.strength == 1 and best.method != "splines":
            weaker = partial(trials.strengthened, factor=1 / SETTINGS.strength_step)
            best = yield from self._repeat(weaker, best)
        for bond in bonds if 1 < len(bonds) <= SETTINGS.most_bonds else ():
            best = yield from self._repeat(partial(trials.grown, bonds=[bond]), best)
        yield from self._repeat(trials.grown, best)

    def _rank_only(self) -> Iterator[Fit]:
        yield (fit := self.trials.from_default_start(self.best, self._rank))
        if not self.trials.explains_little(fit, SETTINGS.unexplained):
            yield from self._repeat(self.trials.grown, fit)

    def _brief(self, worth: Worth) -> Iterator[Fit]:
        # A blend has no order that users would expect.
        trials, self._reordering_gain = self.trials, 0.0
        score, trials.iterations = self.best.score, SETTINGS.brief_iterations
        yield trials.grown(self.best) or trials.refined(self.best)
        opened, self._last_gain = self.best, 1 - self.best.score / score
        for modes in self._other_orders():
            rank = capped_rank(
                tuple(self._shape[mode] for mode in modes), max(rank_of(opened.cores))
            )
            cores = opened.field.train(modes, SETTINGS.rounding[0] * opened.score)
            yield trials.refined(replace(opened, modes=modes, cores=rounded(cores, rank)))
        yield from self._while_worth(self._grown_if_cheap, worth)
        stronger = partial(trials.strengthened, factor=SETTINGS.strength_step)
        yield from self._while_worth(stronger, worth)

    def _grown_if_cheap(self, fit: Fit) -> Fit | None:
        room = max(len(self.trials.split.train), SETTINGS.cheap_unknowns)
        return self.trials.grown(fit) if unknowns_of(fit.cores) < room else None

    def _while_worth(self, move: Callable[[Fit], Fit | None], worth: Worth) -> Iterator[Fit]:
        """Make a move while the blend gains from it, or the train is catching up fast."""
        standing, error = worth(before := self.best)
        is_promising = standing < SETTINGS.hopeless or self._last_gain > SETTINGS.stride
        while is_promising and (fit := move(before)):
            yield fit
            previous, (_, error) = error, worth(fit)
            self._last_gain, before = 1 - fit.score / before.score, fit
            helps = error < (1 - SETTINGS.blend_gain) * previous
            is_promising = self.best is fit and (helps or self._last_gain > SETTINGS.stride)

    def _other_orders(self) -> list[tuple[int, ...]]:
        return [] if self._rank else other_orders(self._shape, self.best.cores)

    def _pays(self, fit: Fit, best: Fit) -> bool:
        return fit.score < (1 - 1.5 * self.trials.progress(best)) * best.score

    def _winner(self, best: Fit, rival: Fit) -> Fit:
        margin = 1.0 if rival.modes == best.modes else 1 - self._reordering_gain
        is_noiseless = not self.trials.explains_little(best, SETTINGS.noiseless)
        if rival.method != best.method and is_noiseless:
            margin *= SETTINGS.spline_advantage ** (1 if rival.method == "splines" else -1)
        return rival if rival.score < margin * best.score else best

    def _is_on_a_grid(self, fit: Fit) -> bool:
        """Say whether every mode may be smooth, most are, and the samples are few enough."""
        modes = {mode for mode, size in enumerate(self._shape) if size > 1}
        return (
            not fit.robust
            and modes <= {*fit.smooth, *self._may_smooth}
            and 2 * len(fit.smooth) > len(modes)
            and affordable_rank(self.trials.objective(fit.modes)) >= SETTINGS.lowest_spline_rank
        )

    def _climb(self, fit: Fit, rounds: int) -> Moves:
        """Raise all ranks together for some rounds, or until that fails twice in a row."""
        trials, best, setbacks = self.trials, fit, 0
        for attempt in range(rounds):
            yield (fit := trials.grown(fit) or trials.refined(fit))
            if not attempt and fit.method != "splines" and trials.explains_little(fit):
                # Data with no mean gives a constant start nothing to grow from.
                yield (fresh := trials.from_default_start(fit))
                fit = min(fit, fresh, key=_score)
            fit = yield from self._try_smoothing(fit)
            setbacks = 0 if self._pays(fit, best) else setbacks + 1
            self._last_gain = 1 - fit.score / best.score
            best = min(best, fit, key=_score)
            if setbacks == 2:
                break
        return best

    def _try_smoothing(self, fit: Fit) -> Moves:
        seen = [self.trials.split.train.slice_sums(mode) > 0 for mode in fit.modes]
        verdicts = zip(fit.modes, looks_smooth(fit.cores, seen))
        suggested = {mode for mode, smooth in verdicts if smooth}
        smooth = tuple(sorted({*fit.smooth, *(suggested & {*self._may_smooth})}))
        if smooth == fit.smooth or self._refusals >= SETTINGS.most_refusals:
            return fit
        yield (smoothed := self.trials.refined(replace(fit, smooth=smooth)))
        self._refusals += smoothed.score >= fit.score
        return smoothed if smoothed.score < fit.score else fit

    def _repeat(self, move: Callable[[Fit], Fit | None], best: Fit) -> Moves:
        """Make a move for as long as it pays."""
        while (fit := move(best)) is not None:
            yield fit
            if not self._pays(fit, best):
                break
            best = fit
        return best


def _score(fit: Fit) -> float:
    return fit.score
