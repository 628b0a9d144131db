"""A table as people save it gives the same entries as a clean one."""

import gzip
import unicodedata

import numpy as np
import pytest

from tests.data.reading import entries, notes_of, read_bytes, refusal
from ttrie._data.containers.contents import densified

CLEAN = """\
station,day,hour,load
Zürich,2024-01-02,1,1234.5
Genève,2024-01-13,2,-0.25
New York,2024-02-03,3,
Zürich,2024-01-13,1,17
"""
EXPECTED = [
    ("Zürich", "2024-01-02", "1", 1234.5),
    ("Genève", "2024-01-13", "2", -0.25),
    ("New York", "2024-02-03", "3", None),
    ("Zürich", "2024-01-13", "1", 17.0),
]
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")


@pytest.fixture(autouse=True, params=["csv", "arrow"])
def splitter(request, monkeypatch):
    """Run each test again with blocks so small that Arrow reads what it can, as in a large file."""
    if request.param == "arrow":
        scale = 100 if request.node.originalname.startswith("test_long") else 1
        monkeypatch.setattr("ttrie._data.files.text.rows._BLOCK_ROWS", scale)
        monkeypatch.setattr("ttrie._data.files.text.rows._ARROW_CHARACTERS", 40 * scale)


def each_line(change, text=CLEAN):
    return "".join(change(number, line) + "\n" for number, line in enumerate(text.splitlines()))


def with_dates(*dates):
    text = CLEAN.replace(",", ";")
    for old, new in zip(("2024-01-02", "2024-01-13", "2024-02-03"), dates):
        text = text.replace(old, new)
    return text


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "dos": CLEAN.encode("cp850") + b"\x1a",
    "stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": CLEAN.replace("ü", unicodedata.normalize("NFD", "ü"), 1),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "blank rows": "\n \n" + CLEAN.replace("\nNew", "\n\n  \n,,,\nNew") + ",,,\n\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("\nZ", "\n\xa0Z"),
    "quotes": each_line(lambda _, line: '"' + line.replace(",", '", "') + '"'),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs, trimmed": CLEAN.replace(",", "\t").replace("\t\n", "\n")
    + "New York\t2024-02-03\t3\t1\n",
    "bars": CLEAN.replace(",", "|"),
    "markdown": each_line(
        lambda n, line: f"| {line.replace(',', ' | ')} |" + "\n|---|---|---|--:|" * (n == 0)
    ),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   ").replace("New York", '"New York"'),
    "decimal commas": EUROPEAN,
    "decimal commas, no header": EUROPEAN.split("\n", 1)[1],
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "swiss thousands": CLEAN.replace("1234", "1’234"),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "minus sign": CLEAN.replace("-0.25", "−0.25"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03").replace("-0.25", "-2.5D-1"),
    "whole numbers with a point": CLEAN.replace(",1,", ",1.0,", 1),
    "padded hours": CLEAN.replace(",1,", ",01,", 1),
    "no header": BODY,
    "title": "Load, by station\n\n" + CLEAN,
    "title, padded": "Load by station,,,\n,,,\n" + CLEAN,
    "title, no header": "Load by station\n" + BODY,
    "title with commas": "Load, kW, by station\nAs of May 3, 2024\n" + EUROPEAN,
    "export details": "Exported,2024-03-01,,\nStation,all,,\nYear,2024,,\n" + CLEAN,
    "comments": "# made by hand, quickly\n" + CLEAN.replace("\nNew", "\n# moved\nNew"),
    "commented header": "# " + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "units": f"{HEADER}\n,,h,kW\n{BODY}",
    "group names": f"Where,When,,What\n{CLEAN}",
    "repeated header": CLEAN.replace("\nNew", f"\n{HEADER}\nNew"),
    "totals": CLEAN + "Total,,7,1251.25\n",
    "totals in every column": CLEAN + "Total,Total,All,1251.25\n",
    "footnote with a comma": CLEAN + "Source: the operator, 2024\n",
    "database output": CLEAN.replace(",", " | ").replace("load", "load\n---+---") + "(4 rows)\n",
    "footnote": CLEAN + "\nSource: the operator\n",
    "footnote, padded": CLEAN + ",,,\nSource: the operator,,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty first column": each_line(lambda _, line: "," + line),
    "pandas index": each_line(lambda n, line: f"{n - 1 if n else ''},{line}"),
    "R row names": each_line(lambda n, line: f'"{n}",{line}' if n else line),
    "remarks": each_line(lambda n, line: line + (",remark", ",", ",checked", ",", ",")[n]),
    "day first": with_dates("02/01/2024", "13/01/2024", "03/02/2024"),
    "month first": with_dates("1/2/24", "1/13/24", "2/3/24"),
    "dots": with_dates("2.1.2024", "13.1.2024", "3.2.2024"),
    "year first": with_dates("2024/1/2", "2024/01/13", "2024年2月3日"),
    "month names": with_dates("2 Jan 2024", "January 13th, 2024", "03-Feb-24"),
    "other languages": with_dates("2. Januar 2024", "13 de enero de 2024", "3 févr. 2024"),
    "midnights": with_dates("2024-01-02 00:00", "1/13/2024 12:00:00 AM", "2024-02-03T01:00+01:00"),
    **{
        f"hole as {spelling}": CLEAN.replace(",\n", f",{spelling}\n")
        for spelling in ("NA", "n/a", "#N/A", " NaN ", "null", "None", "-", "?", "#DIV/0!", '""')
    },
}


@pytest.mark.parametrize("form", SAME)
def test_same_entries_as_the_clean_table(tmp_path, form):
    contents = read_bytes(tmp_path, SAME[form])
    assert entries(contents)[: 4 if form == "tabs, trimmed" else None] == EXPECTED
    assert contents.labels.ordered == (False, True, True)
    if "no header" not in form:
        assert contents.labels.names == ("station", "day", "hour")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1250", ["Łódź", "Kraków"]),
        ("cp1250", ["Plzeň", "Třebíč"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp1252", ["São Paulo", "Málaga"]),
        ("cp1252", ["Århus", "Tromsø"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("cp1254", ["İzmir", "Eskişehir", "Muğla", "Aydın"]),
        ("gbk", ["北京", "上海", "杭州", "广州"]),
        ("gbk", ["痉父滴从"]),
        ("cp932", ["東京", "さいたま"]),
        ("cp949", ["서울", "부산", "대구"]),
    ],
)
def test_code_pages_are_guessed_aloud(tmp_path, page, names):
    data = "".join(f"{name},1,0.5\n" for name in names).encode(page)
    assert [row[0] for row in entries(read_bytes(tmp_path, data))] == names
    assert "--encoding" in notes_of(tmp_path, data)


def test_a_given_encoding_overrules_the_guess(tmp_path):
    data = "Győr,1,0.5\n".encode("cp1250")
    assert entries(read_bytes(tmp_path, data, encoding="cp1250"))[0][0] == "Győr"
    assert "row 2" in refusal(tmp_path, b"a,1,1\n" + data, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("Oslo,1,0.5\noslo.,2,0.5\n", "row 2: 'oslo.' and 'Oslo' count as two labels"),
        ("1,a,0.5\n2,a,0.5\n3,a,0.5\n1O,a,0.5\n", "row 4: '1O' is no number"),
        ("1,2,3,\n2,2,1,\n", "column 4 is empty, so column 3 is the value"),
    ],
)
def test_a_likely_slip_draws_a_note(tmp_path, text, remark):
    assert remark in notes_of(tmp_path, text)


def test_a_clean_table_draws_no_note(tmp_path):
    assert notes_of(tmp_path, CLEAN) == notes_of(tmp_path, BODY) == ""


@pytest.mark.parametrize(
    ("text", "cause", "flag", "option", "first"),
    [
        (
            "a,01/02/2024,1\nb,03/02/2024,2\n",
            "row 1: '01/02/2024' could be 2024-02-01 or 2024-01-02",
            "--date-order",
            {"date_order": "mdy"},
            ("a", "2024-01-02", 1),
        ),
        (
            "a;x;1.234\nb;y;987\n",
            "row 1: '1.234' could mean 1234 or 1.234",
            "--decimal",
            {"decimal": ","},
            ("a", "x", 1234),
        ),
        (
            "a\tx\t1,234\nb\ty\t5,678\n",
            "row 1: '1,234' could mean",
            "--decimal",
            {"decimal": ","},
            ("a", "x", 1.234),
        ),
        (
            "u,v,k\n1.5,2.5,a\n3.5,4.5,b\n",
            "the last column, 'k', holds",
            "--value",
            {"value": "U"},
            ("2.5", "a", 1.5),
        ),
        (
            "k,l,v\na,x,broken\nb,y,2\nb,x,3\n",
            "row 2: 'broken' in column 'v' is not a number",
            "--missing",
            {"missing": ("broken",)},
            ("a", "x", None),
        ),
        (
            "k,note,l,v\na,,x,1\nb,hm,y,2\n",
            "row 2: column 'note' has no label",
            "--modes",
            {"modes": ("l", "k")},
            ("x", "a", 1),
        ),
        ("a:x:1\nb:y:2\n", "0 columns of labels", "--separator", {"separator": ":"}, ("a", "x", 1)),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(tmp_path, text, cause, flag, option, first):
    message = refusal(tmp_path, text)
    assert cause in message and flag in message
    assert entries(read_bytes(tmp_path, text, **option))[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("17", "17,5"), "row 5: found 5 cells"),
        (CLEAN.replace("2024-01-13,2,-0.25", "2"), "row 3: found 2 cells"),
        (CLEAN.replace("2024-01-13,2,", "2,"), "row 3: found 3 cells"),
        (CLEAN.replace("\nNew", "\nstray\nNew"), "row 4: found 1 cell"),
        (CLEAN.replace("Genève", '"Genève'), "row 3: a cell opens"),
        (CLEAN.replace("Genève", '"Genève').replace("New", '"New'), "row 3: a cell opens"),
        (CLEAN + "3", "row 6: found 1 cell"),
        (CLEAN.replace("1234.5", "about 3"), "row 2: 'about 3'"),
        (BODY.replace("1234.5", "about 3"), "row 1: 'about 3'"),
        (CLEAN.replace("17", "1_7"), "row 5: '1_7'"),
        (CLEAN.replace("17", "1e999"), "row 5: the value is infinite"),
        (CLEAN.replace("17", '"1,7"'), "row 5: '1,7' does not have '.' as its decimal mark"),
        (CLEAN.replace("17", "$17").replace("-0.25", "3€"), "row 5: '$17' is in another unit"),
        (CLEAN.replace(",2,", ",NA,"), "row 3: column 'hour' has no label"),
        (CLEAN.replace("Zürich", "", 1), "row 2: column 'station' has no label"),
        (with_dates("13/01/2024", "01/14/2024", "1/1/2024"), "row 3: '01/14/2024' does not put"),
        (HEADER, "no rows of data"),
        ("\ufeff \n", "is empty"),
        ("i,j,v\n1,1,\n1,2,\n", "no known values"),
        (bytes(range(256)) * 4, "neither text nor"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_broken_table_is_refused_with_its_row(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


def test_long_table_whose_decimal_mark_is_settled_far_down(tmp_path):
    text = "a;x;1.234\n" * 2500 + "b;y;0,5\n" + "b;x;2.345\n" * 1500
    values = read_bytes(tmp_path, text).values
    assert np.array_equal(values, [1234] * 2500 + [0.5] + [2345] * 1500)


def test_long_table_has_its_rows_counted_across_blocks(tmp_path):
    assert "row 2503: 'x'" in refusal(tmp_path, "i,j,v\n\n" + "1,2,0.5\n" * 2500 + "1,2,x\n")


@pytest.mark.parametrize(
    ("cells", "labels", "ordered"),
    [
        (["NA", "DE", "None"], ["DE", "NA", "None"], False),
        (["10", "9", "-1"], ["-1", "9", "10"], True),
        (["007", "7", "8"], ["007", "7", "8"], False),
        (["10115", "01067"], ["01067", "10115"], True),
        (["1D1", "1E1"], ["1D1", "1E1"], False),
        (["none", "1", "2"], ["1", "2", "none"], False),
        (["1.1", "1.9", "1.10"], ["1.1", "1.10", "1.9"], False),
        (["9007199254740993", "9007199254740992"], ["9007199254740992", "9007199254740993"], True),
        (["1" * 20, "1" * 19 + "2"], ["1" * 20, "1" * 19 + "2"], False),
        (["1:30 PM", "9:00", "09:00:00"], ["09:00:00", "13:30:00"], True),
        (["Feb-24", "2023-12", "Jan 2024"], ["2023-12-01", "2024-01-01", "2024-02-01"], True),
        (["Total", "North"], ["North", "Total"], False),
        (["#1", "#2"], ["#1", "#2"], False),
        (["'=1+1", "=1+1", "'tis"], ["'tis", "=1+1"], False),
    ],
)
def test_labels_keep_their_identity_and_order(tmp_path, cells, labels, ordered):
    contents = read_bytes(tmp_path, "k,l,v\n" + "".join(f"{cell},x,0.5\n" for cell in cells))
    assert [row[0] for row in entries(contents, sort=True)] == labels
    assert contents.labels.ordered[0] == ordered


def test_a_first_row_with_a_hole_is_data(tmp_path):
    for header in ("", "k,l,v\n"):
        assert entries(read_bytes(tmp_path, header + "a,x,\nb,y,1.5\nc,z,2\n"))[0] == (
            "a",
            "x",
            None,
        )


def test_headers_made_of_numbers(tmp_path):
    rows = [f"{city},{fruit},{n}.5" for n in range(4) for city in "ab" for fruit in "xy"]
    for header in ("0,1,2", "city,fruit,2024", "city,fruit,0", "city,fruit,Na", "a,x,v"):
        assert len(read_bytes(tmp_path, "\n".join([header, *rows])).values) == len(rows)
    assert len(read_bytes(tmp_path, "0,1,2\n1,1,3\n1,0,4\n").values) == 3


def test_a_column_of_row_numbers_is_no_mode(tmp_path):
    text = "id,i,j,v\n" + "".join(f"{n},{n % 5},{n // 5},0.5\n" for n in range(30))
    assert read_bytes(tmp_path, text).labels.names == ("i", "j")
    assert "'id' differs in every row" in notes_of(tmp_path, text)
    assert read_bytes(tmp_path, text, modes=("id", "j")).labels.shape == (30, 6)


def test_a_second_measurement_is_no_mode_but_a_grid_of_fractions_is(tmp_path):
    noise = np.random.default_rng(0).integers(30, size=600) / 10
    text = "".join(f"{n % 20},{n // 20},{noise[n]},0.5\n" for n in range(600))
    assert read_bytes(tmp_path, text).labels.shape == (20, 30)
    assert "seems to be a measurement" in notes_of(tmp_path, text)
    text = "".join(f"{n % 4},{n // 4 % 5},{n // 20 / 10},0.5\n" for n in range(600) if noise[n] < 1)
    assert read_bytes(tmp_path, text).labels.shape == (4, 5, 30)


def test_bare_fractions_are_a_matrix(tmp_path):
    matrix = np.random.default_rng(0).random((8, 4)).round(3)
    for hole in (0.5, np.nan):
        matrix[3, 1] = hole
        contents = read_bytes(tmp_path, "\n".join(map(",".join, matrix.astype(str))))
        np.testing.assert_array_equal(densified(contents).values, matrix)


def test_long_run_of_holes_at_the_top(tmp_path):
    contents = read_bytes(tmp_path, "1,2,3,\n" * 900 + "1,2,4,0.5\n")
    assert entries(contents)[-2:] == [("1", "2", "3", None), ("1", "2", "4", 0.5)]


def test_one_column_proves_the_decimal_comma_of_another(tmp_path):
    for gap in "\t ":
        text = "0,5 1,5 1,125\n1,5 2,5 2,250\n".replace(" ", gap)
        assert entries(read_bytes(tmp_path, text))[0] == ("0.5", "1.5", 1.125)


def test_missing_matches_a_number_in_any_spelling(tmp_path):
    contents = read_bytes(tmp_path, "a;x;-999,0\nb;x;-999\nb;y;1,5\n", missing=("-999",))
    assert [row[-1] for row in entries(contents)] == [None, None, 1.5]
