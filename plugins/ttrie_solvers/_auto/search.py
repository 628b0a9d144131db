"""Choosing ranks, smoothness, the order of modes and the strength of regularisation."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

from ttrie_solvers._auto.structure import looks_smooth, other_orders
from ttrie_solvers._auto.trials import Fit, Trials
from ttrie_solvers._models.train.splines import affordable_rank

# A new order of the modes must multiply the score by less than this.
_REORDERING_GAIN = 0.97
# Orders of the modes are compared after this many rounds of growth, at ranks of about ten.
_OPENING_ROUNDS = 4
_STRENGTH_STEP = 2.5
_MOST_BONDS_TRIED_ALONE = 4
_LOWEST_SPLINE_RANK = 4
# A fit that leaves this share of the mean's misfit shows a function without noise. Its error then
# sits where there are no samples to tell, and splines, which learn no prior, are safer there.
_NOISELESS, _SPLINE_ADVANTAGE = 0.01, 3.0


class Search:
    """A greedy search. `run` yields the best fit so far after every trial."""

    def __init__(self, trials: Trials, may_smooth: tuple[int, ...], reorder: bool) -> None:
        self._trials, self._may_smooth, self._reorder = trials, may_smooth, reorder
        self._shape = trials.holdout().train.shape
        self._refusals = 0

    def run(self, start: Fit) -> Iterator[Fit]:
        best = start
        for fit in self._explore(start):
            yield (best := self._winner(best, fit))
            if best.score <= self._trials.exact:
                return

    def retrace(self, winner: Fit) -> Fit:
        """Fit anew with the choices of a winner. Ranks grow first, as strong priors stunt them."""
        start = self._trials.constant(replace(winner, strength=1.0))
        grown = min(self._climb(start, _OPENING_ROUNDS + 2), key=_score)
        return self._trials.strengthened(grown, winner.strength)

    def _explore(self, start: Fit) -> Iterator[Fit]:
        yield start
        best = yield from self._climb(start, _OPENING_ROUNDS)
        if self._reorder and best.modes == tuple(sorted(best.modes)):
            for modes in other_orders(self._shape, best.cores):
                flat = self._trials.constant(replace(best, modes=modes))
                best = self._winner(best, (yield from self._climb(flat, _OPENING_ROUNDS)))
        best = yield from self._repeat(self._trials.grown, best)
        if self._is_on_a_grid(best):
            everywhere = tuple(range(len(self._shape)))
            flat = self._trials.constant(Fit((), best.modes, everywhere, method="splines"))
            best = self._winner(best, (yield from self._climb(flat, _OPENING_ROUNDS)))
        yield from self._polish(best)

    def _pays(self, fit: Fit, best: Fit) -> bool:
        return fit.score < (1 - 1.5 * self._trials.progress(best)) * best.score

    def _winner(self, best: Fit, rival: Fit) -> Fit:
        margin = 1.0 if rival.modes == best.modes else _REORDERING_GAIN
        if rival.method != best.method and not self._trials.explains_little(best, _NOISELESS):
            margin *= _SPLINE_ADVANTAGE if rival.method == "splines" else 1 / _SPLINE_ADVANTAGE
        return rival if rival.score < margin * best.score else best

    def _is_on_a_grid(self, fit: Fit) -> bool:
        """Say whether every mode may be smooth, most are, and the samples are few enough."""
        modes = {mode for mode, size in enumerate(self._shape) if size > 1}
        return (
            not fit.robust
            and modes <= {*fit.smooth, *self._may_smooth}
            and 2 * len(fit.smooth) > len(modes)
            and affordable_rank(self._trials.holdout().train) >= _LOWEST_SPLINE_RANK
        )

    def _climb(self, fit: Fit, rounds: int) -> Generator[Fit, None, Fit]:
        """Raise all ranks together for some rounds, or until that fails twice in a row."""
        trials, best, setbacks = self._trials, fit, 0
        for attempt in range(rounds):
            yield (fit := trials.grown(fit) or trials.refined(fit))
            if not attempt and fit.method != "splines" and trials.explains_little(fit):
                # Data with no mean gives a constant start nothing to grow from.
                yield (fresh := trials.from_default_start(fit))
                fit = min(fit, fresh, key=_score)
            fit = yield from self._try_smoothing(fit)
            setbacks = 0 if self._pays(fit, best) else setbacks + 1
            best = min(best, fit, key=_score)
            if setbacks == 2:
                break
        return best

    def _try_smoothing(self, fit: Fit) -> Generator[Fit, None, Fit]:
        train = self._trials.holdout(fit.modes).train
        verdicts = looks_smooth(fit.cores, [share > 0 for share in train.slice_weights()])
        suggested = {mode for mode, smooth in zip(fit.modes, verdicts) if smooth}
        smooth = tuple(sorted({*fit.smooth, *(suggested & {*self._may_smooth})}))
        if smooth == fit.smooth or self._refusals >= 3:
            return fit
        yield (smoothed := self._trials.refined(replace(fit, smooth=smooth)))
        self._refusals += smoothed.score >= fit.score
        return smoothed if smoothed.score < fit.score else fit

    def _polish(self, best: Fit) -> Iterator[Fit]:
        """Change one choice at a time."""
        trials, bonds = self._trials, range(1, len(self._shape))
        self._refusals = 0
        best = yield from self._try_smoothing(best)
        best = yield from self._repeat(partial(trials.strengthened, factor=_STRENGTH_STEP), best)
        # A weaker spline would gain in the bulk, and lose where no held-out sample shows it.
        if best.strength == 1 and best.method != "splines":
            weaken = partial(trials.strengthened, factor=1 / _STRENGTH_STEP)
            best = yield from self._repeat(weaken, best)
        for bond in bonds if 1 < len(bonds) <= _MOST_BONDS_TRIED_ALONE else ():
            best = yield from self._repeat(partial(trials.grown, bonds=[bond]), best)
        yield from self._repeat(trials.grown, best)

    def _repeat(self, move: Callable[[Fit], Fit | None], best: Fit) -> Generator[Fit, None, Fit]:
        """Make a move for as long as it pays."""
        while (fit := move(best)) is not None:
            yield fit
            if not self._pays(fit, best):
                break
            best = fit
        return best


def _score(fit: Fit) -> float:
    return fit.score
