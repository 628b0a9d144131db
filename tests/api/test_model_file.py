"""Saving and loading, and every way in which a model file can be wrong."""

import io
import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ttrie
from tests.api.knowing import HOLED, Knowing
from tests.helpers import strict

VERSION_1 = Path(__file__).parents[1] / "data" / "model_version_1.npz"
VERSION_2 = VERSION_1.with_name("model_version_2.npz")


def rewritten(path, fixture=VERSION_1, **changes):
    """Copy the fixture with some arrays changed; bytes are stored as they are, None drops one."""
    with np.load(fixture) as saved, zipfile.ZipFile(path, "w") as archive:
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


def test_a_version_2_file_still_loads():
    tensor = ttrie.load(VERSION_2)
    assert tensor.modes == (1, 0) and tensor.labels["city"].tolist() == ["Oslo", "Rome"]
    assert tensor.full().tolist() == [[-1, 2, 3], [-10, 20, 30]]
    holes, (low, high) = np.full((2, 3), np.nan), tensor.interval(0.5)
    np.testing.assert_array_equal(tensor.fill(holes), [[0, 2, np.nan], [0, 20, 25]])
    # The scale is 1 in Oslo and 2 in Rome, and doubles from an entry of 10 on; q is -1 and 0.5.
    np.testing.assert_allclose(low.fill(holes), [[0, 1, np.nan], [0, 16, 25]])
    np.testing.assert_allclose(high.fill(holes), [[0, 2.5, np.nan], [0, 22, 25]])


@pytest.mark.parametrize("put", [np.asarray, strict, lambda array: array.astype(np.float32)])
def test_a_saved_model_keeps_its_bounds_cells_and_spread(tmp_path, put):
    where = np.arange(30).reshape(5, 6) % 7 > 0
    bounds = np.linspace(-1, 0, 6), 1
    fitted = ttrie.complete(put(HOLED), solver=Knowing(), bounds=bounds, where=where).tensor
    fitted.save(tmp_path / "m.npz")
    loaded = ttrie.load(tmp_path / "m.npz")
    for before, after in zip((fitted, *fitted.interval()), (loaded, *loaded.interval())):
        np.testing.assert_array_equal(after.fill(HOLED), before.fill(HOLED))
    assert loaded._facts() == fitted._facts()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parts": None}, "lacks its array 'parts'"),
        ({"parts": np.ones(3, bool)}, "list of parts"),
        ({"where": None}, "lacks its array 'where'"),
        ({"where": np.ones((2, 3))}, "'where' does not match"),
        ({"where": np.ones((3, 2), bool)}, "'where' does not match"),
        ({"high": np.ones(3)}, "'high' does not match"),
        ({"high": -1.0}, "no value between"),
        ({"low": np.nan}, "no value between"),
        ({"spread_1": None}, "lacks its array 'spread_1'"),
        ({"spread_1": np.ones((1, 3, 1))}, "spread is not valid"),
        ({"spread_1": np.ones((2, 2, 1))}, "spread is not valid"),
        ({"spread_1": np.full((1, 2, 1), np.inf)}, "spread is not valid"),
        ({"spread_by_level": np.ones((2, 0))}, "spread is not valid"),
        ({"spread_by_level": [[1.0, 0.0], [0.0, 0.0]]}, "spread is not valid"),
        ({"spread_quantiles": [[0.0, 2.0], [0.0, 0.0]]}, "spread is not valid"),
        ({"spread_coverage": "text"}, "spread is not valid"),
    ],
)
def test_wrong_contents_of_version_2(tmp_path, changes, message):
    with pytest.raises(ValueError, match=rf"m\.npz.*{message}"):
        ttrie.load(rewritten(tmp_path / "m.npz", VERSION_2, **changes))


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


@pytest.mark.parametrize("fixture", [VERSION_1, VERSION_2])
def test_a_changed_byte_is_refused_or_harmless(tmp_path, fixture):
    whole, path, original = fixture.read_bytes(), tmp_path / "m.npz", ttrie.load(fixture)
    for at in range(0, len(whole), 5):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = ttrie.load(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
        else:
            assert np.array_equal(loaded.full(), original.full())
            assert repr(loaded.labels) == repr(original.labels)
            assert loaded._facts() == original._facts()
