"""pandas, Polars and Arrow tables come back as they were, with their holes filled."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ttrie
from tests.data import wide_samples as samples

FIT = {"rank": 1, "solver": "rcg-quotient"}
CUBE = np.einsum("i,j,k->ijk", [1, 2, 3.0], np.arange(1, 9), [1, 10, 4])
INDEX = pd.MultiIndex.from_product([list("PQR"), samples.times(8)], names=["station", "time"])
TRUTH = pd.DataFrame(CUBE.reshape(24, 3), INDEX, list("abc"))
HOLED = TRUTH.mask(np.arange(72).reshape(24, 3) % 7 == 3)

FORMS = {
    "index of two levels": lambda frame: frame,
    "columns of two levels": lambda frame: frame.unstack("station"),
    "both, transposed": lambda frame: frame.T,
    "label columns": lambda frame: frame.reset_index(),
    "dates as text": lambda frame: frame.reset_index().astype({"time": str}),
    "one label in the index": lambda frame: frame.reset_index("station"),
    "shuffled": lambda frame: frame.reset_index().sample(frac=1, random_state=0),
    "long": lambda frame: frame.reset_index().melt(["station", "time"]),
    "nullable": lambda frame: frame.reset_index().convert_dtypes(),
    "arrow types": lambda frame: frame.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "remarks": lambda frame: frame.reset_index().assign(wind=["N", None, "E"] * 8, n=range(24)),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_frame_keeps_its_layout_and_types(name):
    given, expected = FORMS[name](HOLED), FORMS[name](TRUTH)
    result = ttrie.complete(given, **FIT)
    assert sorted(result.tensor.shape) == [3, 3, 8]
    pd.testing.assert_frame_equal(result.tensor.fill(given), expected)
    pd.testing.assert_frame_equal(ttrie.impute(given, **FIT), expected)
    pd.testing.assert_frame_equal(given, FORMS[name](HOLED))


def test_a_model_fills_some_rows_and_columns_of_its_frame():
    model = ttrie.complete(HOLED.reset_index(), **FIT).tensor
    given, expected = (
        f.reset_index().loc[[8, 1], ["b", "time", "station", "a"]] for f in (HOLED, TRUTH)
    )
    pd.testing.assert_frame_equal(model.fill(given), expected)


@pytest.mark.parametrize("dtype", ["boolean", object])
def test_booleans_get_booleans(dtype):
    truth = pd.DataFrame(np.outer([1, 0, 1, 1, 0, 1], [1.0, 3, 1]), columns=list("abc"))
    truth["c"] = truth["c"].astype(bool).astype(dtype)
    given = truth.copy()
    given.loc[[1, 2], "c"] = None
    pd.testing.assert_frame_equal(ttrie.impute(given, **FIT), truth)


def test_whole_numbers_stay_within_their_type():
    given = pd.DataFrame({"a": [1.0, 2, 300], "b": pd.array([1, 2, None], "UInt8")})
    assert list(ttrie.impute(given, **FIT)["b"]) == [1, 2, 255]


def test_polars_and_arrow():
    types = {"a": pl.Int16, "b": pl.Float32, "station": pl.Categorical}
    given, expected = (pl.from_pandas(f.reset_index()).cast(types) for f in (HOLED, TRUTH))
    assert_frame_equal(ttrie.impute(given, **FIT), expected)
    assert_frame_equal(pl.from_arrow(ttrie.impute(given.to_arrow(), **FIT)), expected)
    assert_frame_equal(ttrie.impute(given.select(*"abc"), **FIT), expected.select(*"abc"))


@pytest.mark.filterwarnings("ignore:.*most even steps")
def test_the_empty_rows_and_columns_that_read_csv_leaves_stay_empty():
    frame = pd.read_csv(io.StringIO(samples.air_quality()), sep=";", decimal=",", na_values=[-200])
    filled = ttrie.impute(frame, **FIT)
    assert filled.iloc[:40, :5].notna().all().all()
    assert filled.iloc[40:].isna().all().all() and filled.iloc[:, 5:].isna().all().all()


def test_a_row_without_readings_or_remarks_is_holes_but_a_footer_is_not():
    frame = HOLED.loc["P"].reset_index().assign(wind="N")
    frame.loc[3, ["a", "b", "c", "wind"]] = None
    with warnings.catch_warnings(action="ignore"):
        assert ttrie.impute(frame, **FIT)[list("abc")].notna().all().all()
    text = "name,code,2020,2021\nA,a,1,2\nB,b,2,\nC,c,3,6\nSource: none,,,\n"
    filled = ttrie.impute(pd.read_csv(io.StringIO(text)), **FIT)
    np.testing.assert_allclose(filled["2021"], [2, 4, 6, np.nan], rtol=1e-7)


def test_numbers_that_look_long_draw_a_warning_whose_remedy_works():
    site, year = np.divmod(np.arange(24), 8)
    frame = pd.DataFrame({"site": site, "year": 2000 + year, "value": HOLED["a"].to_numpy() / 4})
    with pytest.warns(UserWarning, match=r"long table.*set_index\(\['site', 'year'\]\)") as caught:
        ttrie.impute(frame, **FIT)
    assert caught[0].filename == __file__
    filled = ttrie.impute(frame.set_index(["site", "year"]), **FIT)
    np.testing.assert_allclose(filled["value"], TRUTH["a"] / 4, rtol=1e-7)


def test_numbers_held_as_text_are_pointed_out():
    frame = HOLED.reset_index().assign(d="1,5").astype({"d": str})
    with pytest.warns(UserWarning, match="'d' holds numbers as text"):
        assert ttrie.impute(frame, **FIT)["d"].equals(frame["d"])
