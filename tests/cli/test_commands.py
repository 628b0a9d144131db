"""The five commands, from files to files."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import ttrie

# value = city × day × hour, of rank 1, with holes at 20 and 12.5
TABLE = """\
city,day,hour,sales
Oslo,2024-01-01,8,1
Oslo,2024-01-01,9,2.5
Oslo,2024-01-13,8,4
Oslo,2024-01-13,9,10
Zürich,2024-01-01,8,5
Zürich,2024-01-01,9,
Zürich,2024-01-13,8,NA
Zürich,2024-01-13,9,50
"""
TRUTH = np.einsum("i,j,k->ijk", [1, 5.0], [1, 4], [1, 2.5])
HOLED = np.where(np.isin(TRUTH, [12.5, 20]), np.nan, TRUTH)
FIT = "--rank 1 --solver rcg-quotient"
EXAMPLES = Path(__file__).parents[2] / "examples"


def put(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))


def rows_of(text, separator=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))


@pytest.fixture
def model(run):
    put("t.csv", TABLE)
    outcome = run(f"complete t.csv -o m.npz {FIT}")
    assert outcome.status == 0 and outcome.err == "" and "converged" in outcome.out


def save_as(name):
    coords = {"city": ["Oslo", "Zürich"], "day": pd.to_datetime(["2024-01-01", "2024-01-13"])}
    array = xr.DataArray(HOLED, coords | {"hour": [8, 9]}, name="sales")
    lines = "".join(
        f"{i + 1} {j + 1} {k + 1} {v}\n" for (i, j, k), v in np.ndenumerate(HOLED) if v == v
    )
    {
        ".csv": lambda: put(name, TABLE),
        ".tsv": lambda: put(name, TABLE.replace(",", "\t")),
        ".parquet": lambda: array.to_dataframe().reset_index().to_parquet(name),
        ".xlsx": lambda: array.to_dataframe().to_excel(name),
        ".npy": lambda: np.save(name, HOLED),
        ".mat": lambda: scipy.io.savemat(name, {"sales": HOLED}),
        ".nc": lambda: array.to_netcdf(name),
        ".tns": lambda: put(name, lines),
        ".sptensor": lambda: put(name, "sptensor\n3\n2 2 2\n6\n" + lines),
    }[Path(name).suffix]()


def values_in(name):
    return {
        ".csv": lambda: pd.read_csv(name).iloc[:, -1],
        ".tsv": lambda: pd.read_csv(name, sep="\t").iloc[:, -1],
        ".parquet": lambda: pd.read_parquet(name).iloc[:, -1],
        ".xlsx": lambda: pd.read_excel(name).iloc[:, -1],
        ".npy": lambda: np.load(name),
        ".mat": lambda: scipy.io.loadmat(name)[scipy.io.whosmat(name)[0][0]],
        ".nc": lambda: xr.load_dataarray(name),
        ".tns": lambda: np.loadtxt(name)[:, -1],
        ".sptensor": lambda: np.loadtxt(name, skiprows=4)[:, -1],
    }[Path(name).suffix]()


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "parquet", "xlsx", "npy", "mat", "nc", "tns", "sptensor"]
)
def test_every_format_in_and_out(run, suffix):
    save_as(f"t.{suffix}")
    assert run(f"complete t.{suffix} -o m.npz {FIT}").status == 0
    np.testing.assert_allclose(ttrie.load("m.npz").full(), TRUTH, rtol=1e-7)
    save_as("other.csv")
    for source, target in (("t." + suffix, suffix), ("t." + suffix, "csv"), ("other.csv", suffix)):
        assert "2 holes" in run(f"impute {source} -o out.{target} {FIT}").out
        filled = np.reshape(np.asarray(values_in(f"out.{target}")), TRUTH.shape)
        np.testing.assert_allclose(filled, TRUTH, rtol=1e-7)
        assert np.array_equal(filled[HOLED > 0], TRUTH[HOLED > 0])


def test_impute_changes_nothing_but_the_holes(run):
    text = TABLE.replace(",", ";").replace(".", ",").replace("2024-01-13", "13.01.2024")
    text = text.replace("2024-01-01", "01.01.2024").replace(";50", ";50,00")
    text = f"Sales by city\n\n{text}Total;;;72,5\n".replace("\n", "\r\n")
    for encoding in ("cp1252", "utf-16", "utf-8-sig"):
        put("t.csv", text, encoding)
        assert run(f"impute t.csv -o out.csv {FIT}").status == 0
        assert Path("out.csv").read_bytes()[:4] == Path("t.csv").read_bytes()[:4]
        lines = Path("out.csv").read_bytes().decode(encoding).split("\r\n")
        changed = [(a, b) for a, b in zip(text.split("\r\n"), lines, strict=True) if a != b]
        assert [b.rpartition(";")[0] for _, b in changed] == [
            a.rpartition(";")[0] for a, _ in changed
        ]
        assert "." not in "".join(cells := [b.rpartition(";")[2] for _, b in changed])
        assert [float(cell.replace(",", ".")) for cell in cells] == pytest.approx([12.5, 20])


def test_absent_rows_are_added_on_request(run):
    put("t.csv", TABLE.replace("Zürich,2024-01-01,9,\n", "").replace("NA", "20"))
    assert "--add-rows" in run(f"impute t.csv -o out.csv {FIT}").err
    assert len(values_in("out.csv")) == 7
    outcome = run(f"impute t.csv -o - --add-rows {FIT}")
    assert [float(row[-1]) for row in rows_of(outcome.out)[1:]] == pytest.approx(TRUTH.ravel())


def test_value_and_missing(run):
    frame = pd.read_csv(io.StringIO(TABLE)).fillna(-9e9)
    frame[["sales", "city", "day", "hour"]].to_csv("t.csv")
    assert run(f"complete t.csv -o m.npz --value Sales --missing -9e9 {FIT}").status == 0
    np.testing.assert_allclose(ttrie.load("m.npz").full(), TRUTH, rtol=1e-7)


@pytest.mark.parametrize(
    ("queries", "header"),
    [
        ("city,day,hour\nZürich,2024-01-01,9\nOslo,2024-01-13,8\n", "city,day,hour,sales"),
        ("Zürich,2024-01-01,9\nOslo,2024-01-13,8\n", "city,day,hour,sales"),
        ("a,b,c\nZürich,2024-01-01,9\nOslo,2024-01-13,8\n", "a,b,c,sales"),
        (
            "HOUR;id;Day;City\n9,0;q;01.01.24;Zürich\n\n08;r;13.01.24;Oslo\n",
            "HOUR,id,Day,City,sales",
        ),
        ("city,day,hour,sales\nZürich,1/1/2024,9,\nOslo,1/13/2024,8\n", "city,day,hour,sales"),
        (
            "city,day,hour,sales\nZürich,2024-01-01,9,\nOslo,2024-01-13,8,5\n",
            "city,day,hour,sales,predicted_sales",
        ),
    ],
)
def test_predict_writes_the_query_rows_with_a_value(run, model, queries, header):
    put("q.csv", queries)
    outcome = run("predict m.npz q.csv")
    names, *rows = rows_of(outcome.out)
    assert names == header.split(",")
    assert [float(row[-1]) for row in rows] == pytest.approx([12.5, 4])
    assert "Zürich" in rows[0] and "Oslo" in rows[1]
    assert ("relative error 0.2 on the 1 value" in outcome.err) == ("predicted" in header)
    assert run("predict m.npz q.csv -o p.csv").out == ""
    assert Path("p.csv").read_text("utf-8") == outcome.out


def test_queries_of_words_alone(run):
    put("t.csv", "k,l,v\na,x,1\na,y,2\nb,x,3\n")
    run(f"complete t.csv -o m.npz {FIT}")
    for header in ("", "k,l\n", "from,to\n"):
        put("q.csv", header + "b,y\na,x\n")
        rows = rows_of(run("predict m.npz q.csv").out)
        assert [float(row[-1]) for row in rows[1:]] == pytest.approx([6, 1])


@pytest.mark.parametrize(
    ("source", "query"), [("t.npy", "1,0,1"), ("t.tns", "2,1,2"), ("t.mat", "2,1,2")]
)
def test_indices_count_as_in_the_source(run, source, query):
    save_as(source)
    run(f"complete {source} -o m.npz {FIT}")
    put("q.csv", query)
    put("q.tns", "2 1 2\n")
    np.save("q.npy", [[int(index) for index in query.split(",")]])
    for name in ("q.csv", "q.tns", "q.npy"):
        assert float(rows_of(run(f"predict m.npz {name}").out)[1][-1]) == pytest.approx(12.5)


def test_parquet_queries(run, model):
    save_as("q.parquet")
    rows = rows_of(run("predict m.npz q.parquet").out)
    assert rows[6][:4] == ["Zürich", "2024-01-01", "9", ""]
    assert [float(row[-1]) for row in rows[1:]] == pytest.approx(TRUTH.ravel())


@pytest.mark.parametrize("label", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " \t=1+1"])
def test_a_label_never_becomes_a_formula(run, label):
    text = TABLE.replace("Oslo", label).replace("city", "=city").replace(",8,", ",-8,")
    put("t.csv", text)
    run(f"complete t.csv -o m.npz {FIT}")
    for command in ("predict m.npz t.csv", f"impute t.csv {FIT}", f"impute t.csv --add-rows {FIT}"):
        assert run(f"{command} -o out.csv").status == 0
        rows = rows_of(Path("out.csv").read_text("utf-8"))
        assert rows[0][0] == "'=city" and rows[1][0] == "'" + label.strip() and rows[1][2] == "-8"
        assert run("predict m.npz out.csv").status == 0  # the guard reads back as the label


def test_info_and_solvers(run, model):
    text = run("info m.npz").out
    for fact in ("version 1", "2 x 2 x 2", "1, 1, 1, 1", "sales", "'Zürich'", "to 2024-01-13"):
        assert fact in text
    assert run("solvers").out.split() == ttrie.available_solvers()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("complete bad.csv -o out.npz", "bad.csv, row 5: '1O' in column 'sales' is not a number"),
        ("impute bad.csv -o out.csv", "bad.csv, row 5"),
        ("predict m.npz q.csv -o out.csv", "q.csv, row 9: 'Bern' is not a label"),
        ("predict m.npz q.csv", "q.csv, row 9: 'Bern' is not a label"),
        ("predict m.npz huge.tns", "huge.tns, row 1"),
        ("predict m.npz t.csv --modes a,b,c", "t.csv has no column 'a'"),
        ("predict m.npz t.csv -o out.npy", "predict writes CSV"),
        ("complete huge.tns -o out.npz", "8 PB"),
        ("impute wide.tns -o out.npy", "wide.tns: filling every entry"),
        ("complete none.csv -o out.npz", "none.csv: No such file"),
        ("complete m.npz -o out.npz", "a fitted model, not data"),
        ("info t.csv", "t.csv is not a ttrie model"),
        ("complete t.csv -o out.npz --solver best", "rcg-quotient"),
        ("complete t.csv -o out.npz --solver rcg-quotient", "give --rank"),
        ("complete t.csv -o out.npz --rank 0", "--rank: expected 1 or more"),
        ("complete t.csv -o out.npz --rank 9,9", "impossible at bond 1"),
        ("complete t.csv -o out.npz --encoding klingon", "no known text encoding"),
        ("complete t.csv -o out.csv", "use ttrie impute"),
        ("complete t.csv", "required: -o"),
        ("impute t.csv -o out.ods", "cannot tell a format"),
        ("impute t.csv -o nowhere/out.csv", "folder does not exist"),
        ("impute t.csv -o .", "is a folder"),
        ("impute t.csv -o ./t.csv", "never replaced"),
        ("impute t.csv -o soft.csv", "never replaced"),
        ("impute hard.csv -o t.csv", "never replaced"),
        ("predict m.npz t.csv -o t.csv", "never replaced"),
        ("predict m.npz t.csv -o m.npz", "never replaced"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, model, line, message):
    put("bad.csv", "A title that draws a note\n" + TABLE.replace(",4\n", ",1O\n"))
    put("q.csv", TABLE.replace("Zürich,2024-01-13,9", "Bern,2024-01-13,9"))
    put("huge.tns", f"{10**15} 1 1 1\n")
    put("wide.tns", f"{10**6} {10**6} 1 1\n")
    put("out.csv", "old")
    os.symlink("t.csv", "soft.csv")
    os.link("t.csv", "hard.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(line)
    assert outcome.status != 0 and outcome.out == ""
    assert outcome.err.startswith("ttrie: error: ") and outcome.err.count("\n") == 1
    assert message in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interrupted_fit_writes_nothing(run, monkeypatch):
    def interrupt(*given):
        calls.append(1)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return ttrie.Status.RUNNING

    calls = []
    put("t.csv", TABLE)
    monkeypatch.setattr("ttrie._solving.driver.reason_to_stop", interrupt)
    assert run(f"complete t.csv -o m.npz {FIT}").status == 130
    assert os.listdir() == ["t.csv"]


def test_a_real_process_with_pipes_and_an_ascii_locale(model):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "ttrie", "predict", "m.npz", "-"],
        input="Zürich,2024-01-01,9\n".encode("utf-16"),
        capture_output=True,
        env=os.environ | ascii_only,
        check=True,
    )
    row = rows_of(done.stdout.decode())[1]
    assert row[0] == "Zürich" and float(row[-1]) == pytest.approx(12.5) and done.stderr == b""


def test_the_example_table(run):
    assert (
        run(
            "complete -o m.npz --rank 2 --solver rcg-quotient", str(EXAMPLES / "bike_hires.csv")
        ).status
        == 0
    )
    outcome = run("predict m.npz -o p.csv", str(EXAMPLES / "bike_hires_held_out.csv"))
    table = pd.read_csv("p.csv")
    error = np.linalg.norm(table.predicted_hires - table.hires) / np.linalg.norm(table.hires)
    assert error < 0.1 and f"relative error {error:.3g} on the {len(table)} values" in outcome.err
