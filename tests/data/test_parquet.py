"""Parquet against Arrow: which columns are values, and copies that differ only in the holes."""

import datetime
from decimal import Decimal

import dask
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.data.filling import random_case, write_filled
from tests.data.reading import entries, read_bytes, read_file
from ttrie._data.containers.layout.added_rows import with_every_row
from ttrie._data.files import parquet
from ttrie._data.labels.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

TRUTH = np.outer(np.arange(1, 7), np.arange(1, 6)) * 10
KINDS = [pa.float64(), pa.float32(), pa.int8(), pa.uint32(), pa.int64(), pa.decimal128(9, 2)]


def sales():
    site, year = np.indices(TRUTH.shape).reshape(2, -1)
    values = pd.array(TRUTH.ravel(), "Int64")
    values[13] = None
    return pd.DataFrame({"site": site, "year": 2020 + year, "sales": values})


def sensors():
    hours = pd.date_range("2024-03-01", periods=6, freq="h", tz="Europe/Rome")
    frame = pd.DataFrame(TRUTH + 0.5, hours, list("abcde"))
    return frame.mask(TRUTH == 120)


def storage(path):
    """What a footer says, apart from sizes and statistics."""
    footer = pq.read_metadata(path)
    groups = [footer.row_group(n) for n in range(footer.num_row_groups)]
    chunks = [groups[0].column(k) for k in range(footer.num_columns)]
    return (
        footer.metadata,
        footer.format_version,
        [(c.path, c.physical_type, str(c.logical_type)) for c in footer.schema],
        [(group.num_rows, group.sorting_columns) for group in groups],
        [(chunk.compression, chunk.has_dictionary_page) for chunk in chunks],
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_copy_differs_only_in_its_holes(tmp_path, seed):
    rng, truth, holes = random_case(seed, order=2)
    holes[0], holes[-1, 0] = False, True
    kind, (rows, columns) = KINDS[seed % 6], truth.shape
    known = truth + (2**52 + 1 if kind == pa.int64() else 0)
    marker = 0 if seed % 4 == 3 else None

    def table(values):
        values = values.astype(object)
        cells = {f"v{k}": pa.array(values[:, k].tolist(), kind) for k in range(columns)}
        others = {
            "id": pa.array([None, *range(2**63 + 1, 2**63 + rows)], pa.uint64()),
            "day": pa.array([datetime.date(2024, 1, 1 + n) for n in range(rows)]),
            "seen": pa.array(range(rows), pa.timestamp("ns", "Asia/Tokyo")),
            "tags": pa.array([[n, None] for n in range(rows)]),
            "unit": pa.array(["=mm"] * rows).dictionary_encode(),
            "price": pa.array([Decimal("0.10")] * rows),
        }
        return pa.table(others | cells, metadata={"made by": "survey"})

    options = {
        "compression": rng.choice(["zstd", "gzip", "none", "lz4"]),
        "row_group_size": int(rng.integers(1, 6)),
        "use_dictionary": bool(seed % 2),
        "store_schema": seed % 5 > 0,
        "use_deprecated_int96_timestamps": seed % 7 == 0,
        "use_compliant_nested_type": seed % 3 > 0,
        "store_decimal_as_integer": seed > 12,
        "sorting_columns": [pq.SortingColumn(1)],
    }
    pq.write_table(table(np.where(holes, marker, known)), tmp_path / "a.parquet", **options)
    pq.write_table(table(np.where(holes, truth, known)), tmp_path / "expected.parquet", **options)
    named = {"values": [f"v{k}" for k in range(columns)], "modes": ("day",), "missing": ("0",)}
    contents = read_file(tmp_path / "a.parquet", **named)
    before, _ = write_filled(contents, truth.T.ravel(), tmp_path / "b.parquet")
    assert ("whole numbers" in before) == pa.types.is_integer(kind) and "type" not in before
    found, expected = (pq.read_table(tmp_path / f"{name}.parquet") for name in ("b", "expected"))
    assert found.equals(expected, check_metadata=True)
    assert storage(tmp_path / "b.parquet") == storage(tmp_path / "a.parquet")


SAVERS = {
    "plain": lambda frame, path: frame.to_parquet(path),
    "index": lambda frame, path: frame.set_index("site").to_parquet(path),
    "index and column": lambda frame, path: frame.set_index("site", drop=False).to_parquet(path),
    "levels": lambda frame, path: frame.set_index(["site", "year"]).to_parquet(path),
    "row numbers": lambda frame, path: frame.sample(frac=1, random_state=0).to_parquet(path),
    "text": lambda frame, path: frame.astype({"sales": "string"}).to_parquet(path),
    "partition": lambda frame, path: frame.to_parquet(path, partition_cols=["year"]),
    "partitions": lambda frame, path: frame.to_parquet(path, partition_cols=["site", "year"]),
    "partition and column": lambda frame, path: (
        pl.from_pandas(frame)
        .select("site", "sales", "year")
        .write_parquet(path, partition_by="year")
    ),
}


@pytest.mark.parametrize("saver", SAVERS)
def test_the_value_is_found_wherever_the_labels_are(tmp_path, saver):
    SAVERS[saver](sales(), path := tmp_path / "a.parquet")
    contents = read_file(path)
    assert (contents.labels.names, contents.labels.value_name) == (("site", "year"), "sales")
    rows = sales().astype(object).replace({pd.NA: None}).to_numpy()
    assert entries(contents, sort=True) == [(str(site), str(year), v) for site, year, v in rows]
    if not parquet.suits_workers(path, "a", ReadOptions()):
        assert saver == "index and column"
        return
    with dask.config.set(scheduler="sync"):
        lazy = parquet.read_parquet_lazily(path, "a", ReadOptions())
        assert lazy.labels.names == ("site", "year")
        assert lazy.values.sum().compute() == TRUTH.sum() - 120


@pytest.mark.parametrize("saver", ["index", "levels", "row numbers"])
def test_pandas_reads_the_copy_as_it_read_the_source(tmp_path, saver):
    SAVERS[saver](sales(), tmp_path / "a.parquet")
    write_filled(read_file(tmp_path / "a.parquet"), 119.8, tmp_path / "b.parquet")
    expected = pd.read_parquet(tmp_path / "a.parquet").fillna(120)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b.parquet"), expected)


def test_a_partition_is_not_the_value_even_if_nothing_else_can_be(tmp_path):
    labels = sales().astype({"site": str, "sales": str}).assign(sales=lambda f: "n" + f.site)
    labels.to_parquet(tmp_path / "a", partition_cols=["year"])
    with pytest.raises(ValueError, match="--value"):
        read_file(tmp_path / "a")


def test_a_folder_is_copied_as_a_folder_or_as_one_file(tmp_path):
    frame = sales().assign(site=lambda frame: "0/" + frame.site.astype(str))
    frame.to_parquet(tmp_path / "a", partition_cols=["site"])
    (tmp_path / "a" / "_SUCCESS").touch()
    contents = read_file(tmp_path / "a")
    write_filled(contents, 120, tmp_path / "b")
    old, new = (
        [p.relative_to(f) for p in sorted(f.rglob("*.parquet"))] for f in tmp_path.iterdir()
    )
    assert old == new
    expected = pd.read_parquet(tmp_path / "a").fillna({"sales": 120})
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b"), expected)
    before, _ = write_filled(contents, 120, tmp_path / "b.parquet")
    assert "one file" in before
    assert pd.read_parquet(tmp_path / "b.parquet").to_dict() == expected.to_dict()


def test_parts_of_a_folder_may_differ_in_their_types(tmp_path):
    for code, values in {"01067": [None, None], "10115": [1, 2], "80331": [2.5, 5]}.items():
        (folder := tmp_path / "a" / f"code={code}").mkdir(parents=True)
        pq.write_table(pa.table({"day": [1, 2], "v": values}), folder / "part.parquet")
    contents = read_file(tmp_path / "a")
    assert entries(contents)[1:3] == [("2", "01067", None), ("1", "10115", 1)]
    write_filled(contents, 7.5, tmp_path / "b")
    assert pq.read_table(tmp_path / "b/code=01067/part.parquet")["v"].to_pylist() == [7.5, 7.5]
    pq.write_table(pa.table({"day": ["x"], "v": [1]}), tmp_path / "a" / "other.parquet")
    with pytest.raises(ValueError, match="not parts of one table"):
        read_file(tmp_path / "a")


@pytest.mark.parametrize(
    ("columns", "shape"),
    [
        (list("abcd"), (6, 4)),
        (range(2001, 2005), (6, 4)),
        (pd.MultiIndex.from_product([["north", "south"], ["no2", "o3"]]), (6, 2, 2)),
    ],
)
def test_a_wide_frame_comes_back_with_its_interval(tmp_path, columns, shape):
    frame = sensors().iloc[:, :4].set_axis(columns, axis=1)
    frame.to_parquet(tmp_path / "a.parquet")
    contents = read_file(tmp_path / "a.parquet")
    assert contents.labels.shape == shape
    assert not parquet.suits_workers(tmp_path / "a.parquet", "a", ReadOptions())
    write_filled(contents, 7.0, tmp_path / "b.parquet")
    found = pd.read_parquet(tmp_path / "b.parquet")
    pd.testing.assert_frame_equal(found, frame.fillna(7), check_freq=False)
    write_filled(contents, 7.0, tmp_path / "b.parquet", interval=True)
    found = pd.read_parquet(tmp_path / "b.parquet")
    assert found.index.equals(frame.index) and found.columns[-1].endswith("_high")
    np.testing.assert_array_equal(found.iloc[:, 4::2], frame.fillna(6))


def test_an_interval_holds_a_fill_that_was_moved_into_its_type(tmp_path):
    sales().astype({"sales": "UInt16"}).to_parquet(tmp_path / "a.parquet")
    _, after = write_filled(read_file(tmp_path / "a.parquet"), -7, tmp_path / "b.parquet", True)
    assert pd.read_parquet(tmp_path / "b.parquet").iloc[13, 2:].tolist() == [0, -8, 0]
    assert "moved 1 fill" in after


def test_identifiers_keep_every_digit_as_labels_and_in_other_formats(tmp_path):
    sales().assign(site=lambda frame: frame.site + 2**60).to_parquet(tmp_path / "a.parquet")
    assert read_file(tmp_path / "a.parquet").labels.axes[0].values[1] == 2**60 + 1
    ids = pd.array([None, *range(2**60 + 1, 2**60 + 6)], "Int64")
    sensors().assign(ticket=ids).drop(sensors().index[4]).to_parquet(tmp_path / "a.parquet")
    contents = read_file(tmp_path / "a.parquet")
    for suffix in ("csv", "parquet"):
        write_filled(with_every_row(contents), 7, tmp_path / f"b.{suffix}")
    assert f",{2**60 + 1}\n" in (tmp_path / "b.csv").read_text()
    assert pq.read_table(tmp_path / "b.parquet")["ticket"].to_pylist()[:2] == [None, 2**60 + 1]


def test_far_dates_from_spark_do_not_wrap_round(tmp_path):
    never = datetime.datetime(9999, 12, 31)
    table = pa.Table.from_pandas(sales()).append_column("until", [[never] * 30])
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    with pq.ParquetWriter(tmp_path / "a.parquet", table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"org.apache.spark.version": "3.5.1"})
    write_filled(read_file(tmp_path / "a.parquet", "sales"), 120, tmp_path / "b.parquet")
    found = pq.read_table(tmp_path / "b.parquet", coerce_int96_timestamp_unit="us")
    assert found["until"].to_pylist() == [never] * 30 and found["sales"][13].as_py() == 120


def test_a_new_file_from_another_format(tmp_path):
    contents = read_bytes(
        tmp_path, "site,day,v\n007,2024-01-01,1\n007,2024-01-02,\nb,2024-01-01,2\n"
    )
    write_filled(contents, 3, tmp_path / "b.parquet", interval=True)
    assert pq.read_table(tmp_path / "b.parquet").to_pylist()[1] == {
        "site": "007",
        "day": datetime.datetime(2024, 1, 2),
        "v": 3,
        "v_low": 2,
        "v_high": 5,
    }
