"""Long tables go in by label, and predictions come out by label."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ttrie
from ttrie.plugin import Iterate

FIT = {"rank": 1, "solver": "rcg-quotient"}
CITIES = {"Rome": 2.0, "Oslo": 1.0, "Zürich": 3.0}
DAYS = pd.to_datetime(["2024-03-01", "2024-01-15", "2024-02-01", "2023-12-31"])
DOSES = [10.0, 0.1, 2.0]


@pytest.fixture(scope="module")
def truth():
    rows = itertools.product(CITIES, DAYS, DOSES)
    frame = pd.DataFrame(rows, columns=["city", "day", "dose"])
    return frame.assign(y=frame.city.map(CITIES) * frame.day.dt.month * (1 + frame.dose))


@pytest.fixture(scope="module")
def tensor(truth):
    observations = ttrie.Observations.from_table(truth.iloc[np.arange(36) % 4 > 0])
    return ttrie.complete(observations, **FIT).tensor


def test_labels_are_sorted_and_numbers_and_dates_are_ordered(truth):
    observations = ttrie.Observations.from_table(truth, value="y", modes=["dose", "city", "day"])
    labels = observations.labels
    assert list(labels) == ["dose", "city", "day"]
    assert labels["dose"].tolist() == [0.1, 2, 10]
    assert labels["city"].tolist() == ["Oslo", "Rome", "Zürich"]
    assert np.array_equal(labels["day"], DAYS.sort_values())
    for column, name in zip(observations.indices.T, labels):
        assert np.array_equal(labels[name][column], truth[name])


def test_the_solver_learns_which_modes_are_ordered(truth):
    class Spy:
        def iterate(self, problem):
            told.append(problem.ordered)
            yield Iterate(problem.start(), 0.0)

    told = []
    size = pd.Categorical(truth.city, ["Zürich", "Rome", "Oslo", "unused"], ordered=True)
    observations = ttrie.Observations.from_table(truth.assign(size=size), value="y")
    ttrie.complete(observations, rank=1, solver=Spy())
    assert told == [(False, True, True, True)]
    assert observations.labels["size"].tolist() == ["Zürich", "Rome", "Oslo"]


def test_prediction_by_label_recovers_hidden_rows(truth, tensor):
    shuffled = truth.sample(frac=1, random_state=0)[["y", "dose", "city", "day"]]
    np.testing.assert_allclose(tensor.predict(shuffled), shuffled.y, rtol=1e-7)
    np.testing.assert_allclose(
        tensor.predict({"city": ["Oslo", "Rome"]}, day="2024-03-01", dose=2), [9, 18], rtol=1e-7
    )
    assert tensor.predict(truth.iloc[:0]).shape == (0,)


@pytest.mark.parametrize(
    "day",
    [
        "1 Feb 2024",
        20240201,
        "45323",
        "01/02/2024",  # 2 January is no label, which settles the order
        datetime.date(2024, 2, 1),
        np.datetime64("2024-02-01T00:00:00.000000000"),
        pd.Timestamp("2024-02-01 01:00", tz="Europe/Rome"),
        pd.Period("2024-02"),
    ],
)
def test_a_date_in_any_type(tensor, day):
    assert tensor.predict(city="Oslo", day=day, dose=np.float32(0.1)) == pytest.approx(2.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"city": ["Oslo", "Bergen"]}, "row 1 .*'Bergen' is not a label that mode 'city'"),
        ({"city": "oslo"}, "did you mean 'Oslo'"),
        ({"day": "2024-02-02"}, "'2024-02-02' is not a label that mode 'day'"),
        ({"day": ["2024-02-01", "soon"]}, "row 1 .*'soon'"),
        ({"day": np.datetime64("2024-02-01T00:00:01")}, "'2024-02-01T00:00:01'"),
        ({"dose": 2.5}, "'2.5' is not a label that mode 'dose'"),
        ({"dose": [2, None]}, "row 1 .* has no label"),
        ({"dose": [2, 2], "city": ["Oslo"]}, "one length"),
        ({"town": "Oslo"}, "no mode 'town'"),
    ],
)
def test_an_unseen_label_is_named(tensor, change, message):
    with pytest.raises(ValueError, match=message):
        tensor.predict(**{"city": "Oslo", "day": "2024-02-01", "dose": 2} | change)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.set_index(["city", "day"]),
        lambda frame: frame.set_index(["city", "day", "dose"]).y,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"city": "category", "dose": "category"}),
        lambda frame: frame.assign(day=frame.day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_records(index=False),
        pa.Table.from_pandas,
    ],
)
def test_every_kind_of_table_gives_the_same_observations(truth, convert):
    holed = truth.assign(y=truth.y.where(truth.index != 5))
    expected, found = (ttrie.Observations.from_table(t) for t in (holed, convert(holed)))
    assert len(found) == 35
    assert np.array_equal(found.indices, expected.indices)
    assert np.array_equal(found.values, expected.values)
    assert all(map(np.array_equal, found.labels.values(), expected.labels.values()))


def test_a_row_without_a_value_still_gives_its_label_a_slice():
    table = {"a": ["x", "y"], "b": [1, 2], "v": [1.0, None]}
    assert ttrie.Observations.from_table(table).shape == (2, 2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"value": "sales"}, "no column 'sales'; it has 'a', 'b', 'v'"),
        ({}, {"modes": ["a", "v"]}, "must differ"),
        ({}, {"modes": ["a"]}, "two or more columns"),
        ({}, {"value": "a"}, "row 0 .*'x' in column 'a' is not a number"),
        ({"b": [1, np.nan]}, {}, "row 1 .*'b' has no label"),
        ({"a": ["x", None]}, {}, "row 1 .*'a' has no label"),
        ({"v": [np.nan, np.inf]}, {}, "row 1 .*infinite"),
        ({"v": [np.nan, np.nan]}, {}, "no samples"),
    ],
)
def test_bad_tables(change, options, message):
    table = {"a": ["x", "y"], "b": [1, 2], "v": [1.0, 2.0]} | change
    for form in (table, pd.DataFrame(table)):
        with pytest.raises(ValueError, match=message):
            ttrie.Observations.from_table(form, **options)


def test_labels_follow_the_caller_through_a_reordered_train():
    cores = [np.array([[[1.0], [2.0], [3.0]]]), np.array([[[10.0], [100.0]]])]
    tensor = ttrie.TensorTrain(cores, modes=[1, 0], labels={"a": ["p", "q"], "b": [7, 5, 6]})
    assert tensor.round(1).predict(a="q", b=5) == pytest.approx(200)
    with pytest.raises(ValueError, match=r"lengths \(2, 3\)"):
        ttrie.TensorTrain(cores, modes=[1, 0], labels={"b": [7, 5, 6], "a": ["p", "q"]})
