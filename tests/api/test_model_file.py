"""Saving and loading, and every way in which a model file can be wrong."""

import io
import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ttrie

VERSION_1 = Path(__file__).parents[1] / "data" / "model_version_1.npz"


def rewritten(path, **changes):
    """Copy the fixture with some arrays changed; bytes are stored as they are, None drops one."""
    with np.load(VERSION_1) as saved, zipfile.ZipFile(path, "w") as archive:
        for key, array in (dict(saved) | changes).items():
            if isinstance(array, bytes):
                archive.writestr(f"{key}.npy", array)
            elif array is not None:
                with archive.open(f"{key}.npy", "w") as stream:
                    np.save(stream, array)
    return path


def test_a_version_1_file_still_loads():
    tensor = ttrie.load(VERSION_1)
    assert (tensor.shape, tensor.rank, tensor.modes) == ((2, 3, 4), (1, 2, 2, 1), (2, 0, 1))
    assert tensor.labels["city"].tolist() == ["=1+1", "Zürich"]
    assert tensor.labels["slot"] == range(1, 5)
    # [2, 3] @ [[2, 3], [6, 7]] @ [2, 5]
    assert tensor.predict(city="Zürich", day="2024-01-03", slot=2) == 179


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_round_trip_without_pickles(tmp_path, dtype):
    labels = {
        "text": ["", "a\0", " 京\n\udc80"],
        "time": np.array(["2024-01-01T00:00:00.000000001"], "datetime64[ns]"),
        "big": [2**62 + 1, 2**62],
        "flag": [True, False],
        "wait": np.array([1, 2], "timedelta64[h]"),
    }
    modes = (3, 1, 0, 4, 2)
    sizes = [len(list(labels.values())[mode]) for mode in modes]
    cores = [np.random.default_rng(n).normal(size=(1, n, 1)).astype(dtype) for n in sizes]
    path = tmp_path / "model"
    for given in (None, labels):
        ttrie.TensorTrain(cores, modes=modes, labels=given).save(path)
        loaded = ttrie.load(str(path))
        assert loaded.modes == modes and (loaded.labels is None) == (given is None)
        assert all(a.dtype == dtype and np.array_equal(a, b) for a, b in zip(loaded.cores, cores))
    assert all(list(loaded.labels[name]) == list(labels[name]) for name in labels)
    with np.load(path, allow_pickle=False) as saved:
        assert dict(saved)["ttrie_format"] == 1
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(stream, array, **options):
        stream.write(b"half")
        raise OSError("disk full")

    path = tmp_path / "model.npz"
    path.write_bytes(b"old")
    tensor = ttrie.load(VERSION_1)
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        tensor.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def described(**change):
    with np.load(VERSION_1) as saved:
        text = json.dumps(json.loads(saved["labels"].tobytes()) | change)
    return np.frombuffer(text.encode(), np.uint8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ttrie_format": None}, "not a ttrie model"),
        ({"ttrie_format": 3, "modes": None}, "format version 3.*upgrade"),
        ({"ttrie_format": "one"}, "format version is not"),
        ({"modes": [0, 0, 1]}, "not a permutation"),
        ({"core_1": None}, "lacks its array 'core_1'"),
        ({"core_1": np.ones((3, 2, 2))}, r"damaged \(cores\[1\] must have shape"),
        ({"core_1": np.full((2, 2, 2), np.nan)}, "NaN"),
        ({"core_1": np.ones((2, 2))}, "three axes"),
        ({"core_1": np.array([print])}, "pickled"),
        ({"core_1": b"not an array"}, "damaged array header"),
        ({"labels_1": np.arange(2)}, "labels do not match"),
        ({"labels": described(axes=[1, 2, 3])}, "labels do not match"),
        ({"labels": np.arange(3)}, "labels do not match"),
    ],
)
def test_wrong_contents(tmp_path, changes, message):
    with pytest.raises(ValueError, match=rf"m\.npz.*{message}"):
        ttrie.load(rewritten(tmp_path / "m.npz", **changes))


@pytest.mark.parametrize("key", ["core_0", "labels", "labels_1", "modes"])
def test_a_header_that_claims_a_huge_array_allocates_nothing(tmp_path, key):
    claim = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (1, 10**8, 2)}
    np.lib.format.write_array_header_1_0(claim, header)
    path = rewritten(tmp_path / "m.npz", **{key: claim.getvalue()})
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"would take 1\.6 GB"):
        ttrie.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_cut_and_foreign_files(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "m.npz"
    for data in [b"i,j,v\n", b"\x80\x04K\x01.", *(whole[:end] for end in range(0, len(whole), 37))]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"m\.npz is (empty|cut short|not a ttrie model)"):
            ttrie.load(path)


def test_a_changed_byte_is_refused_or_harmless(tmp_path):
    whole, path, original = VERSION_1.read_bytes(), tmp_path / "m.npz", ttrie.load(VERSION_1)
    for at in range(0, len(whole), 5):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = ttrie.load(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
        else:
            assert np.array_equal(loaded.full(), original.full())
            assert repr(loaded.labels) == repr(original.labels)
