"""The default on the kinds of data that users bring."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage

import ttrie
from tests.helpers import dense, error, random_cores, sampled
from ttrie_solvers._auto.rivals import KrigingContender
from ttrie_solvers._models.field import Grid


def hidden(truth, share, seed=1):
    return np.where(np.random.default_rng(seed).random(truth.shape) < share, np.nan, truth)


def rmse(fills, truth, holes):
    return np.sqrt(np.mean((np.asarray(fills) - truth)[np.isnan(holes)] ** 2))


def table(rows, columns, noise, seed=0):
    rng = np.random.default_rng(seed)
    clean = rng.standard_normal((rows, 2)) @ np.linalg.qr(rng.standard_normal((columns, 2)))[0].T
    return clean / clean.std(0) + noise * rng.standard_normal(clean.shape)


@pytest.fixture(scope="module")
def rough_field():
    """A surface with detail at every scale, its holes, and the default's fit."""
    white = np.random.default_rng(0).standard_normal((90, 100))
    truth = sum(width * scipy.ndimage.gaussian_filter(white, width) for width in (1, 4))
    holes = hidden(truth, 0.4)
    holes[20:40, 30:50] = np.nan
    return truth, holes, ttrie.complete(holes)


def test_local_detail_beats_interpolation_and_its_error_is_told(rough_field):
    truth, holes, result = rough_field
    scattered = holes.copy()
    scattered[20:40, 30:50] = 0
    lines = pd.DataFrame(holes).interpolate(limit_direction="both")
    fills = result.tensor.fill(holes)
    assert rmse(fills, truth, scattered) < 0.5 * rmse(lines, truth, scattered)
    assert result.choices["blend"]["kriging"] > 0.5
    told = result.validation_error * np.sqrt(np.nanmean(holes**2))
    assert rmse(fills, truth, scattered) < 1.1 * told < 1.2 * rmse(fills, truth, holes)


def test_intervals_hold_and_widen_inside_a_gap(rough_field):
    truth, holes, result = rough_field
    low, high = (end.fill(holes) for end in result.tensor.interval(0.9))
    is_hole = np.isnan(holes)
    assert 0.83 < ((low <= truth) & (truth <= high))[is_hole].mean() < 0.95
    assert (high - low)[27:33, 37:43].mean() > 2 * np.median((high - low)[is_hole])


def test_the_first_answer_is_as_good_as_interpolation(rough_field):
    truth, holes, _ = rough_field
    lines = pd.DataFrame(holes).interpolate(limit_direction="both")
    first = ttrie.complete(holes, time_limit=0).tensor.fill(holes)
    assert rmse(first, truth, holes) < 1.02 * rmse(lines, truth, holes)


def test_each_column_is_filled_in_its_own_units():
    units = np.array([3e4, 5, 0.002, 700, 1, 0.1])
    plain = table(250, 6, 0.2)
    truth, holes = (a * units + [1e5, 1013, 0, 0, -40, 7] for a in (plain, hidden(plain, 0.15)))
    result = ttrie.complete(holes)
    assert result.choices["variables"] == 1
    assert rmse(result.tensor.fill(holes) / units, truth / units, holes) < 0.33
    low, high = (end.full() for end in result.tensor.interval(0.9))
    assert 0.3 < np.min((high - low).mean(0) / units) < np.max((high - low).mean(0) / units) < 2


def test_a_last_fit_that_diverges_is_not_the_answer(rough_field, monkeypatch):
    truth, holes, sound = rough_field
    wild = Grid(np.where(np.isnan(holes), 100.0, 0.0))
    monkeypatch.setattr(KrigingContender, "refit", lambda _: wild)
    errors = [rmse(fit.tensor.fill(holes), truth, holes) for fit in (ttrie.complete(holes), sound)]
    assert errors[0] < 1.5 * errors[1]


def test_units_cost_no_exact_recovery_and_exact_intervals_have_no_width():
    truth, indices, values = sampled((15, 12, 14), 2, 1200)
    units = 10.0 ** np.random.default_rng(0).uniform(-3, 3, 12)
    tensor = ttrie.complete(ttrie.Observations(indices, values * units[indices[:, 1]])).tensor
    np.testing.assert_allclose(tensor.full() / units[:, None], truth, atol=1e-6)
    np.testing.assert_array_equal(*(end.full() for end in tensor.interval(0.99)))


@pytest.mark.parametrize("rank", [None, 3])
@pytest.mark.parametrize("offset, precision", [(1e5, np.float32), (1e9, np.float64)])
def test_a_large_offset_hides_no_signal(offset, precision, rank):
    truth = offset + table(150, 10, 0.05)
    holes = hidden(truth, 0.15).astype(precision)
    assert rmse(ttrie.impute(holes, rank), truth, holes) < 0.12


def test_counts_are_never_filled_below_zero_unless_asked():
    rng = np.random.default_rng(0)
    holes = hidden(rng.poisson(np.exp(table(150, 12, 0))).astype(float), 0.3)
    tensor = ttrie.complete(holes).tensor
    assert tensor.full()[np.isnan(holes)].min() < 0 == tensor.fill(holes).min()
    assert tensor.interval(0.99)[0].fill(holes).min() == 0


def test_slices_with_few_samples_stay_near_the_rest():
    rng = np.random.default_rng(0)
    clean = 3 + 0.4 * rng.standard_normal((500, 4)) @ rng.standard_normal((4, 300))
    activity = np.outer(rng.lognormal(0, 1, 500), rng.lognormal(0, 0.7, 300))
    seen = rng.random(clean.shape) < 0.04 * activity
    holes = np.where(seen, clean + 0.5 * rng.standard_normal(clean.shape), np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "never observed")
        tensor = ttrie.complete(holes).tensor
    errors, counts = np.sqrt(np.mean((tensor.full() - clean) ** 2, axis=1)), seen.sum(axis=1)
    assert errors[counts > 40].mean() < 0.3 and errors[counts < 4].mean() < 0.8
    low, high = (end.full() for end in tensor.interval(0.9))
    assert (high - low)[counts < 4].mean() > 1.2 * (high - low)[counts > 40].mean()


def test_uneven_and_unsorted_times_are_used_as_they_are():
    rng = np.random.default_rng(0)
    hours = np.cumsum(rng.choice([1, 1, 2, 15], 120))
    truth = np.outer(np.cos(hours / 30), [1, 2, -1]) + 0.01 * rng.standard_normal((120, 3))
    holes = np.where(np.arange(120)[:, None] % 6 == 3, np.nan, truth)
    frame = pd.DataFrame(holes, pd.Timestamp("2025-03-01") + pd.to_timedelta(hours, "h"))
    fills = ttrie.impute(frame.iloc[rng.permutation(120)]).sort_index()
    assert rmse(fills, truth, holes) < min(0.03, rmse(frame.interpolate("time"), truth, holes))


@pytest.mark.parametrize("turn, rank", [(np.asarray, None), (np.transpose, 2)])
@pytest.mark.filterwarnings("ignore:never observed")
def test_a_thin_exact_matrix_is_recovered_where_it_is_determined(turn, rank):
    rng = np.random.default_rng(3)
    truth = rng.uniform(0.5, 1.5, (600, 2)) @ np.array([[1, 0.2, 0.7], [0.1, 1, 0.5]])
    holes = hidden(truth, 0.2)
    misfits = turn(ttrie.impute(turn(holes), rank)) - truth
    assert np.abs(misfits[np.isnan(holes).sum(axis=1) == 1]).max() < 1e-6


@pytest.mark.parametrize("shape, rank", [((60, 50), 3), ((18, 16, 17), 2), ((16, 17, 18), 1)])
def test_a_noisy_tensor_of_low_rank_gets_its_rank(shape, rank):
    rng = np.random.default_rng(5)
    truth = dense(random_cores(shape, rank, rng))
    holes = hidden(truth + 0.1 * truth.std() * rng.standard_normal(shape), 0.6)
    tensor = ttrie.complete(holes).tensor
    assert set(tensor.rank[1:-1]) == {rank} and error(tensor, truth) < 0.07


def test_the_true_rank_is_no_handicap_on_a_long_train():
    truth, indices, values = sampled((7,) * 6, 3, 2000, noise=0.1)
    assert error(ttrie.complete(ttrie.Observations(indices, values), 3).tensor, truth) < 0.1


@pytest.mark.parametrize(
    "spoilt, message",
    [
        ([-999] * 12, "exactly -999.*NaN"),
        ([9999.9] * 3, "exactly 9999.9.*NaN"),
        ([4000, -2500, 7100], r"wild values \(3\).*7100 at index \(6, 0\).*huber"),
    ],
)
def test_markers_and_wild_values_are_named(spoilt, message):
    holes = hidden(20 + table(80, 6, 0.1), 0.1)
    holes[3 * np.arange(len(spoilt)), 0] = spoilt
    with pytest.warns(UserWarning, match=message) as caught:
        ttrie.complete(holes, max_iter=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("power", [0, 1, 2])
def test_zeros_and_long_tails_are_no_warning(power):
    rain = np.random.default_rng(0).gamma(0.3, 5, (400, 8)).round(1) ** power
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ttrie.complete(hidden(rain, 0.1), max_iter=0)


def test_a_rank_that_does_worse_than_slice_means_is_a_warning():
    rng = np.random.default_rng(0)
    holes = hidden(rng.normal(size=(60, 1)) + rng.normal(size=50) + table(60, 50, 0.1) / 10, 0.3)
    with pytest.warns(UserWarning, match="worse than slice means.*leave out rank"):
        ttrie.complete(holes, 1)


@pytest.mark.parametrize("limit", ["max_iter", "time_limit"])
def test_short_calls_end_as_the_unbroken_one_does(tmp_path, monkeypatch, limit):
    rng = np.random.default_rng(0)
    holes = hidden(np.exp(0.1 * rng.standard_normal((120, 130)).cumsum(0)), 0.2)
    whole, clock = ttrie.complete(holes, threads=1), iter(range(10**9))
    if limit == "time_limit":  # of a few looks at the clock, which no step fits into
        monkeypatch.setattr("time.monotonic", lambda: next(clock))
    for calls in range(1, 3 * whole.iterations):
        allowed = {limit: 4 * calls if limit == "max_iter" else 12}
        result = ttrie.complete(holes, threads=1, checkpoint=tmp_path / "fit", **allowed)
        if result.converged:
            break
    assert calls > 2 and result.validation_error == whole.validation_error
    for ours, theirs in zip(result.tensor.interval(0.9), whole.tensor.interval(0.9)):
        np.testing.assert_allclose(ours.full(), theirs.full(), atol=1e-9)
