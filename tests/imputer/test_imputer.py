"""`ttrie.sklearn.Imputer`, as its users call it."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import ttrie
from ttrie.sklearn import Imputer


def with_holes(rows, share=0.25, seed=0):
    return np.where(np.random.default_rng(seed).random(rows.shape) < share, np.nan, rows)


def low_rank(count, shape, rank=2, noise=0.0):
    rng = np.random.default_rng(1)
    rows = np.tensordot(rng.normal(size=(count, rank)), rng.normal(size=(rank, *shape)), 1)
    return rows + noise * rng.normal(size=rows.shape)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_scikit_learns_own_checks():
    estimator_checks.check_estimator(Imputer(), on_skip=None)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
def test_names_and_output(check):
    check("Imputer", Imputer())


def test_it_takes_the_options_of_complete():
    def defaults(function):
        return {name: p.default for name, p in inspect.signature(function).parameters.items()}

    assert defaults(ttrie.complete).items() - defaults(Imputer).items() == {
        ("data", inspect.Parameter.empty)
    }
    rows = with_holes(low_rank(40, (8,)))
    assert Imputer(2, solver="rgd-quotient", max_iter=3).fit(rows).n_iter_ == 3


def test_ttrie_alone_does_not_import_scikit_learn():
    code = "import sys, ttrie; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_grid_search_over_a_pipeline_finds_the_rank():
    rows = low_rank(90, (10,), rank=3)
    labels = np.linalg.svd(rows, full_matrices=False)[0][:, 2] > 0
    pipeline = make_pipeline(Imputer(solver="rgn-quotient"), LogisticRegression())
    search = GridSearchCV(pipeline, {"imputer__rank": [1, 3]}, cv=2, error_score="raise")
    assert search.fit(with_holes(rows, 0.4), labels).best_params_ == {"imputer__rank": 3}


@pytest.mark.parametrize(
    ("shape", "share"), [((20,), 0.0), ((20,), 0.2), ((6, 5), 0.2), ((20, 15), 0.0)]
)
def test_rows_of_low_rank_are_recovered(shape, share):
    rows = low_rank(50, shape)
    imputer = Imputer().fit(with_holes(rows[:40], share))
    np.testing.assert_allclose(imputer.transform(with_holes(rows[40:])), rows[40:], atol=1e-4)


def test_rows_with_too_many_holes_do_not_hide_an_exact_law():
    rows = low_rank(120, (6,), rank=3)
    new = np.where(np.eye(6, dtype=bool), np.nan, rows[:6])
    np.testing.assert_allclose(Imputer().fit(rows[6:]).transform(new), rows[:6], atol=1e-4)


def test_it_nears_the_best_possible_on_gaussian_rows_in_any_units():
    rng = np.random.default_rng(3)
    mixing = rng.normal(size=(8, 8)) * 0.6 ** np.arange(8)[:, None]
    rows, covariance = rng.normal(size=(900, 8)) @ mixing, mixing.T @ mixing
    new = with_holes(rows[600:])
    best = new.copy()
    for row, hole in zip(best, np.isnan(new)):
        weights = np.linalg.solve(covariance[np.ix_(~hole, ~hole)], row[~hole])
        row[hole] = covariance[hole][:, ~hole] @ weights
    units = 10.0 ** np.array([-150, -20, -3, 0, 0, 5, 30, 170])
    filled = Imputer().fit(rows[:600] * units).transform(new * units) / units
    assert rms(filled - rows[600:]) < 1.1 * rms(best - rows[600:])


def test_it_follows_a_curve_that_no_line_fits():
    x = np.linspace(-2, 2, 41)
    old = np.random.default_rng(4).uniform(-2.2, 2.2, 300)
    imputer = Imputer().fit(np.column_stack([old, np.cos(3 * old)]))
    filled = imputer.transform(np.column_stack([x, np.full_like(x, np.nan)]))
    assert rms(filled[:, 1] - np.cos(3 * x)) < 0.05  # a line errs by 0.7


def test_a_few_rows_that_are_arrays_teach_what_flat_rows_cannot():
    rng = np.random.default_rng(5)
    rows = rng.normal(size=(12, 18, 3)) @ rng.normal(size=(12, 3, 20)).cumsum(axis=2)
    rows = rng.normal(size=(18, 3)) @ rows[:, :3]
    new = with_holes(rows[8:])
    arrays = Imputer().fit(rows[:8]).transform(new)
    flat = Imputer().fit(rows[:8].reshape(8, -1)).transform(new.reshape(4, -1))
    assert rms(arrays - rows[8:]) < 0.5 * rms(flat.reshape(new.shape) - rows[8:])


def test_it_beats_nearest_neighbours_on_a_real_table_and_knows_its_error():
    rows = StandardScaler().fit_transform(np.random.default_rng(0).permutation(load_wine().data))
    old, truth = with_holes(rows[:130], 0.1), np.tile(rows[130:], (5, 1))
    new = with_holes(truth, seed=1)
    imputer, holes = Imputer(max_iter=4).fit(old), np.isnan(new)
    error = rms((imputer.transform(new) - truth)[holes])
    assert error < rms((KNNImputer().fit(old).transform(new) - truth)[holes])
    assert imputer.validation_error_ == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    "rows",
    [
        load_iris().data,
        np.random.default_rng(6).integers(0, 2, (300, 5)).astype(float),
        low_rank(40, (20, 15), noise=0.1),
    ],
    ids=["real", "ties", "arrays"],
)
def test_a_row_gets_the_same_fill_in_any_batch_and_after_pickling(rows):
    imputer = Imputer().fit(rows[::2])
    new = with_holes(rows[1::2][:20], 0.4)
    new[0] = np.nan
    new[1] *= 1e6
    before, stored = new.copy(), pickle.dumps(imputer)
    together = imputer.transform(new)
    alone = np.concatenate([pickle.loads(stored).transform(row[None]) for row in new])
    np.testing.assert_allclose(alone, together, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(together[0], rows[::2].mean(axis=0))
    np.testing.assert_array_equal(new, before)
    np.testing.assert_array_equal(together[~np.isnan(new)], new[~np.isnan(new)])


def test_fills_keep_to_bounds_and_to_a_floor_of_zero():
    x = np.linspace(0, 1, 60)
    old = np.column_stack([x, 1 - x, -x]) + 0.01 * np.random.default_rng(7).random((60, 3))
    new = [[3.0, np.nan, np.nan]]
    free = Imputer(bounds=(None, None)).fit(old).transform(new)[0]
    assert free[1] < -1.5 and free[2] < -2.5
    np.testing.assert_allclose(Imputer().fit(old).transform(new), [[3, 0, free[2]]])
    np.testing.assert_allclose(
        Imputer(bounds=([0, -1, -2], 2)).fit(old).transform(new), [[3, -1, -2]]
    )


def test_bounds_find_their_columns_by_name():
    old = pd.DataFrame(with_holes(np.outer(np.arange(1, 21), [1, 2, 3]), 0.1), columns=list("abc"))
    new = pd.DataFrame([[10, np.nan, np.nan]], columns=old.columns)
    bounds = {"b": 25}, pd.Series({"c": 28, "a": 99, "b": 99})
    imputer = Imputer(1, solver="rcg-quotient", bounds=bounds).fit(old)
    np.testing.assert_allclose(imputer.transform(new), [[10, 25, 28]])


def test_an_exact_law_needs_no_floor():
    x = np.linspace(0, 1, 30)
    imputer = Imputer().fit(np.column_stack([x, 1 - x]))
    np.testing.assert_allclose(imputer.transform([[3.0, np.nan]]), [[3, -2]], atol=1e-3)


def test_cells_that_do_not_exist_are_neither_used_nor_filled():
    rows, sea = low_rank(40, (4, 5)), np.arange(20).reshape(4, 5) % 7 > 0
    imputer = Imputer(where=sea).fit(np.where(sea, rows[:30], np.nan))
    new = with_holes(np.where(sea, rows[30:], -999))
    filled = imputer.transform(new)
    np.testing.assert_array_equal(filled[:, ~sea], new[:, ~sea])
    np.testing.assert_allclose(filled[:, sea], rows[30:, sea], atol=1e-4)


def test_constant_and_unseen_columns_do_not_disturb_the_others():
    rows = low_rank(60, (8,), noise=0.01)
    rows[:, 0] = 0.1
    old = with_holes(rows[:50], 0.1)
    old[:, 1] = old[7] = np.nan
    with pytest.warns(UserWarning, match="never observed"):
        imputer = Imputer(max_iter=4).fit(old)
    new = np.tile(rows[50], (2, 1))
    new[:, 2], new[0, :2], new[1, :2] = np.nan, np.nan, 1e9
    filled = imputer.transform(new)
    assert filled[0, 0] == 0.1 and np.isfinite(filled[0, 1])
    np.testing.assert_allclose(filled[:, 2], rows[50, 2], atol=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 3), (3, 2), (30, 1), (1, 3, 2), (4, 1, 1)])
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_the_smallest_tables(shape, share):
    old = with_holes(5 + np.random.default_rng(8).random(shape), share)
    filled = Imputer().fit(old).transform(np.full((2, *shape[1:]), np.nan))
    assert np.all((filled > 4) & (filled < 7))


def test_masked_entries_and_pandas_na_are_holes():
    imputer = Imputer().fit(np.outer(np.arange(20), [1, 2]))
    masked = np.ma.masked_equal([[4, -1]], -1)
    frame = pd.DataFrame([[4, None]], dtype="Int64")
    for new in (masked, frame):
        np.testing.assert_allclose(imputer.transform(new), [[4, 8]], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0}, "a pair"),
        ({"bounds": (2, 1)}, "low <= high"),
        ({"bounds": (np.zeros((9, 3)), None)}, "describe one row"),
        ({"where": [1, 0, 1]}, "booleans"),
        ({"where": False}, "False everywhere"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Imputer(**options).fit(low_rank(9, (3,)))


def test_rows_of_another_shape_are_refused():
    imputer = Imputer().fit(low_rank(9, (3, 4)))
    with pytest.raises(ValueError, match=r"shape \(3, 5\).*had \(3, 4\)"):
        imputer.transform(np.ones((2, 3, 5)))
