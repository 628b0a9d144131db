"""What a rough fit suggests trying: which modes are smooth, and in which order to put them."""

import math
from collections.abc import Sequence
from itertools import accumulate, combinations

import numpy as np

from ttrie.plugin import Array, Cores, eye, like, namespace, rounded

_MIN_SMOOTH_SIZE = 5
_MOST_MODES_TO_SORT = 32


def looks_smooth(cores: Cores, seen: Sequence[np.ndarray]) -> list[bool]:
    """Say, per core, whether neighbouring slices are more alike than chance would make them."""
    xp, verdicts = namespace(cores[0]), []
    for core, mask in zip(rounded(cores), seen):
        count = int(mask.sum())
        # Rounding sorts each bond by importance, so this is the strongest part of the core.
        slices = xp.take(core[0, :, :], like(np.flatnonzero(mask), core, integer=True), axis=0)
        spread = float(xp.sum((slices - xp.mean(slices, axis=0)) ** 2))
        jumps = float(xp.sum((slices[1:, :] - slices[:-1, :]) ** 2))
        alike = jumps < 2 * spread * max(0.5, 1 - 2.5 / math.sqrt(count))
        verdicts.append(count >= _MIN_SMOOTH_SIZE and alike)
    return verdicts


def other_orders(shape: Sequence[int], cores: Cores) -> list[tuple[int, ...]]:
    """Return orders worth comparing with the given one, in which `cores` were fitted."""
    given = [mode for mode, size in enumerate(shape) if size > 1]
    if len(given) == 3:
        a, b, c = given
        orders = [[b, a, c], [a, c, b]]
    elif len(given) == 4:
        # Three ways to pair the modes. Of a pair, the larger is cheaper at the end of the train.
        halves = [([given[0], mode], sorted({*given[1:]} - {mode})) for mode in given[1:]]
        orders = [
            sorted(first, key=lambda mode: -shape[mode]) + sorted(second, key=shape.__getitem__)
            for first, second in halves
        ]
    elif 4 < len(given) <= _MOST_MODES_TO_SORT:
        orders = [[given[place] for place in _by_affinity(cores, given)]]
    else:
        orders = []
    trivial = [mode for mode in range(len(shape)) if mode not in given]
    return [(*order, *trivial) for order in orders if given not in (order, order[::-1])]


def _by_affinity(cores: Cores, modes: Sequence[int]) -> list[int]:
    """Chain the modes greedily, joining first the pairs that interact most."""
    pairs = combinations(range(len(modes)), 2)
    means = [namespace(core).mean(core, axis=1) for core in cores]
    strengths = {(a, b): _interaction(cores, means, modes[a], modes[b]) for a, b in pairs}
    chains = [[place] for place in range(len(modes))]
    for a, b in sorted(strengths, key=strengths.__getitem__, reverse=True):
        first, second = (next(chain for chain in chains if end in chain) for end in (a, b))
        if first is not second and a in (first[0], first[-1]) and b in (second[0], second[-1]):
            chains = [chain for chain in chains if chain is not first and chain is not second]
            chains.append(
                first[:: 1 if first[-1] == a else -1] + second[:: 1 if second[0] == b else -1]
            )
    return chains[0]


def _interaction(cores: Cores, means: Cores, first: int, second: int) -> float:
    """Return the mean square of two modes' joint effect, beyond the sum of their own effects."""
    xp = namespace(cores[0])

    def product(start: int, stop: int, size: int) -> Array:
        return list(accumulate(means[start:stop], xp.matmul, initial=eye(size, cores[0])))[-1]

    before, after = product(0, first, 1), product(second + 1, len(cores), cores[second].shape[2])
    rows = xp.tensordot(before[0, :], cores[first], axes=1)
    rows = rows @ product(first + 1, second, rows.shape[1])
    columns = (cores[second] @ after)[:, :, 0].mT
    rows, columns = rows - xp.mean(rows, axis=0), columns - xp.mean(columns, axis=0)
    return (
        float(xp.sum((rows.mT @ rows) * (columns.mT @ columns))) / rows.shape[0] / columns.shape[0]
    )
