"""Choosing ranks, smoothness, the order of modes and the strength of regularisation."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from ttrie.plugin import rank_of
from ttrie_solvers._auto.structure import looks_smooth, other_orders
from ttrie_solvers._auto.trials import Fit, Trials

# A change is kept if it multiplies the score by less than this.
GAIN = 0.99
_STRENGTH_STEP = 2.5
_MOST_BONDS_TRIED_ALONE = 4
LOG = False


class Search:
    """A greedy search. `run` yields the best fit so far after every trial."""

    def __init__(self, trials: Trials, may_smooth: tuple[int, ...], reorder: bool) -> None:
        self._trials, self._may_smooth, self._reorder = trials, may_smooth, reorder
        self._shape = trials.holdout().train.shape
        self._refusals = 0

    def run(self, start: Fit) -> Iterator[Fit]:
        best = start
        for fit in self._explore(start):
            if LOG:
                print(
                    fit.modes,
                    rank_of(fit.cores),
                    fit.smooth,
                    fit.strength,
                    f"{fit.score:.4g}",
                    f"{__import__('time').process_time():.1f}",
                    flush=True,
                )
            best = fit if fit.score < best.score else best
            yield best
            if best.score <= self._trials.exact:
                return

    def climb(self, start: Fit) -> Fit:
        """Only raise the ranks, and return the best fit on the way."""
        return min(self._climb(start, []), key=lambda fit: fit.score)

    def _explore(self, start: Fit) -> Iterator[Fit]:
        yield start
        best, path = yield from self._climb(start, [])
        if self._reorder and best.modes == tuple(sorted(best.modes)):
            for modes in other_orders(self._shape, best.cores):
                rival_start = self._trials.constant(replace(best, modes=modes))
                rival, rival_path = yield from self._climb(rival_start, path)
                if rival.score < GAIN**2 * best.score:
                    best, path = rival, rival_path
        yield from self._polish(best)

    def _climb(self, fit: Fit, pace: list[float]) -> Generator[Fit, None, tuple[Fit, list[float]]]:
        """Raise all ranks together until that stops paying, or falls behind another order's `pace`."""
        trials, path, setbacks = self._trials, [], 0
        best = fit
        while setbacks < 2 and (higher := trials.grown(fit)) is not None:
            yield (fit := higher)
            if not path and trials.explains_little(fit):
                # Data with no mean gives a constant start nothing to grow from.
                yield (fresh := trials.from_default_start(fit))
                fit = min(fit, fresh, key=lambda each: each.score)
            fit = yield from self._try_smoothing(fit)
            setbacks = 0 if fit.score < GAIN * best.score else setbacks + 1
            best = min(best, fit, key=lambda each: each.score)
            path.append(best.score)
            if 1 < len(path) <= len(pace) and path[-1] > 1.15 * pace[len(path) - 1]:
                break
        if not path:
            yield (best := trials.refined(fit))
        return best, path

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
        """Change one choice at a time, and repeat each change for as long as it pays."""
        trials, bonds = self._trials, range(1, len(self._shape))
        self._refusals = 0
        best = yield from self._try_smoothing(best)
        moves = [
            lambda fit: trials.refined(replace(fit, strength=fit.strength * _STRENGTH_STEP)),
            lambda fit: trials.refined(replace(fit, strength=fit.strength / _STRENGTH_STEP)),
        ]
        if 1 < len(bonds) <= _MOST_BONDS_TRIED_ALONE:
            moves += [lambda fit, bond=bond: trials.grown(fit, [bond]) for bond in bonds]
        moves.append(trials.grown)
        for move in moves:
            while (fit := move(best)) is not None:
                yield fit
                before, best = best, min(best, fit, key=lambda each: each.score)
                if fit.score > GAIN * before.score:
                    break
