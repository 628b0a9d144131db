"""The commands on wide tables, and the flags for bounds, masks, intervals and absent rows."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ttrie
from tests.data import wide_samples as samples
from tests.data.wide_samples import as_csv, labelled, times

FIT = "--rank 1 --solver rcg-quotient"
TRUTH = pd.DataFrame(np.outer(np.arange(1.0, 13), [1, 10, -2]), columns=list("abc"))
HOLED = TRUTH.mask(np.arange(36).reshape(12, 3) % 7 == 3)
TABLE = labelled(HOLED, time=times(12))


def put(name, frame, **options):
    Path(name).write_text(as_csv(frame, **options))


def table_in(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture
def model(run):
    put("t.csv", TABLE)
    assert run(f"complete t.csv -o m.npz {FIT}").status == 0


def test_impute_fills_the_holes_and_says_how_it_read_the_file(run):
    put("t.csv", TABLE)
    outcome = run(f"impute t.csv -o out.csv {FIT}")
    assert outcome.out.splitlines()[0] == (
        "Read t.csv as a wide table of time (12) x variable (3); values in 3 columns: 'a', 'b', 'c'"
    )
    np.testing.assert_allclose(pd.read_csv("out.csv")[list("abc")], TRUTH, rtol=1e-7)
    piped = run(f"impute t.csv -o - {FIT}")
    assert piped.out == Path("out.csv").read_text() and "read t.csv as a wide" in piped.err


@pytest.mark.parametrize("sample", [samples.air_quality, samples.stations, samples.indicators])
def test_a_filled_copy_differs_only_in_its_holes(run, sample):
    Path("t.csv").write_bytes((text := sample()).encode())
    assert run(f"impute t.csv -o out.csv --missing -200 --max-iter 5 {FIT}").status == 0
    separator = ";" if ";" in text else ","
    lines = zip(text.split("\n"), Path("out.csv").read_bytes().decode().split("\n"), strict=True)
    pairs = (zip(a.split(separator), b.split(separator), strict=True) for a, b in lines)
    changed = [(old, new) for row in pairs for old, new in row if old != new]
    assert changed and {old for old, _ in changed} <= {"-200", "NA", '""'}
    assert all(("," in new) == (separator == ";") for _, new in changed)
    assert "0 holes" in run(f"impute out.csv -o again.csv --missing -200 {FIT}").out


def test_a_file_without_empty_values_has_its_marker_pointed_out(run):
    Path("t.csv").write_text(samples.air_quality())
    assert "pass --missing -200" in run("impute t.csv -o out.csv").err


def test_predict_answers_each_column_of_a_wide_file(run, model):
    outcome = run("predict m.npz t.csv")
    answer = table_in(outcome.out)
    pd.testing.assert_frame_equal(answer.iloc[:, :4], pd.read_csv("t.csv"))
    np.testing.assert_allclose(answer[[f"predicted_{n}" for n in "abc"]], TRUTH, rtol=1e-7)
    assert "on the 31 values" in outcome.err


@pytest.mark.parametrize(
    ("queries", "expected"),
    [
        ("time\n2024-01-30 01:00\n2024-01-30 00:00\n", {"a": [2, 1], "b": [20, 10], "c": [-4, -2]}),
        ("2024-01-30 01:00\n", {"a": [2], "b": [20], "c": [-4]}),
        ("C;Time\n;30.01.2024 02:00\n", {"C": [-6]}),
        ("time,variable\n2024-01-30 02:00,b\n", {"value": [30]}),
    ],
)
def test_predict_takes_times_alone_or_some_columns_or_long_rows(run, model, queries, expected):
    Path("q.csv").write_text(queries)
    answer = table_in(run("predict m.npz q.csv").out).select_dtypes("number")
    pd.testing.assert_frame_equal(answer, pd.DataFrame(expected, dtype=float), check_dtype=False)


@pytest.mark.parametrize(
    "text",
    [samples.air_quality(), samples.stations(), samples.indicators(2), as_csv(TABLE, header=False)],
    ids=["date and clock", "stations", "years", "no header"],
)
def test_predict_agrees_with_impute(run, text):
    Path("t.csv").write_text(text)
    options = f"--missing -200 --max-iter 5 {FIT}"
    run(f"complete t.csv -o m.npz {options}")
    run(f"impute t.csv -o out.npy {options}")
    model = ttrie.load("m.npz").full()
    answer = table_in(run("predict m.npz t.csv --missing -200").out).iloc[:, -model.shape[-1] :]
    assert answer.columns[0].startswith("predicted_")
    np.testing.assert_allclose(np.sort(answer.to_numpy(), None), np.sort(model, None))
    assert 0 < np.isclose(np.load("out.npy"), model).sum() < model.size


def test_bounds_for_all_columns_or_for_one(run):
    put("t.csv", TABLE)
    bounds = "--min -5e0 --max B=35 --max 1e9"
    expected = TRUTH.clip(lower=-5).clip(upper=[np.inf, 35, np.inf], axis=1)
    filled = table_in(run(f"impute t.csv -o - {bounds} {FIT}").out)[list("abc")]
    np.testing.assert_allclose(filled, HOLED.fillna(expected), rtol=1e-7)
    run(f"complete t.csv -o m.npz {bounds} {FIT}")
    np.testing.assert_allclose(table_in(run("predict m.npz t.csv").out).iloc[:, 4:], expected)


def test_intervals_are_added_as_columns_that_a_second_run_passes_through(run):
    table = labelled(samples.readings(60, "ab"), time=times(60))
    put("t.csv", table, sep=";", decimal=",")
    assert run("impute t.csv -o out.csv --interval 0.9 --max-iter 4").status == 0
    filled = pd.read_csv("out.csv", sep=";", decimal=",")
    assert list(filled) == ["time", "a", "b", "a_low", "a_high", "b_low", "b_high"]
    for name in "ab":
        low, fill, high = (filled[name + end] for end in ("_low", "", "_high"))
        assert ((low < fill) & (fill < high)).equals(table[name].isna())
        assert ((low == fill) & (fill == high)).equals(table[name].notna())
    assert "variable (2)" in run("impute out.csv -o again.csv").out


def test_predict_gives_the_intervals_of_the_saved_model(run):
    put("t.csv", labelled(samples.readings(60, "ab"), time=times(60)))
    run("complete t.csv -o m.npz --max-iter 4")
    outcome = run("predict m.npz t.csv --interval 0.5")
    for side, end in zip(("low", "high"), ttrie.load("m.npz").interval(0.5)):
        answer = table_in(outcome.out)[[f"predicted_a_{side}", f"predicted_b_{side}"]]
        np.testing.assert_allclose(answer, end.full())
    assert "of them lie in their intervals" in outcome.err


def test_the_warning_on_a_marker_names_the_flag(run):
    values = samples.readings(60, "ab")
    put("t.csv", labelled(values.fillna({"a": -999}), time=times(60)))
    assert "pass --missing -999;" in run("impute t.csv -o out.csv --max-iter 2").err


def test_the_commands_in_the_manual_run(run):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "examples", "examples")
    lines = re.findall(r"^\$ ttrie (.*)", (root / "docs/cli.md").read_text("utf-8"), re.MULTILINE)
    assert lines
    for line in lines:
        assert run(line + ("" if line.startswith("predict") else " --max-iter 2")).status == 0


def test_cells_that_do_not_exist_stay_empty(run):
    table = labelled(
        pd.concat([HOLED, HOLED * np.nan, 2 * TRUTH], ignore_index=True),
        shop=np.repeat(list("PQR"), 12),
        time=np.tile(times(12), 3),
    )
    put("t.csv", table.assign(open=np.where(table["shop"] == "Q", "no", "yes")))
    outcome = run(f"impute t.csv -o out.csv --where open {FIT}")
    assert "5 holes" in outcome.out and outcome.err == ""
    filled = pd.read_csv("out.csv")[list("abc")]
    np.testing.assert_allclose(filled, pd.concat([TRUTH, TRUTH * np.nan, 2 * TRUTH]), rtol=1e-7)
    warned = run(f"impute t.csv -o out.csv {FIT}").err
    assert "--where" in warned and "where=" not in warned and "Warning" not in warned


@pytest.mark.parametrize("step", ["h", "D", "MS", "ME", "B"])
def test_added_rows_cover_an_outage(run, step):
    whole = labelled(samples.readings(30, "ab", share=0), time=times(30, step)).assign(site="P")
    put("wide.csv", whole.drop([6, 7]))
    put("long.csv", whole.drop([6, 7]).drop(columns="site").melt("time"))
    wide = table_in(run(f"impute wide.csv -o - --add-rows {FIT}").out)
    assert list(pd.to_datetime(wide["time"])) == list(whole["time"])
    assert list(wide) == list(whole) and not wide.isna().any().any()
    np.testing.assert_array_equal(wide[["a", "b"]].drop([6, 7]), whole[["a", "b"]].drop([6, 7]))
    long = run(f"impute long.csv -o - --add-rows {FIT}")
    assert len(table_in(long.out)) == 60 and "added 2 steps" in long.err


def test_added_rows_spell_a_time_in_its_own_columns(run):
    whole = pd.read_csv(io.StringIO(samples.stations()))
    put("t.csv", whole[whole["hour"] != 7].drop(40))
    filled = table_in(run(f"impute t.csv -o - --add-rows --max-iter 5 {FIT}").out)
    kept = ["year", "month", "day", "hour", "station", "RAIN"]
    pd.testing.assert_frame_equal(filled[kept], whole[kept])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("impute t.csv -o o.csv --wide --long", "not allowed with"),
        ("impute t.csv -o o.csv --min x", "expected a number"),
        ("impute t.csv -o o.csv --min 3 --max 2", "--min must not pass --max"),
        ("impute t.csv -o o.csv --max d=2", "choose from 'a', 'b', 'c'"),
        ("impute t.csv -o o.csv --interval 90", "as in 0.9"),
        (f"impute t.csv -o o.csv --interval 0.9 {FIT}", "--solver auto"),
        ("predict m.npz t.csv --interval 0.9", "m.npz: this train carries no spread"),
        ("impute t.csv -o o.csv --where sea", "no column 'sea'"),
    ],
)
def test_a_wrong_flag_takes_one_line(run, model, line, message):
    outcome = run(line)
    assert outcome.status and message in outcome.err and outcome.err.count("\n") == 1
    assert not Path("o.csv").exists()
