"""A filled .mat, .npy, .npz or .tns file differs from its source only in the holes."""

import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from scipy.io.matlab._mio5 import varmats_from_mat  # public only since SciPy 1.15

from tests.data.filling import random_case, write_filled
from tests.data.reading import read_bytes, read_file, refusal
from ttrie._data.containers.contents import densified

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

SAVED_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def holed(seed, kinds, order=None):
    """Return an array with 0 in its holes, fills for them, and the filled array."""
    rng, truth, holes = random_case(seed, order)
    kind = np.dtype(rng.choice(kinds))
    # No double holds the known 64-bit integers.
    known = truth.astype(kind) + (2**60 if kind.kind in "iu" and kind.itemsize == 8 else 0)
    return np.where(holes, 0, known).astype(kind), truth, np.where(holes, truth.astype(kind), known)


def variables_as_bytes(path):
    with path.open("rb") as stream:
        return {key: data.getvalue() for key, data in varmats_from_mat(stream)}


@pytest.mark.parametrize("seed", range(20))
def test_matlab(tmp_path, seed):
    array, fills, expected = holed(seed, ["f8", "f4", "i1", "u2", "i8"])
    is_tensor = seed % 4 > 1
    variables = {
        "z": np.array([1 + 2j, 3]),
        "X": {"size": array.shape, "data": array, "unit": "mm"} if is_tensor else array,
        "cells": np.array([["a", np.eye(2, dtype=bool)]], object),
        "links": scipy.sparse.eye_array(3, format="csc"),
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=seed % 2)
    contents = read_file(tmp_path / "a.mat", values=("X",), missing=("0",))
    write_filled(contents, fills, tmp_path / "b.mat")
    before, after = (variables_as_bytes(tmp_path / name) for name in ("a.mat", "b.mat"))
    assert list((after | {"X": b""}).items()) == list((before | {"X": b""}).items())
    found = scipy.io.loadmat(tmp_path / "b.mat")["X"]
    if is_tensor:
        assert found["unit"].item() == "mm" and tuple(found["size"].item()[0]) == array.shape
        found = found["data"].item()
    np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.skipif(not SAVED_BY_MATLAB.is_dir(), reason="SciPy was installed without its tests")
@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_doubles_that_matlab_stored_as_bytes_get_exact_fills(tmp_path, version):
    source = SAVED_BY_MATLAB / f"testmatrix_{version}.mat"
    write_filled(read_file(source, missing=("0",)), 300.5, tmp_path / "b.mat", interval=True)
    known = scipy.io.loadmat(source)["testmatrix"]
    after = scipy.io.loadmat(tmp_path / "b.mat")
    np.testing.assert_array_equal(after["testmatrix"], np.where(known, known, 300.5))
    np.testing.assert_array_equal(after["testmatrix_low"], np.where(known, known, 299.5))


@pytest.mark.skipif(not SAVED_BY_MATLAB.is_dir(), reason="SciPy was installed without its tests")
def test_function_handles_and_their_subsystem_survive(tmp_path):
    handles, ours = (SAVED_BY_MATLAB / "some_functions.mat").read_bytes(), io.BytesIO()
    scipy.io.savemat(ours, {"X": [[1, np.nan], [3, 4]]}, do_compression=True)
    element, subsystem = ours.getvalue()[128:], int.from_bytes(handles[116:124], "little")
    header = handles[:116] + (subsystem + len(element)).to_bytes(8, "little") + handles[124:128]
    contents = read_bytes(tmp_path, header + element + handles[128:], "a.mat")
    write_filled(contents, np.pi, tmp_path / "b.mat", interval=True)
    after = (tmp_path / "b.mat").read_bytes()
    assert handles[128:subsystem] in after
    assert after[int.from_bytes(after[116:124], "little") :] == handles[subsystem:]
    assert scipy.io.loadmat(tmp_path / "b.mat")["X_high"][0, 1] == np.pi + 2


def test_a_sparse_matlab_variable_becomes_full_beside_the_others(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"X": scipy.sparse.eye_array(2, format="csc"), "z": 1j})
    before, _ = write_filled(densified(read_file(tmp_path / "a.mat")), 5, tmp_path / "b.mat")
    after = scipy.io.loadmat(tmp_path / "b.mat")
    assert "full array" in before and after["X"].tolist() == [[1, 5], [5, 1]] and after["z"] == 1j


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (np.eye(2) * 1j, "complex"),
        ({"subs": [[0, 1]], "vals": [1.0], "size": [2, 2]}, "subscript"),
        ({"a": 1}, "no full array"),
    ],
)
def test_unusable_matlab_variables(tmp_path, variable, message):
    scipy.io.savemat(tmp_path / "a.mat", {"X": variable})
    with pytest.raises(ValueError, match=message):
        read_file(tmp_path / "a.mat")


def test_a_damaged_matlab_type_is_refused_before_scipy_crashes_on_it(tmp_path):
    scipy.io.savemat(whole := io.BytesIO(), {"X": np.eye(2)})
    data = whole.getvalue().replace(np.uint32([9, 32]).tobytes(), np.uint32([200, 32]).tobytes())
    assert "unknown type 200" in refusal(tmp_path, data, "a.mat")


def test_damage_beside_the_data_is_found_before_the_fit(tmp_path):
    np.savez(
        whole := io.BytesIO(), x=[[1, np.nan], [3, 4]], notes=np.frombuffer(b"ab" * 9999, "u1")
    )
    contents = read_bytes(tmp_path, whole.getvalue().replace(b"abPK", b"aaPK"), "a.npz")
    with pytest.raises(ValueError, match="bad checksum of notes"):
        write_filled(contents, 2, tmp_path / "b.npz")


@pytest.mark.parametrize("seed", range(5))
def test_matlab_7_3(tmp_path, seed):
    array, fills, expected = holed(seed, ["f8", "u2", "i8"])
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("X", data=array.T, compression="gzip").attrs["note"] = 7
        file["about/z"] = 1j
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    write_filled(read_file(tmp_path / "a.mat", missing=("0",)), fills, tmp_path / "b.mat", True)
    assert (tmp_path / "b.mat").read_bytes()[:512] == (tmp_path / "a.mat").read_bytes()[:512]
    with h5py.File(tmp_path / "b.mat") as file:
        np.testing.assert_array_equal(file["X"][...].T, expected, strict=True)
        assert (file["X"].compression, file["X"].attrs["note"]) == ("gzip", 7)
        assert file["about/z"][()] == 1j and file["X_low"].shape == file["X"].shape


@pytest.mark.parametrize("seed", range(15))
def test_numpy(tmp_path, seed):
    array, fills, expected = holed(seed, ["<f8", ">f4", "f2", "u1", ">i2", "i8"])
    array = np.asfortranarray(array) if seed % 2 else array
    np.save(tmp_path / "a.npy", array)
    save = np.savez_compressed if seed % 3 else np.savez
    save(tmp_path / "a.npz", names=["a", "b"], x=array, pickled=np.array([None]))
    for suffix in ("npy", "npz"):
        contents = read_file(tmp_path / f"a.{suffix}", missing=("0",))
        before, _ = write_filled(contents, fills, tmp_path / f"b.{suffix}")
        assert ("whole numbers" in before) == (array.dtype.kind != "f")
    with np.load(tmp_path / "b.npz") as archive:
        for found in (np.load(tmp_path / "b.npy"), archive["x"]):
            np.testing.assert_array_equal(found, expected)
            assert (found.dtype, found.strides) == (array.dtype, array.strides)
    with zipfile.ZipFile(tmp_path / "a.npz") as old, zipfile.ZipFile(tmp_path / "b.npz") as new:
        for first, second in zip(old.infolist(), new.infolist(), strict=True):
            assert (first.filename, first.compress_type) == (second.filename, second.compress_type)
            assert (old.read(first) == new.read(second)) == (first.filename != "x.npy")


def test_a_mask_in_an_archive_broadcasts_as_in_numpy(tmp_path):
    np.savez(tmp_path / "a.npz", x=[[np.nan, np.nan], [np.nan, 1]], open=[False, True])
    write_filled(read_file(tmp_path / "a.npz", where="open"), 5, tmp_path / "b.npz", True)
    with np.load(tmp_path / "b.npz") as archive:
        np.testing.assert_array_equal(archive["x"], [[np.nan, 5], [np.nan, 1]])
        np.testing.assert_array_equal(archive["x_high"], [[np.nan, 7], [np.nan, 1]])


def test_an_interval_in_a_file_of_another_format(tmp_path):
    np.save(tmp_path / "a.npy", [[1, np.nan], [3, 4]])
    contents = read_file(tmp_path / "a.npy")
    for suffix, load in (("nc", xr.load_dataset), ("mat", scipy.io.loadmat), ("npz", np.load)):
        write_filled(contents, 2, tmp_path / f"b.{suffix}", interval=True)
        assert np.array_equal(load(tmp_path / f"b.{suffix}")["value_high"], [[1, 4], [3, 4]])
    for suffix in ("npy", "tns"):
        with pytest.raises(ValueError, match="no --interval"):
            write_filled(contents, 2, tmp_path / f"b.{suffix}", interval=True)


@pytest.mark.parametrize("seed", range(20))
def test_coordinate_lines(tmp_path, seed):
    rng, truth, holes = random_case(seed)
    indices = np.argwhere(~holes) if seed % 2 else rng.permutation(np.argwhere(~holes))
    lines = [f"{'  '.join(map(str, at + 1))}\t{truth[tuple(at)]:.3e} # seen" for at in indices]
    header = ["# survey", "sptensor", str(truth.ndim), " ".join(map(str, truth.shape))]
    end = rng.choice(["\n", "\r\n"])
    text = end.join([*header, str(len(lines)), *lines]) + end * (seed % 3)
    write_filled(densified(read_bytes(tmp_path, text, "a.tns")), truth, tmp_path / "b.tns")
    after = (tmp_path / "b.tns").read_bytes().decode().split(end)
    assert after[:5] == [*header, str(truth.size)]
    assert [line for line in after if "seen" in line] == lines
    table = np.loadtxt(tmp_path / "b.tns", skiprows=5)
    rows = table.tolist() if seed % 2 else sorted(table.tolist())
    assert rows == [[*(np.array(at) + 1), value] for at, value in np.ndenumerate(truth)]


def test_a_listed_hole_is_filled_in_its_line(tmp_path):
    contents = read_bytes(tmp_path, "i j v\n1 1 0.50\n2  2 NA% lost\n", "a.tns")
    write_filled(contents, 2.5, tmp_path / "b.tns")
    assert (tmp_path / "b.tns").read_text() == "i j v\n1 1 0.50\n2  2 2.5% lost\n"


def test_indices_that_are_identifiers_become_labels(tmp_path):
    with pytest.warns(UserWarning, match="only 2 of the 20,240,605 indices of mode_0"):
        contents = read_bytes(tmp_path, "20240603 1 2.5\n20240605 2 1\n", "a.tns")
    assert contents.labels.shape == (2, 2)
    write_filled(densified(contents), 7, tmp_path / "b.tns")
    expected = [[20240603, 1, 2.5], [20240603, 2, 7], [20240605, 1, 7], [20240605, 2, 1]]
    assert np.loadtxt(tmp_path / "b.tns").tolist() == expected


def test_an_endless_line_is_refused_in_little_memory(tmp_path):
    data = gzip.compress(b"1 " * 500_000) * 50
    tracemalloc.start()
    assert "past the limit" in refusal(tmp_path, data, "a.tns.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
