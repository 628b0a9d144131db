"""Which entries the default holds out, and what it makes of their misfits."""

import numpy as np
import pytest

from ttrie_solvers._auto.blend import Fold, best_blend
from ttrie_solvers._auto.holdout import Split, splits
from ttrie_solvers._auto.patterns import HolePattern
from ttrie_solvers._auto.spread import Evidence, calibrated
from ttrie_solvers._models.entries import Entries

SHAPE = (30, 20, 128)


def entries_at(known):
    return Entries(np.argwhere(known), np.zeros(known.sum()), np.ones(known.sum()), known.shape)


def first_split(known, where=None):
    entries, rng = entries_at(known), np.random.default_rng(0)
    return next(splits(entries, HolePattern(entries, where, rng), rng))


def runs(marked, mode):
    """Return the share of marked cells whose next neighbour is marked too."""
    return (marked & np.roll(marked, 1, mode)).sum() / marked.sum()


@pytest.mark.parametrize("kept", [0.9, 0.2])
@pytest.mark.parametrize("cell", [(1, 1, 1), (1, 1, 128), (30, 1, 1), (1, 1, 8), (30, 20, 1)])
def test_entries_are_held_out_the_way_they_are_missing(cell, kept):
    lots = np.random.default_rng(0).random(np.array(SHAPE) // cell)
    known = np.kron(lots < kept, np.ones(cell, bool))
    split = first_split(known)
    held = split.held.known()
    assert 0.04 < held.sum() / known.sum() < 0.16 and not (held & split.train.known()).any()
    assert [runs(held, mode) > 0.6 for mode in range(3)] == [side > 1 for side in cell]
    assert (split.scattered is not None) == (cell == (30, 20, 1))


def test_cells_that_do_not_exist_are_no_pattern():
    rng = np.random.default_rng(0)
    sea = rng.random((30, 20, 1)) < 0.6
    known = sea & (rng.random(SHAPE) < 0.8)
    assert runs(first_split(known, sea).held.known(), 2) < 0.2
    assert runs(first_split(known).held.known(), 2) > 0.6


def test_whole_fibres_are_seen_in_a_grid_too_large_to_number():
    rng = np.random.default_rng(0)
    indices = np.repeat(rng.integers(0, 10, (200, 30)), 10, axis=0)
    indices[:, 7] = np.arange(2000) % 10
    entries = Entries(indices, np.zeros(2000), np.ones(2000), (10,) * 30)
    assert HolePattern(entries, None, rng).block == [10 if k == 7 else 1 for k in range(30)]


def fold_of(known, held, **misfits):
    fold = Fold(Split(entries_at(known), entries_at(held), np.arange(held.sum()), None, (1, 1)))
    fold.misfits = misfits
    return fold


def test_independent_errors_are_weighed_by_their_precision_and_a_tie_is_the_train():
    held, rng = np.ones((100, 200), bool), np.random.default_rng(0)
    first, second = rng.standard_normal((2, held.size))
    weights = best_blend([fold_of(~held, held, train=2 * first, kriging=second)]).weights
    assert (weights["train"][0], weights["kriging"][0]) == pytest.approx((0.2, 0.8), abs=0.02)
    assert best_blend([fold_of(~held, held, train=first + 0.03 * second, kriging=first)]).is_train


def test_short_and_long_gaps_each_get_their_best_model():
    held = np.zeros((200, 40), bool)
    held[:, [2, 5]] = held[:, 15:35] = True
    is_short = (np.argwhere(held)[:, 1] < 10).astype(float)
    first, second = np.random.default_rng(0).standard_normal((2, held.sum()))
    fold = fold_of(~held, held, train=first, interpolation=second * (10 - 9.9 * is_short))
    weights = best_blend([fold], mode=1).weights
    assert weights["interpolation"][0] > 0.95 and weights["train"][-1] > 0.95


def test_the_size_of_errors_is_learned_from_signs_slices_and_levels():
    rng, everywhere = np.random.default_rng(0), entries_at(np.ones((8, 1500), bool))
    levels, signs = rng.random(12_000), rng.standard_normal((12_000, 2))
    logs = 0.5 * signs[:, 0] + levels + np.linspace(-1, 1, 8)[everywhere.columns[0]]
    misfits = everywhere.with_values(np.exp(logs) * rng.standard_normal(12_000))
    evidence = Evidence(misfits, np.arange(12_000), levels, signs)
    size, quantiles, coverage = calibrated(evidence)
    high = np.exp(size.log_at(evidence)) * np.interp(0.95, *quantiles)
    assert np.sqrt(np.mean(np.log(high / (1.645 * np.exp(logs))) ** 2)) < 0.1
    np.testing.assert_allclose(*coverage, atol=0.01)
