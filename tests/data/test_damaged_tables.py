"""Seeded fuzzing: any table is refused in one line, or copied with only its holes changed.

For a long run, set TTRIE_FUZZ_CASES to the number of cases for each sample.
"""

import csv
import os
import random
from dataclasses import replace

import numpy as np
import pytest

from tests.data import wide_samples as samples
from tests.data.reading import read_bytes
from ttrie._data.containers.layout.added_rows import with_every_row, with_every_step
from ttrie._data.files import formats
from ttrie._data.files.queries import read_queries
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import SPREADSHEET_ERRORS, clean, is_missing
from ttrie._data.labels.spelling.numbers import parse_number

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote"),
]

CASES = int(os.environ.get("TTRIE_FUZZ_CASES", "25"))
FILL = 76543.25
SAMPLES = {
    "sensors": samples.sensors(12),
    "spaces": samples.sensors(12).replace(" ", "T").replace(",,", ",NA,").replace(",", "  "),
    "air quality": samples.air_quality(),
    "stations": samples.stations(),
    "indicators": samples.indicators(),
    "matrix": samples.as_csv(samples.readings(8, "abc"), header=False, sep="\t"),
    "long": "k,day,v\n" + "".join(f"{k},2024-01-1{n},{n or ''}\n" for k in "ab" for n in range(4)),
}
PIECES = [
    *',;\t|" \n\r\0#.-:0é',
    "",
    "",
    '""',
    "NA",
    "\n\n",
    "=1+1",
    "Total",
    "1e999",
    "-200",
    "inf",
]
PIECES += [
    "2024-02-30",
    "0001-01-01",
    "9999-12-31",
    "24:00",
    "1,5",
    "9" * 25,
    "5%",
    "#REF!",
    "\u2028",
]
OPTIONS = [{}] * 6 + [{"layout": "wide"}, {"layout": "long"}, {"values": ("3",)}, {"where": "3"}]
OPTIONS += [{"modes": ("1",)}, {"modes": ("2", "1")}, {"header_row": 0}, {"header_row": 2}]


def damaged(text, rng):
    rows = [line.split(separator := max(",;\t ", key=text.count)) for line in text.split("\n")]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = min(rng.randrange(len(rows)), rng.choice([rng.randrange(6), len(rows)]))
        row, piece = rows[at], rng.choice(PIECES)
        k = rng.randrange(len(row))
        match rng.randrange(9):
            case 0 | 1:
                row[k] = piece
            case 2:
                cut = rng.randint(0, len(row[k]))
                row[k] = row[k][:cut] + piece + row[k][cut:]
            case 3:
                rows[at] = row[: k + 1]
            case 4:
                rows.insert(rng.randrange(len(rows)), list(row))
            case 5:
                rows = rows[: at + 1] if rng.random() < 0.3 else rows[:at] + rows[at + 2 :] or [row]
            case 6:
                rows = [other[:k] + other[k + 1 :] or [""] for other in rows]
            case 7:
                rows[1:] = [[*other[:k], piece, *other[k + 1 :]] for other in rows[1:]]
            case 8:
                rng.shuffle(row if rng.random() < 0.5 else rows)
    return "\n".join(map(separator.join, rows))


def records(path, table):
    with open(path, encoding=table.file.encoding, errors="surrogateescape", newline="") as stream:
        lines, separator = list(stream), table.layout.separator
    lines[0] = lines[0].removeprefix("\ufeff")
    if separator == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def is_hole(text):
    number = parse_number(text)
    return (
        is_missing(text) or text.lower() in SPREADSHEET_ERRORS or (number and number.value == -200)
    )


def check_copy(contents, folder):
    filled = replace(contents, values=np.nan_to_num(contents.values, nan=FILL))
    formats.write(filled, folder / "copy.csv")
    before, after = (records(folder / n, contents.origin.table) for n in ("table.csv", "copy.csv"))
    fills = 0
    for old, new in zip(before, after, strict=True):
        old += [""] * (len(new) - len(old))
        for was, now in zip(map(clean, old), map(clean, new), strict=True):
            if was != now:
                assert is_hole(was) and parse_number(now).value == FILL
                fills += 1
    assert fills == np.isnan(contents.values).sum()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_table_is_copied_or_refused(tmp_path, name):
    copies = 0
    for case in range(CASES):
        rng = random.Random(f"{name} {case}")
        text, options = damaged(SAMPLES[name], rng), rng.choice(OPTIONS)
        data = text.encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "ignore")
        try:
            contents = read_bytes(tmp_path, data, missing=("-200",), **options)
            check_copy(contents, tmp_path)
            copies += 1
            read_queries(tmp_path / "table.csv", "table.csv", contents.labels, ReadOptions())
            formats.write(with_every_row(with_every_step(contents, "")), tmp_path / "more.csv")
        except Exception as error:
            is_refusal = type(error).__name__ in ("ValueError", "AmbiguousDatesError")
            if not (
                is_refusal
                and str(error).startswith(("table.csv", "column"))
                and "\n" not in str(error)
            ):
                error.add_note(f"case {case} with {options}: {data[:600]!r}")
                raise
    assert copies > CASES // 5
