"""Seeded property tests: what is written is read back, and noise is refused in one line."""

import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from tests.data.reading import entries, read_bytes
from ttrie._data.labels.spelling.cells import clean, guarded
from ttrie._data.labels.spelling.dates import parse_dates
from ttrie._data.labels.spelling.numbers import NumberColumn

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],  # shrinking a failure takes minutes
)
pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

finite = st.floats(allow_nan=False, allow_infinity=False)
words = st.text("abéЖ京 ,;\t|\"'=#", max_size=6).map(lambda text: f"q{text}z")
rows = st.tuples(words, st.integers(-50, 50), st.none() | finite)


@seeded
@given(
    rows=st.lists(rows, max_size=12),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from([[], [["k", "n", "v"]], [["A title"], [], ["k", "n", "v"]]]),
)
def test_any_table_is_read_back(tmp_path, rows, separator, decimal, encoding, line_end, above):
    rows = [*rows, ("last", 1, 0.5)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows(above)
    writer.writerows((k, n, "" if v is None else repr(v).replace(".", decimal)) for k, n, v in rows)
    named = {"encoding": encoding} if encoding == "gb18030" else {}
    contents = read_bytes(tmp_path, text.getvalue().encode(encoding), **named)
    assert entries(contents) == [(k, str(n), v) for k, n, v in rows]


@seeded
@given(data=st.data(), order=st.integers(2, 5), sptensor=st.booleans())
def test_any_coordinate_file_is_read_back(tmp_path, data, order, sptensor):
    index = st.tuples(*[st.integers(1, 2**31 - 1)] * order)
    listed = data.draw(st.lists(st.tuples(index, finite), min_size=1, max_size=8))
    gap = data.draw(st.sampled_from([" ", "\t", "   "]))
    filler = data.draw(st.sampled_from(["\n", "\r\n", " # why\n", "\n\n# 1 2 3\n"]))
    header = ["sptensor", str(order), gap.join([str(2**31 - 1)] * order), str(len(listed))]
    lines = [gap.join(map(repr, (*index, value))) for index, value in listed]
    contents = read_bytes(tmp_path, filler.join(header * sptensor + lines), "t.tns")
    assert entries(contents) == [(*map(str, index), value) for index, value in listed]


CELLS = ["1", " 2 ", "-0.5", "1.234", "1,5", "+3", "1e3", "NA", "", "nan(1)", "0x1", "\ufeffa"]
CELLS += ['"4"', ' "5"', '"6', '7"', '"8" ', '"a\nb"', '""']
PIECES = [*'0123456789,;\t\n\n\n" .-/:#eE', "NA", "sptensor", "1e999", "\r", "\0", "é", "9" * 30]


@seeded
@given(
    data=st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=60).map("".join),
    name=st.sampled_from(["t.csv", "t.tns"]),
)
def test_noise_is_read_or_refused_by_name(tmp_path, data, name):
    try:
        contents = read_bytes(tmp_path, data, name)
    except ValueError as error:
        assert str(error).startswith(name) and "\n" not in str(error)
    else:
        assert (contents.indices >= 0).all() and (contents.indices < contents.labels.shape).all()
        assert not np.isinf(contents.values).any()


@settings(seeded, max_examples=200)
@given(
    lines=st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), max_size=6),
    separator=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    size=st.integers(1, 40),
)
def test_arrow_changes_no_outcome(tmp_path, monkeypatch, lines, separator, line_end, size):
    def outcome(characters):
        monkeypatch.setattr("ttrie._data.files.text.rows._ARROW_CHARACTERS", characters)
        try:
            return entries(read_bytes(tmp_path, text, separator=separator, header_row=1))
        except ValueError as error:
            return str(error)

    monkeypatch.setattr("ttrie._data.files.text.rows._BLOCK_ROWS", 1)
    text = line_end.join(map(separator.join, ["klv", ["a", "b", "1"], *lines]))
    assert outcome(size) == outcome(10**6)


@seeded
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
)
def test_grouped_numbers(cents, marks):
    column = NumberColumn()
    column.add([f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents])
    assert column.finish(";", str)[0].tolist() == [n / 100 for n in cents]


@seeded
@given(
    days=st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2067, 1, 1)), min_size=1),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%A, %B %d, %Y", "%F"]),
)
def test_dates_are_read_right_or_not_at_all(days, form):
    try:
        found = parse_dates([day.strftime(form) for day in days], None, str)
    except ValueError as error:
        assert "--date-order" in str(error) and "/" in form and all(d.day <= 12 for d in days)
    else:
        assert found.tolist() == days


@seeded
@given(st.text("='+-@ \ta1", max_size=5))
def test_a_guarded_cell_is_inert_and_reads_back(cell):
    assert not guarded(cell).lstrip().startswith(tuple("=+-@"))
    assert clean(guarded(cell)) == clean(cell)
