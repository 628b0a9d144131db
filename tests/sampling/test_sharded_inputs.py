"""Dask and Zarr inputs, on the threaded scheduler."""

import errno
import io
import pickle
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from dask.sizeof import sizeof

import ttrie
from tests.helpers import STRICT_DEVICE, dense, error, flat, random_cores, sampled, strict
from ttrie._arrays import to_numpy
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Units
from ttrie._sampling.sharded import loading, pooling, storage
from ttrie._sampling.sharded.placement import balanced
from ttrie._sampling.sharded.tasks import Held
from ttrie._solving.objective import Objective

SHAPE = (12, 13, 14)
TRUTH, INDICES, VALUES = sampled(SHAPE, 2, 1200)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 1200)
UNEVEN = (0, 500, 1, 0, 399, 300, 0)
RCG = {"solver": "rcg-quotient"}


@pytest.fixture(autouse=True)
def two_threads():
    with dask.config.set(scheduler="threads", num_workers=2):
        yield


def cut(array, rows=UNEVEN):
    return da.from_array(array, chunks=(rows, *array.shape[1:]))


def unknown(array, rows=UNEVEN):
    return cut(array, rows)[cut(np.ones(len(array), bool), rows)]


def objective(observations):
    return Objective(observations._source, Engine(), Units())


def assert_holds(observations, indices, values, weights=None):
    assert (observations.shape, len(observations)) == (SHAPE, len(values))
    assert isinstance(observations.values, da.Array)
    np.testing.assert_array_equal(observations.indices.compute(), indices)
    np.testing.assert_array_equal(observations.values.compute(), values)
    if weights is None:
        assert observations.weights is None
    else:
        np.testing.assert_array_equal(observations.weights.compute(), weights)


@pytest.mark.parametrize(
    ("indices", "values", "weights"),
    [
        (cut(INDICES), cut(VALUES), cut(WEIGHTS)),
        (da.from_array(INDICES, chunks=(70, 2)), cut(VALUES), cut(WEIGHTS, 1200)),
        (unknown(INDICES), unknown(VALUES), cut(WEIGHTS)),
        (unknown(INDICES), unknown(VALUES, 100), unknown(WEIGHTS, 210)),
        (unknown(INDICES, (700, 500)), unknown(VALUES, (500, 700)), cut(WEIGHTS, (700, 500))),
        (INDICES, cut(VALUES), WEIGHTS.tolist()),
        (zarr.array(INDICES, chunks=(500, 3)), zarr.array(VALUES, chunks=400), WEIGHTS),
    ],
    ids=["uneven", "unlike", "unknown", "unknown-unlike", "unknown-misaligned", "mixed", "zarr"],
)
def test_rows_stay_paired_under_any_chunks(indices, values, weights):
    chunks = str(getattr(values, "chunks", None))
    assert_holds(ttrie.Observations(indices, values, weights=weights), INDICES, VALUES, WEIGHTS)
    assert str(getattr(values, "chunks", None)) == chunks


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_frames_from_parquet(tmp_path, backend):
    table = pd.DataFrame(INDICES, columns=list("ijk")).assign(value=VALUES, note="unused")
    dd.from_pandas(table, npartitions=6).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path, **({"dtype_backend": backend} if backend else {}))
    assert_holds(ttrie.Observations(frame[list("ijk")], frame["value"]), INDICES, VALUES)
    frame, kept = frame[frame["value"] > 0], VALUES > 0
    observations = ttrie.Observations(frame[list("ijk")], frame["value"], SHAPE)
    assert_holds(observations, INDICES[kept], VALUES[kept])
    with pytest.raises(TypeError, match="indices must be integers"):
        ttrie.Observations(frame[["i", "note"]], frame["value"])


def test_a_common_source_is_read_once():
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    table = cut(np.column_stack([INDICES, VALUES]), 300).map_blocks(read, meta=np.empty((0, 0)))
    ttrie.complete(ttrie.Observations(table[:, :3], table[:, 3]), 2, max_iter=2, **RCG)
    assert reads == [300] * 4


@pytest.mark.parametrize("index", [["site", "year"], ["site"]])
def test_the_index_of_a_parquet_table_holds_modes(tmp_path, index):
    table = pd.DataFrame({"site": list("aabbc"), "year": [1, 2, 1, 2, 2], "sales": range(5)})
    table.set_index(index).to_parquet(tmp_path / "sales.parquet")
    found = ttrie.Observations.from_table(dd.read_parquet(tmp_path / "sales.parquet"))
    assert list(found.labels) == ["site", "year"]
    np.testing.assert_array_equal(found.indices, [[0, 0], [0, 1], [1, 0], [1, 1], [2, 1]])


@pytest.mark.parametrize(
    ("size", "largest", "expected"),
    [(4e6, 2**24, 1e6), (2e7, 2**24, 1e7), (4e7, 2**24, 1e7), (2e7, 3e6, 2.5e6)],
)
def test_two_threads_get_equal_numbers_of_shards_that_fit(size, largest, expected):
    assert loading._shard_size(size, 2, largest) == expected


def test_small_chunks_are_joined():
    assert len(ttrie.Observations(cut(INDICES, 10), cut(VALUES, 10))._source.shards) == 4


@pytest.mark.parametrize("split", [cut, unknown])
@pytest.mark.parametrize(
    ("argument", "bad"), [("indices", -1), ("indices", 99), ("values", np.nan), ("weights", -1)]
)
def test_the_first_fault_is_reported_as_for_numpy(split, argument, bad):
    arrays = {"indices": INDICES.copy(), "values": VALUES.copy(), "weights": WEIGHTS.copy()}
    arrays[argument][[777, 1100]] = bad
    with pytest.raises(ValueError, match=f"{argument}, row 777") as expected:
        ttrie.Observations(shape=SHAPE, **arrays)
    with pytest.raises(ValueError) as found:
        ttrie.Observations(shape=SHAPE, **{name: split(a) for name, a in arrays.items()})
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize(
    ("indices", "values", "message"),
    [
        (cut(INDICES), cut(VALUES[:-1], 100), "indices has 1200 rows but values has 1199"),
        (unknown(INDICES, 600), unknown(VALUES[:-1], 600), "1200 rows but values has 1199"),
        (cut(INDICES), cut(VALUES)[:, None], r"values must have shape \(m,\)"),
        (cut(INDICES)[:, 0], cut(VALUES), r"indices must have shape \(m, d\)"),
        (cut(INDICES)[:0], cut(VALUES)[:0], "no samples"),
    ],
)
def test_bad_shapes_are_refused(indices, values, message):
    with pytest.raises(ValueError, match=message):
        ttrie.Observations(indices, values)


@pytest.mark.parametrize("tuned", [True, False])
def test_passes_match_numpy_even_with_empty_shards(tuned):
    rng = np.random.default_rng(2)
    cores, direction = random_cores(SHAPE, 3, rng), random_cores(SHAPE, 3, rng)
    order = np.argsort(INDICES[:, 0])
    arrays = INDICES[order], VALUES[order], WEIGHTS[order]

    def passes(indices, values, weights):
        source = ttrie.Observations(indices, values, weights=weights)._source
        part = Objective(source, Engine(tuned), Units()).part(0, 0.5, cell=(3, 13, 14))
        part = part.reweighted(cores, 1.0)
        cost, gradient = part.cost_gradient(cores)
        numbers = [part.size, cost, part.cost(cores), part.curvature(cores, direction)]
        products = [*part.gauss_newton(cores, direction), *part.hessian(cores, direction)]
        sizes = part._source.shards.collect(lambda samples: samples.size)
        return sizes, flat([np.array(numbers), *gradient, *products, part.marginal(cores, 1)])

    sizes, found = passes(*(cut(array, 300) for array in arrays))
    assert 0 in sizes and max(sizes)
    np.testing.assert_allclose(found, passes(*arrays)[1], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("rows", [UNEVEN, 100, 1200])
def test_the_split_ignores_chunks_and_order(rows):
    def held_out(indices, values):
        shards = objective(ttrie.Observations(indices, values)).part(0, 0.2)._source.shards
        return np.sort(np.concatenate(shards.collect(lambda samples: samples.values)))

    expected = held_out(INDICES, VALUES)
    assert 200 < len(expected) < 280
    np.testing.assert_array_equal(
        held_out(cut(INDICES[::-1], rows), cut(VALUES[::-1], rows)), expected
    )


@pytest.mark.parametrize("solver", ttrie.available_solvers())
def test_every_solver_follows_numpy(solver):
    options = {"rank": 2, "solver": solver, "max_iter": 6}
    expected = ttrie.complete(ttrie.Observations(INDICES, VALUES), **options)
    found = ttrie.complete(ttrie.Observations(cut(INDICES), cut(VALUES)), **options)
    assert found.iterations == expected.iterations
    assert error(found.tensor, expected.tensor.full()) < 1e-8


def test_rank_search_finds_the_tensor():
    result = ttrie.complete(ttrie.Observations(cut(INDICES, 600), cut(VALUES, 600)))
    assert error(result.tensor, TRUTH) < 1e-6


@pytest.mark.parametrize("mode", [0, 1])
def test_the_pool_of_sorted_samples_is_bounded_and_spans_the_shards(monkeypatch, mode):
    monkeypatch.setattr(pooling, "_POOLED_SAMPLES", 4000)
    shape = (8, 30, 100)
    indices = np.argwhere(np.ones(shape))
    source = ttrie.Observations(cut(indices, 3000), da.ones(24000, chunks=3000))._source
    pool = pooling.fibre_pool(source.shards, shape, source.size, mode)
    (columns,) = pool.collect(lambda samples: samples.columns)
    assert 3500 < len(columns[0]) < 4500
    assert set(columns[0]) == set(range(8))
    assert np.unique(columns[mode + 1 :], axis=1, return_counts=True)[1].min() >= 8


def holed():
    array = np.full(SHAPE, np.nan)
    array[tuple(INDICES.T)] = VALUES
    return array


def on_disk(array, folder):
    stored = zarr.create_array(folder / "a.zarr", shape=SHAPE, chunks=(5, 13, 8), dtype=float)
    stored[...] = array
    return stored


@pytest.mark.parametrize(
    "wrap",
    [
        lambda array, _: da.from_array(array, chunks=((5, 0, 7), 6, 14)),
        lambda array, _: unknown(array, (5, 7)),
        lambda array, _: da.ma.masked_equal(da.from_array(np.nan_to_num(array), chunks=7), 0),
        on_disk,
    ],
    ids=["uneven", "unknown", "masked", "zarr"],
)
def test_impute_fills_a_dense_array(wrap, tmp_path):
    filled = ttrie.impute(wrap(holed(), tmp_path), 2, **RCG)
    assert isinstance(filled, da.Array)
    np.testing.assert_allclose(filled.compute(), TRUTH, atol=1e-7)
    np.testing.assert_array_equal(filled.compute()[tuple(INDICES.T)], VALUES)


def test_a_dense_array_takes_a_mask_and_names_an_infinite_entry():
    known, array = ~np.isnan(holed()), da.from_array(TRUTH, chunks=5)
    for mask in known, da.from_array(known, chunks=7):
        observations = ttrie.Observations.from_dense(array, mask)
        indices = observations.indices.compute()
        assert sorted(map(tuple, indices)) == sorted(map(tuple, INDICES))
        np.testing.assert_array_equal(observations.values.compute(), TRUTH[tuple(indices.T)])
    with pytest.raises(ValueError, match="observed must be a boolean array"):
        ttrie.Observations.from_dense(array, known[1:])
    array[11, 6, 7] = np.inf
    with pytest.raises(ValueError, match=r"infinite at \(11, 6, 7\)"):
        ttrie.Observations.from_dense(array)


def test_predictions_are_lazy_and_follow_the_callers_modes():
    cores = random_cores((14, 12, 13), 2, np.random.default_rng(3))
    tensor, full = ttrie.TensorTrain(cores, modes=(2, 0, 1)), dense(cores).transpose(1, 2, 0)

    def refuse(*_, **__):
        raise AssertionError("something was computed")

    frame = dd.from_pandas(pd.DataFrame(INDICES), npartitions=3)
    with dask.config.set(scheduler=refuse):
        lazy = [tensor.at(indices) for indices in (cut(INDICES), unknown(INDICES), frame)]
        filled = tensor.fill(da.from_array(holed(), chunks=5))
    for values in lazy:
        np.testing.assert_allclose(values.compute(), full[tuple(INDICES.T)])
    np.testing.assert_allclose(filled.compute(), np.where(np.isnan(holed()), full, holed()))


def test_a_lazy_prediction_names_a_bad_row():
    tensor = ttrie.TensorTrain(random_cores(SHAPE, 2, np.random.default_rng(3)))
    indices = INDICES.copy()
    indices[777] = 99
    with pytest.raises(ValueError, match="indices, row 777"):
        tensor.at(cut(indices)).compute()
    with pytest.raises(ValueError, match="indices, chunk 1, row 177"):
        tensor.at(unknown(indices, 600)).compute()
    with pytest.raises(ValueError, match=r"shape \(m, 3\)"):
        tensor.at(cut(indices)[:, :2])


def test_chunks_of_another_library_stay_on_their_device():
    indices, values = (
        cut(array, 400).map_blocks(strict, meta=array[:0]) for array in (INDICES, VALUES)
    )
    found = ttrie.complete(ttrie.Observations(indices, values), 2, max_iter=3, **RCG)
    expected = ttrie.complete(ttrie.Observations(INDICES, VALUES), 2, max_iter=3, **RCG)
    assert found.tensor.cores[0].device == STRICT_DEVICE
    np.testing.assert_allclose(to_numpy(found.tensor.full()), expected.tensor.full(), atol=1e-8)


def test_float32_chunks_give_float32_cores():
    observations = ttrie.Observations(cut(INDICES), cut(VALUES).astype(np.float32))
    tensor = ttrie.complete(observations, 2, **RCG).tensor
    assert tensor.cores[0].dtype == tensor.at(cut(INDICES)).dtype == np.float32
    assert error(tensor, TRUTH) < 1e-4


@pytest.mark.parametrize("tuned", [True, False])
def test_dask_is_told_the_true_size(tuned):
    samples = ttrie.Observations(np.tile(INDICES, (20, 1)), np.tile(VALUES, 20))._source.shards.item
    plan = Passes(samples, SHAPE, (0, 1, 2, 3), Units(), Engine(tuned))
    for held in Held(samples), Held(plan):
        buffers = []
        envelope = pickle.dumps(held, protocol=5, buffer_callback=buffers.append)
        assert len(envelope) < 5000
        assert sizeof(held) == pytest.approx(sum(b.raw().nbytes for b in buffers), rel=0.02)


def test_balancing_moves_only_what_it_must():
    homes, sizes = ("a", "b") * 3, [10] * 6
    assert balanced(homes, sizes, {"a": 1, "b": 1}) == homes
    assert balanced(homes, sizes, {"a": 1, "b": 1, "c": 1}) == ("a", "b", "a", "b", "c", "c")
    assert balanced(homes, sizes, {"a": 1, "c": 1}) == ("a", "c") * 3
    assert balanced((None,) * 6, sizes, {"a": 2, "b": 1}).count("a") == 4


@pytest.fixture
def no_room(monkeypatch):
    monkeypatch.setattr(storage, "_SHARE_OF_MEMORY", 0)
    monkeypatch.setattr(storage, "_SMALLEST_FILED", 1)


def test_threads_keep_shards_on_disk_too_and_leave_no_file(request, tmp_path):
    def fit(**options):
        data = ttrie.Observations(cut(INDICES), cut(VALUES), weights=cut(WEIGHTS))
        return flat(ttrie.complete(data, 2, max_iter=3, **RCG, **options).tensor.cores)

    expected, files = fit(), []
    request.getfixturevalue("no_room")
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        found = fit(callback=lambda _: files.append(len(storage._files)))
    np.testing.assert_array_equal(found, expected)
    assert min(files) > 0 and not list(tmp_path.iterdir())


def test_a_full_disk_is_named_with_its_remedy(no_room, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(storage.tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OSError, match=r"No space left.*temporary-directory"):
        ttrie.Observations(cut(INDICES), cut(VALUES))


def test_dask_arrays_need_no_distributed():
    code = (
        "import sys; sys.modules['distributed'] = None; import dask.array as da, ttrie;"
        "assert len(ttrie.Observations.from_dense(da.ones((4, 4), chunks=2))) == 16"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_zarr_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"\.\[dask\]"):
        ttrie.complete(zarr.array(holed()), 2)
