"""Coordinate, NumPy, MATLAB, NetCDF and Parquet files, each made by its own library."""

import gzip
import io
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr

from tests.data.reading import entries, read_bytes, read_file, refusal
from ttrie._data.files.formats import write

TNS = "1 1 2 0.5\n3 2 1 -1200.25\n"
ARRAY = np.arange(24.0).reshape(2, 3, 4)
HOLED = np.where(ARRAY == 5, np.nan, ARRAY)


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "shape"),
    [
        ("t.tns", "# a comment\n\n" + TNS.replace("0.5", "0.5 # another"), (3, 2, 2)),
        ("t.TNS.gz", gzip.compress(TNS.encode(), mtime=0), (3, 2, 2)),
        ("t.tns", TNS.replace("\n", "\r").encode("utf-16"), (3, 2, 2)),
        ("t.tns", TNS.replace(".", ","), (3, 2, 2)),
        ("t.tns", TNS.replace("3", "3.000e+00"), (3, 2, 2)),
        ("t.tns", "i j k value\n" + TNS, (3, 2, 2)),
        ("t.tns", "sptensor\n3\n4 5 6\n2\n" + TNS, (4, 5, 6)),
        ("t.txt", "\ufeffsptensor\r\n3 \r\n4 5 6 \r\n2 \r\n" + TNS, (4, 5, 6)),
        ("t.tns", "3 2\n4 5 6\n" + TNS, (4, 5, 6)),
    ],
)
def test_coordinate_files(tmp_path, name, data, shape):
    contents = read_bytes(tmp_path, data, name)
    assert contents.indices.tolist() == [[0, 0, 1], [2, 1, 0]]
    assert contents.values.tolist() == [0.5, -1200.25]
    assert contents.labels.shape == shape


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("#\n" + TNS + "0 1 1 2\n", "row 4: '0' is no index"),
        (TNS + "1 1.5 1 2\n", "row 3: '1.5' is no index"),
        (TNS + "1 nan 1 2\n", "row 3: 'nan' is no index"),
        (TNS + "1 1 2\n", "row 3: found 3 fields"),
        (TNS * 9000 + "1 1 1 x\n", "row 18001: 'x' is not a number"),
        ("#\n\n" + TNS + "1 1 1 inf\n", "row 5: the value is infinite"),
        ("sptensor\n3\n4 5 6\n3\n" + TNS, "promises 3 entries but the file has 2"),
        ("sptensor\n3\n2 5 6\n2\n" + TNS, "row 6: index 3 is past the size 2"),
        ("sptensor\n3\n4 5\n2\n" + TNS, "row 3: expected 3 mode sizes"),
        ("sptensor\n3\n", "row 3: expected 3 mode sizes"),
        (f"sptensor\n2\n{10**15} 2\n1\n1 1 1\n", "row 3: a mode of 1,000,000,000,000,000"),
        ("1 2.5\n", "expected 2 to 1000 indices"),
        ("# nothing\n", "has no entries"),
    ],
    ids=lambda value: value[-25:],
)
def test_broken_coordinate_files(tmp_path, data, message):
    assert message in refusal(tmp_path, data, "t.tns")


def test_huge_claims_allocate_nothing(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
    claim = saved(lambda stream: np.lib.format.write_array_header_1_0(stream, header))
    tracemalloc.start()
    assert "8 PB" in refusal(tmp_path, f"{10**15} 1 1 2.5\n", "t.tns")
    assert "8 PB" in refusal(tmp_path, claim, "t.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_netcdf_variable_too_large_to_load(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "t.nc", "w") as file:
        for name in "xyz":
            file.createDimension(name, 10**5)
        file.createVariable("v", "f8", tuple("xyz"), chunksizes=(10, 10, 10))
    with pytest.raises(ValueError, match="8 PB"):
        read_file(tmp_path / "t.nc")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[None]]), "pickled"),
        (np.ones((2, 2), complex), "complex"),
        (np.array([["a"]]), "not numbers"),
        (np.ones(3), "at least two modes"),
        (np.array([[1, np.inf]]), "entry (0, 1): the value is infinite"),
    ],
)
def test_unusable_arrays(tmp_path, array, message):
    assert message in refusal(tmp_path, saved(lambda stream: np.save(stream, array)), "t.npy")


@pytest.mark.parametrize(("dtype", "marker"), [(">f4", -9.9), ("i2", -999), ("f8", np.inf)])
def test_missing_is_compared_in_the_precision_of_the_file(tmp_path, dtype, marker):
    np.save(tmp_path / "t.npy", np.asfortranarray(np.where(ARRAY == 5, marker, ARRAY), dtype))
    np.testing.assert_array_equal(
        read_file(tmp_path / "t.npy", missing=(str(marker),)).values, HOLED
    )


def test_matlab_variables(tmp_path):
    path = tmp_path / "t.mat"
    scipy.io.savemat(path, {"X": HOLED, "n": 3, "t": np.arange(4), "about": "text"})
    contents = read_file(path)
    np.testing.assert_array_equal(contents.values, HOLED)
    write(replace(contents, values=ARRAY), tmp_path / "out.mat")
    copy = scipy.io.loadmat(tmp_path / "out.mat")
    assert np.array_equal(copy["X"], ARRAY) and copy["about"] == ["text"]

    scipy.io.savemat(path, {"X": HOLED, "Y": ARRAY})
    with pytest.raises(ValueError, match="'X', 'Y'; choose one with --value"):
        read_file(path)
    assert np.array_equal(read_file(path, value="y").values, ARRAY)


def test_matlab_sparse_forms(tmp_path):
    path = tmp_path / "t.mat"
    sptensor = {"subs": [[1, 2], [3, 1]], "vals": [[0.5], [2.0]], "size": [3, 4]}
    matrix = scipy.sparse.csc_array(([0.5, 2.0], ([0, 2], [1, 0])), shape=(3, 4))
    for variable in (sptensor, matrix):
        scipy.io.savemat(path, {"X": variable})
        contents = read_file(path)
        assert entries(contents, sort=True) == [("1", "2", 0.5), ("3", "1", 2.0)]
        assert contents.labels.shape == (3, 4)


def test_matlab_7_3(tmp_path):
    path = tmp_path / "t.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("X", data=HOLED.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("s", data=np.ones((2, 2, 2))).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(read_file(path).values, HOLED)


def dataset():
    coords = {"site": ["b", "a"], "time": pd.date_range("2024-01-01", periods=3)}
    variables = {"t": (("site", "time", "z"), HOLED, {"units": "K"}), "height": ("site", [1, 2])}
    return xr.Dataset(variables, coords, {"title": "a test"})


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.npy", lambda path: np.save(path, HOLED)),
        ("t.npz", lambda path: np.savez(path, x=HOLED)),
        ("t.mat", lambda path: scipy.io.savemat(path, {"X": HOLED})),
        ("t.nc", lambda path: dataset().to_netcdf(path)),
        ("t.nc", lambda path: dataset().to_netcdf(path, format="NETCDF3_CLASSIC")),
        ("t.parquet", lambda path: dataset().t.to_dataframe().to_parquet(path)),
        ("t.xlsx", lambda path: dataset().t.to_dataframe("rain").to_excel(path)),
    ],
)
def test_cut_and_foreign_files_are_refused(tmp_path, name, save):
    save(tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    assert np.nansum(read_file(tmp_path / name).values) == np.nansum(HOLED)
    for data in (whole[:-20], whole[: len(whole) // 2], whole[:12], b"i,j,v\n1,1,1\n" * 20):
        assert "again" in refusal(tmp_path, data, name)
