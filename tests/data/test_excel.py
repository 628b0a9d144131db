"""Workbooks against openpyxl: the table in a sheet, and copies that differ only in its holes."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill

from tests.data.filling import random_case, write_filled
from tests.data.reading import entries, read_bytes, read_file, refusal
from ttrie._data.containers.layout.added_rows import with_every_row
from ttrie._data.files.excel import workbook

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

SHEET = "xl/worksheets/sheet1.xml"
YEARS = [["city", 2021, 2022, 2023], ["Bern", 1, 2, 3], ["Oslo", 2, None, 6], ["Rome", 3, 6, None]]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, change, part=SHEET):
    """Change a part as another program would have written it."""
    parts = members(path)
    changed = change(parts[part].decode())
    assert changed != parts[part].decode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (parts | {part: changed}).items():
            archive.writestr(name, data)
    return path


def rows_of(path, **options):
    return [list(row) for row in openpyxl.load_workbook(path, **options).worksheets[0].values]


def everything(sheet):
    cells = {
        cell.coordinate: (cell.value, cell.data_type, cell.style_id, cell.comment)
        for row in sheet
        for cell in row
    }
    return cells, sheet.merged_cells, sheet.freeze_panes, sheet.column_dimensions["A"].width


@pytest.mark.parametrize("seed", range(16))
def test_a_copy_differs_only_in_its_holes(tmp_path, seed):
    rng, truth, holes = random_case(seed, order=2)
    truth, holes = np.vstack([truth + 0.25, truth / 3]), np.vstack([holes, ~holes])
    top, left = int(rng.integers(3, 6)), int(rng.integers(1, 30))
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.cell(1, left, "Readings & <notes>").font = Font(bold=True)
    sheet.merge_cells(start_row=1, end_row=1, start_column=left, end_column=left + 2)
    for k, name in enumerate(["time", "remark", *"abcde"[: truth.shape[1]]]):
        sheet.cell(top, left + k, name)
    for n, row in enumerate(truth, top + 1):
        sheet.cell(n, left, datetime.datetime(2024, 5, 1) + datetime.timedelta(hours=6 * n))
        sheet.cell(n, left + 1, ["=1+1", "007", "#N/A", "é\n<c/>"][n % 4]).data_type = "s"
        for k, value in enumerate(row, left + 2):
            is_hole = holes[n - top - 1, k - left - 2]
            cell = sheet.cell(
                n, k, [None, "NA", "#N/A", -999][rng.integers(4)] if is_hole else value
            )
            if rng.random() < 0.5:
                cell.number_format, cell.fill = "0.0", PatternFill("solid", "FFFF00")
    sheet.cell(top + 1, left + 2).comment = Comment("checked", "A")
    sheet.freeze_panes, sheet.column_dimensions["A"].width = "B2", 31
    chart = LineChart()
    chart.add_data(Reference(sheet, left + 2, top, left + 2, top + 2))
    book.create_sheet("plot").add_chart(chart)
    book.save(tmp_path / "a.xlsx")

    contents = read_file(tmp_path / "a.xlsx", missing=("-999",))
    np.testing.assert_allclose(contents.values, np.where(holes, np.nan, truth).T.ravel(), 1e-15)
    write_filled(contents, truth.T.ravel(), tmp_path / "b.xlsx")
    expected = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    for n, k in np.argwhere(holes).tolist():
        expected.cell(top + 1 + n, left + 2 + k).value = float(truth[n, k])
    assert everything(openpyxl.load_workbook(tmp_path / "b.xlsx").active) == everything(expected)
    before, after = (members(tmp_path / name) | {SHEET: b""} for name in ("a.xlsx", "b.xlsx"))
    assert list(after.items()) == list(before.items())


def with_prefix(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize(
    "change",
    [
        with_prefix,
        lambda xml: xml.replace('"', "'").replace("><", " >\n<").replace("/ >", "/>"),
        lambda xml: re.sub(r' r="(\d+|[AB]\d)"', "", xml),
        lambda xml: re.sub(r'dimension ref="[^"]*"', 'dimension ref="A1"', xml),
        lambda xml: xml.replace('<c r="D3"', '<!-- <c r="C3"/> --><c r="C3"></c><c r="D3"'),
        lambda xml: xml.replace(
            "</sheetData>", '<row r="1048576"><c r="XFD1048576"/></row></sheetData>'
        ),
        lambda xml: f'<?xml version="1.0" encoding="UTF-16"?>{xml}'.encode("utf-16"),
    ],
    ids=["prefix", "quotes", "no places", "wrong size", "comment", "far format", "UTF-16"],
)
def test_sheets_as_other_programs_write_them(tmp_path, change):
    source = rewrite(save(tmp_path / "a.xlsx", data=YEARS), change)
    write_filled(read_file(source), 4, tmp_path / "b.xlsx", interval=True)
    sheet = openpyxl.load_workbook(tmp_path / "b.xlsx", read_only=True).active
    assert [row[:4] + row[6:] for row in sheet.iter_rows(1, 4, 1, 10, values_only=True)] == [
        ("city", 2021, 2022, 2023, "2022_low", "2022_high", "2023_low", "2023_high"),
        ("Bern", 1, 2, 3, 2, 2, 3, 3),
        ("Oslo", 2, 4, 6, 3, 6, 6, 6),
        ("Rome", 3, 6, 4, 6, 6, 3, 6),
    ]
    assert sheet.max_column == 10
    sheet.parent.close()


@pytest.mark.parametrize("empty", ["", '<row r="3" s="0" customFormat="1"/>'])
def test_an_empty_row_of_a_bare_matrix_is_filled(tmp_path, empty):
    rows = np.outer(np.arange(1.5, 9), [1.1, 2.3, 3.7]).tolist()
    source = save(tmp_path / "a.xlsx", data=rows)
    rewrite(source, lambda xml: re.sub(r'<row r="3".*?</row>', empty, xml))
    write_filled(read_file(source, layout="wide"), 7, tmp_path / "b.xlsx")
    np.testing.assert_allclose(rows_of(tmp_path / "b.xlsx"), [*rows[:2], [7] * 3, *rows[3:]])


def test_formulas_and_their_results_are_kept(tmp_path):
    rows = [[*row, f"=SUM(B{n}:D{n})"] for n, row in enumerate(YEARS, 1)]
    rows[0][-1], rows[1][2], rows[3][3] = "all", "=B2*2", "=NA()"
    source = save(tmp_path / "a.xlsx", data=[*rows, ["Europe", "=SUM(B2:B4)", "=SUM(C2:C4)"]])
    rewrite(source, lambda xml: re.sub(r"(B2\*2</f>)<v ?/>", r"\1<v>2</v>", xml))
    rewrite(source, lambda xml: xml.replace(' fullCalcOnLoad="1"', ""), "xl/workbook.xml")
    with pytest.warns(UserWarning, match="left out column E, row 5"):
        contents = read_file(source)
    np.testing.assert_array_equal(contents.values, [1, 2, 3, 2, np.nan, 6, 3, 6, np.nan])
    before, _ = write_filled(contents, 4, tmp_path / "b.xlsx")
    assert "leaves 1 hole unfilled, from D4" in before and "keep their old results" in before
    expected = rows_of(source)
    expected[2][2] = 4
    assert rows_of(tmp_path / "b.xlsx") == expected
    assert rows_of(tmp_path / "b.xlsx", data_only=True)[1][2] == 2
    assert members(tmp_path / "b.xlsx")["xl/workbook.xml"].count(b'fullCalcOnLoad="1"') == 1


def test_formulas_after_nothing_but_labels_are_the_values(tmp_path):
    rows = [[site, year, month, "=7.5"] for site in "ab" for year in (1, 2) for month in (3, 4)]
    source = save(tmp_path / "a.xlsx", data=[["site", "x", "y", "v"], *rows])
    rewrite(source, lambda xml: re.sub("<v ?/>", "<v>7.5</v>", xml))
    assert read_file(source).values.tolist() == [7.5] * 8


def test_notes_beside_the_table_are_left_out_but_a_spacer_is_bridged(tmp_path):
    rows = [[f"s{n}", None, n + 0.5, n / 3, None if n == 2 else n / 7] for n in range(1, 9)]
    rows = [["site", None, "u", "v", "w", None, "Mean of u"], [*rows[0], None, 5.5], *rows[1:]]
    source = save(tmp_path / "a.xlsx", data=rows)
    with pytest.warns(UserWarning, match="left out column G"):
        contents = read_file(source)
    assert contents.labels.axes[1].values.tolist() == ["u", "v", "w"]
    write_filled(contents, 4, tmp_path / "b.xlsx", interval=True)
    header, _, filled, *_ = rows_of(tmp_path / "b.xlsx")
    assert header[6:8] == ["Mean of u", "u_low"] and filled[4] == 4


def test_merged_labels_hold_for_each_of_their_rows(tmp_path):
    index = pd.MultiIndex.from_product([["a", "b"], [2021, 2022, 2023]], names=["site", "year"])
    frame = pd.DataFrame({"v": [1.5, 2, 3, 3, None, 6]}, index)
    frame.to_excel(tmp_path / "a.xlsx")
    contents = read_file(tmp_path / "a.xlsx")
    assert entries(contents)[3:] == [("b", "2021", 3), ("b", "2022", None), ("b", "2023", 6)]
    write_filled(contents, 4, tmp_path / "b.xlsx")
    assert pd.read_excel(tmp_path / "b.xlsx", index_col=[0, 1]).equals(frame.fillna(4))


def test_numbers_held_as_text_are_read_and_stay_text(tmp_path):
    rows = [["a", "b", "v"], ["x", "p", "1,5"], ["x", "q", 1.234], ["y", "p", None]]
    contents = read_file(save(tmp_path / "a.xlsx", data=rows))
    np.testing.assert_array_equal(contents.values, [1.5, 1.234, np.nan])
    write_filled(contents, 2.5, tmp_path / "b.xlsx")
    assert [row[2] for row in rows_of(tmp_path / "b.xlsx")] == ["v", "1,5", 1.234, 2.5]


def test_a_date_and_a_clock_make_one_time(tmp_path):
    times = pd.date_range("2024-02-28", periods=12, freq="6h")
    rows = [[t.date(), t.time(), n + 0.5, None if n == 3 else n * 2.5] for n, t in enumerate(times)]
    contents = read_file(save(tmp_path / "a.xlsx", data=[["Date", "Time", "CO", "NO2"], *rows]))
    np.testing.assert_array_equal(contents.labels.axes[0].values, times)


def test_choosing_a_sheet(tmp_path):
    doubled = [YEARS[0], *([row[0], *(v and 2 * v for v in row[1:])] for row in YEARS[1:])]
    source = save(tmp_path / "a.xlsx", About=[["Version", 2]], Rain=YEARS, Snow=doubled, Empty=[])
    with pytest.warns(UserWarning, match="using sheet 'Rain' of 'About', 'Rain', 'Snow'"):
        assert read_file(source).values[0] == 1
    assert read_file(source, sheet="snow").values[0] == read_file(source, sheet="3").values[0] == 2
    for sheet, message in (("Hail", "no sheet 'Hail'; it has 'About'"), ("Empty", "is empty")):
        with pytest.raises(ValueError, match=message):
            read_file(source, sheet=sheet)
    assert "leave out --sheet" in refusal(tmp_path, "a,b,v\n1,1,1\n", sheet="Rain")


def test_a_new_workbook_keeps_text_as_text(tmp_path):
    names = ["=cmd()", "#REF!", "007", "a\x1bb"]
    lines = [
        f"{name},{2**60 + 1},{day},0.1" for name in names for day in ("1850-01-01", "2024-01-01")
    ]
    contents = read_bytes(tmp_path, "\n".join(["=name,id,day,v", *lines]), modes=("1", "2", "3"))
    write_filled(contents, 0, tmp_path / "b.xlsx", interval=True)
    sheet = openpyxl.load_workbook(tmp_path / "b.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], *sheet["B"])} == {"s"}
    assert list(sheet.values)[:3] == [
        ("=name", "id", "day", "v", "v_low", "v_high"),
        ("=cmd()", str(2**60 + 1), "1850-01-01", 0.1, 0.1, 0.1),
        ("=cmd()", str(2**60 + 1), datetime.datetime(2024, 1, 1), 0.1, 0.1, 0.1),
    ]


def test_what_a_workbook_cannot_hold_is_said_before_the_fit(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((1024, 1024), "f4"))
    with pytest.raises(ValueError, match="do not fit Excel's 1,048,576 rows"):
        write_filled(read_file(tmp_path / "a.npy"), 0, tmp_path / "b.xlsx")

    rows = [[site, day, site * day + 0.5, day / 3] for site in (1, 2, 3) for day in (1, 2, 3, 4)]
    source = save(tmp_path / "a.xlsx", data=[["site", "day", "u", "v"], *rows[1:]])
    longer = with_every_row(read_file(source, modes=("site", "day"), layout="wide"))
    assert "without the input's other sheets" in write_filled(longer, 1, tmp_path / "b.xlsx")[0]

    macros = "application/vnd.ms-excel.sheet.macroEnabled.main"
    rewrite(
        source,
        lambda xml: re.sub(r'application[^"]*sheet\.main', macros, xml),
        "[Content_Types].xml",
    )
    with pytest.raises(ValueError, match=r"end it in \.xlsm"):
        write_filled(read_file(source), 0, tmp_path / "b.xlsx")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + " " * 10**6, "unpacks to 1.02 MB, past the limit of 1 MB"),
        (lambda xml: xml[:-30], "damaged"),
        (lambda xml: xml.replace('r="B2"', 'r="E2"'), "out of order"),
        (lambda xml: xml.replace('<row r="4"', '<row r="99999999999"'), "row 99,999,999,999"),
        (lambda xml: xml.replace("<v>6</v>", "<v>six</v>"), "damaged"),
    ],
)
def test_unusable_workbooks(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr(workbook, "_MAX_UNPACKED_BYTES", 10**6)
    source = rewrite(save(tmp_path / "a.xlsx", data=YEARS), change)
    assert message in refusal(tmp_path, source.read_bytes(), "b.xlsx")
