"""Which columns of a text table become modes and values, and which only pass through."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.data import wide_samples as samples
from tests.data.reading import notes_of, read_bytes, refusal
from tests.data.wide_samples import as_csv, labelled, readings, times
from ttrie._data.containers.contents import densified

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

ABC = readings(40, "abc")
LAST_HOLED = readings(40, "abc", share=0).assign(c=ABC["c"])
PLACES = {"station": np.repeat(list("PQRS"), 10), "time": np.tile(times(10), 4)}
STAMPS = times(40, "30min").strftime("%Y%m%d%H%M")
NAMES = [f"s{n}" for n in range(40)]
SERIES = {"time": 40, "variable": 3}
BY_STATION = {"station": 4, "time": 10, "variable": 3}


def sizes(contents):
    return dict(zip(contents.labels.names, contents.labels.shape))


LAYOUTS = {
    "time": (labelled(ABC, time=times(40)), SERIES),
    "newest first": (labelled(ABC, time=times(40)[::-1]), SERIES),
    "holes in the last column alone": (labelled(LAST_HOLED, time=times(40)), SERIES),
    "the same in whole numbers": (labelled(LAST_HOLED.round(), time=times(40)), SERIES),
    "one series": (labelled(ABC[["a"]], time=times(40)), {"time": 40, "variable": 1}),
    "epoch seconds": (labelled(ABC, time=1_700_000_000 + 60 * np.arange(40)), SERIES),
    "two stamps": (labelled(ABC, time=STAMPS, time_end=STAMPS), SERIES),
    "depths": (labelled(ABC, depth=np.arange(40) / 4), {"depth": 40, "variable": 3}),
    "names": (labelled(ABC, sample=NAMES), {"sample": 40, "variable": 3}),
    "no labels, and readings that recur": (
        readings(2000, "abc", share=0).assign(c=readings(2000, "c")["c"]),
        {"row": 2000, "variable": 3},
    ),
    "no labels": (ABC, {"row": 40, "variable": 3}),
    "remarks": (labelled(ABC, time=times(40)).assign(flag=["ok", ""] * 20, unit=1), SERIES),
    "intervals of an earlier fill": (
        labelled(ABC, time=times(40)).assign(a_low=LAST_HOLED["a"], a_high=LAST_HOLED["b"]),
        SERIES,
    ),
    "t is a temperature": (
        labelled(readings(40, "t", 0.03, 0), **PLACES),
        {"station": 4, "time": 10},
    ),
    "stations": (labelled(ABC, **PLACES), BY_STATION),
    "stations, last holed": (labelled(LAST_HOLED.round(), **PLACES), BY_STATION),
    "stations with heights": (labelled(ABC, **PLACES, z=np.repeat([3, 9, 4, 1], 10)), BY_STATION),
    "stations with rows absent": (labelled(ABC, **PLACES).drop([3, 14, 15, 39]), BY_STATION),
    "numbered after the readings": (
        labelled(ABC, time=PLACES["time"]).assign(logger=np.repeat(range(4), 10)),
        {"time": 10, "logger": 4, "variable": 3},
    ),
    "numbered sensors": (labelled(ABC.set_axis([773, 767, 901], axis=1), time=times(40)), SERIES),
    "a column per day": (
        labelled(ABC.set_axis(["1/30/20", "1/31/20", "2/1/20"], axis=1), site=NAMES),
        {"site": 40, "time": 3},
    ),
    "years before their labels": (
        ABC.set_axis([2020, 2019, 2018], axis=1).assign(site=NAMES),
        {"site": 40, "year": 3},
    ),
    "a column per month": (
        labelled(ABC.set_axis(["Jan", "Feb", "Mar"], axis=1), year=range(1980, 2020)),
        {"year": 40, "month": 3},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    frame, expected = LAYOUTS[name]
    contents = read_bytes(tmp_path, as_csv(frame))
    assert sizes(contents) == expected
    holed = frame.iloc[:, contents.origin.values]
    assert holed.isna().sum().sum() == frame.isna().sum().sum()
    np.testing.assert_array_equal(contents.values, holed.to_numpy().T.ravel())


def test_date_and_dotted_clock_make_one_time(tmp_path):
    text = samples.air_quality()
    contents = read_bytes(tmp_path, text, missing=("-200",))
    assert list(contents.labels.axes[0].values) == list(times(40, start="2004-03-10 18:00"))
    expected = pd.read_csv(io.StringIO(text), sep=";", decimal=",", na_values=[-200])
    np.testing.assert_array_equal(densified(contents).values, expected.iloc[:40, 2:5])
    assert "most even steps" in notes_of(tmp_path, text)


def test_four_columns_make_one_time_and_the_rest_passes_through(tmp_path):
    contents = read_bytes(tmp_path, samples.stations())
    assert list(contents.labels.axes[0].values) == list(times(30))
    assert contents.origin.summary == (
        "a wide table of time (30, from 'year', 'month', 'day', 'hour') x station (3) x "
        "variable (3); values in 3 columns: 'PM2.5', 'NO', 'O3'; passed through: 'No', 'RAIN', 'wd'"
    )


def test_one_column_proves_the_thousands_of_another(tmp_path):
    text = "time;a;b\n2024-01-30;23,1;2.850\n2024-01-31;;3.210\n"
    np.testing.assert_array_equal(read_bytes(tmp_path, text).values, [23.1, np.nan, 2850, 3210])


def test_a_second_mm_is_the_minute(tmp_path):
    when = times(40, "10min")
    parts = {
        "YYYY": when.year,
        "MM": when.month,
        "DD": when.day,
        "hh": when.hour,
        "mm": when.minute,
    }
    contents = read_bytes(tmp_path, as_csv(labelled(ABC, **parts)))
    assert list(contents.labels.axes[0].values) == list(when)


def test_named_modes_are_not_merged(tmp_path):
    contents = read_bytes(
        tmp_path, samples.air_quality(), missing=("-200",), modes=("date", "time")
    )
    assert sizes(contents) == {"Date": 3, "Time": 24, "variable": 3}


def test_a_name_and_its_code_are_one_mode(tmp_path):
    assert sizes(read_bytes(tmp_path, samples.indicators())) == {"Country Name": 12, "year": 6}
    several = read_bytes(tmp_path, samples.indicators(3))
    assert sizes(several) == {"Country Name": 12, "Indicator Name": 3, "year": 6}


def test_an_empty_column_is_filled_only_between_neighbours(tmp_path):
    assert "'2020' has no value at all: filled" in notes_of(tmp_path, samples.indicators())
    text = as_csv(labelled(ABC.assign(b=np.nan), time=times(40)))
    assert "'b' has no value at all: left empty" in notes_of(tmp_path, text)
    assert list(read_bytes(tmp_path, text).labels.axes[1].values) == ["a", "c"]


def test_rows_without_any_reading_are_holes_even_at_the_ends(tmp_path):
    values = ABC.copy()
    values.iloc[[0, 1, 20, 39]] = np.nan
    for labels in ({"time": times(40)}, {"name": NAMES}, {"year": range(1980, 2020)}):
        flags = np.where(values["a"].isna(), "", "ok")
        contents = read_bytes(tmp_path, as_csv(labelled(values, **labels).assign(flag=flags)))
        np.testing.assert_array_equal(densified(contents).values, values)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"values": ("a", "c")}, {"station": 4, "time": 10, "variable": 2}),
        ({"values": ("b",)}, {"station": 4, "time": 10}),
        ({"modes": ("time", "station")}, {"time": 10, "station": 4, "variable": 3}),
        ({"modes": ("time",)}, {"time": 10, "variable": 3}),
    ],
)
def test_options_overrule_the_guess(tmp_path, options, expected):
    assert sizes(read_bytes(tmp_path, as_csv(labelled(ABC, **PLACES)), **options)) == expected


def test_wide_and_long_overrule_each_other(tmp_path):
    text = as_csv(labelled(LAST_HOLED[["b", "c"]], **PLACES))
    assert sizes(read_bytes(tmp_path, text)) == {"station": 4, "time": 10}
    assert sizes(read_bytes(tmp_path, text, layout="wide")) == BY_STATION | {"variable": 2}
    text = as_csv(labelled(LAST_HOLED.round(), time=times(40)))
    assert list(sizes(read_bytes(tmp_path, text, layout="long"))) == ["time", "a", "b"]


@pytest.mark.parametrize("rows", [12, 40, 150])
@pytest.mark.parametrize("shape", [(12, 12, 2), (8, 30, 5), (3, 8, 5, 12, 4)])
def test_a_sparse_sample_stays_long(tmp_path, shape, rows):
    rng = np.random.default_rng(rows)
    flat = np.sort(rng.choice(np.prod(shape), rows, replace=False))
    columns = dict(zip(["year", "dose", "depth", "x", "y"], np.unravel_index(flat, shape)))
    frame = pd.DataFrame(columns).assign(value=readings(rows, "v")["v"])
    assert read_bytes(tmp_path, as_csv(frame)).labels.names == tuple(columns)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (samples.sensors().replace("02:00:00,", "02:00:00,x", 1), {}, "row 4: 'x"),
        (samples.sensors(), {"values": ("a", "z")}, "no column 'z'"),
        (samples.sensors(), {"values": ("a", "b"), "layout": "long"}, "a long table has one"),
        (samples.sensors(), {"values": ("a",), "where": "a"}, "only one role"),
        (samples.stations(), {"where": "wd"}, "'NNW' in column 'wd' is neither true nor false"),
        ("a," * 100_001 + "\n" + "1," * 100_001, {}, "past the limit of 100,000"),
        ("1," * 6_000_000, {}, "more than the limit of 100,000 columns"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(tmp_path, text, options, message):
    assert message in refusal(tmp_path, text, **options)


def test_too_many_cells_are_refused_before_all_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("ttrie._limits.MAX_CELLS", 1000)
    assert "over 1,000 cells" in refusal(tmp_path, samples.sensors(3000) + '"never closed')
