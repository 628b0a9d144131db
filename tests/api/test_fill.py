"""`fill`, `bounds` and `where`, against dense NumPy."""

import tracemalloc
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ttrie
from tests.api.knowing import CORES, HOLED, HOLES, SHAPE, TRUTH, Knowing, Listening, unit_of
from tests.helpers import strict
from ttrie._arrays import to_numpy

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*cannot determine")

COORDS = {
    "site": list("dcba"),
    "time": pd.date_range("2024-01-01", periods=5),
    "depth": [0.5, 1.0, 2.0, 4.0, 8.0, 16.0],
}
ARRAY = xr.DataArray(HOLED, COORDS, name="t")
SEA = np.arange(24).reshape(4, 1, 6) % 5 > 0
LOW, HIGH = np.linspace(-1, 0, 6), 0.5
EXPECTED = np.where(HOLES & SEA, np.clip(TRUTH, LOW, HIGH), HOLED)


def at_sea():
    return Knowing(unit_of(np.where(SEA, HOLED, np.nan)))


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("library", ["numpy", "strict", "torch", "dask"])
def test_only_holes_that_exist_are_filled_and_within_the_bounds(library):
    put = {"numpy": np.array, "strict": strict, "dask": lambda a: da.from_array(a, chunks=3)}.get(
        library
    ) or pytest.importorskip("torch").tensor
    data, solver = put(HOLED), at_sea()
    filled = ttrie.impute(data, solver=solver, bounds=(put(LOW), HIGH), where=put(SEA))
    assert type(filled) is type(data)
    filled = filled.compute() if library == "dask" else to_numpy(filled)
    assert_allclose(filled, EXPECTED)
    assert_array_equal(filled[~HOLES], TRUTH[~HOLES])
    assert solver.problem.objective.size == (SEA & ~HOLES).sum()
    assert_array_equal(solver.problem.where, SEA)


def test_the_plain_train_ignores_the_bounds_and_predict_keeps_them():
    model = ttrie.complete(ARRAY, solver=Knowing(), bounds=(LOW, HIGH)).tensor
    assert_allclose(model.full(), TRUTH)
    assert_allclose(model[1], TRUTH[1])
    assert_allclose(model.at(np.argwhere(HOLES)), TRUTH[HOLES])
    table = ARRAY.to_series().reset_index()
    for train in (model, model.round()):
        assert_allclose(train.predict(table), np.clip(TRUTH, LOW, HIGH).ravel())


def test_the_solvers_floor_holds_unless_bounds_are_given():
    floor = np.array([0, -np.inf, 0, -np.inf]).reshape(4, 1, 1)
    solver = Knowing(fields={"floor": floor})
    assert_allclose(ttrie.impute(HOLED, solver=solver)[HOLES], np.maximum(TRUTH, floor)[HOLES])
    assert_allclose(ttrie.impute(HOLED, solver=solver, bounds=(None, None)), TRUTH)


def test_a_start_in_another_order_turns_what_the_solver_sees_and_says():
    class Floored(Listening):
        def iterate(self, problem):
            for iterate in super().iterate(problem):
                choices = {"variables": 0, "smooth": (1,)}
                floor = np.zeros((6, 1, 1))
                floor[0] = -np.inf
                yield replace(iterate, floor=floor, choices=choices)

    solver = Floored()
    init = ttrie.TensorTrain([np.ones((1, n, 1)) for n in (6, 4, 5)], modes=(2, 0, 1))
    result = ttrie.complete(ARRAY, solver=solver, init=init, where=SEA)
    assert_array_equal(solver.problem.where, SEA.transpose(2, 0, 1))
    assert_array_equal(solver.problem.coordinates[0], COORDS["depth"])
    assert result.choices == {"variables": 2, "smooth": (0,)}
    assert "at least 0 for 5 of 6 along depth" in str(result)


def test_what_lies_outside_is_never_read_or_changed():
    data = np.where(SEA, HOLED, np.inf)
    filled = ttrie.impute(data, solver=at_sea(), where=SEA)
    assert_allclose(filled, np.where(SEA, TRUTH, np.inf))
    masked = np.ma.MaskedArray(np.where(HOLES, -9, TRUTH), HOLES)
    filled = ttrie.impute(masked, solver=at_sea(), where=SEA)
    assert_array_equal(filled.mask, HOLES & ~SEA)
    assert_allclose(filled.data, np.where(HOLES & ~SEA, -9, TRUTH))


@pytest.mark.parametrize("put", [np.asarray, strict, lambda a: da.from_array(a, chunks=20)])
def test_observations_outside_are_left_out(put):
    observations = ttrie.Observations(put(np.argwhere(~HOLES)), put(TRUTH[~HOLES]), SHAPE)
    solver = at_sea()
    model = ttrie.complete(observations, solver=solver, where=SEA, bounds=(LOW, HIGH)).tensor
    assert (solver.problem.objective.size, len(observations)) == (
        (SEA & ~HOLES).sum(),
        (~HOLES).sum(),
    )
    assert_allclose(model.fill(HOLED), EXPECTED)


def test_a_sparse_array_stores_nothing_new_outside():
    stored = scipy.sparse.csr_array(np.array([[1.0, 2, 0], [2, 0, 6], [3, 6, 9]]))
    where = np.array([[True, True, False], [True] * 3, [True] * 3])
    filled = ttrie.impute(stored, 1, solver="rcg-quotient", where=where)
    assert filled.nnz == 8 and filled[1, 1] == pytest.approx(4)


def test_labelled_masks_and_bounds_are_matched_by_name_and_label():
    sea = xr.DataArray(SEA[:, 0], {"site": COORDS["site"], "depth": COORDS["depth"]})
    sea = sea.T.sortby("site").reindex(site=list("abcde"), fill_value=False)
    by_depth = dict(zip(COORDS["depth"], LOW))
    series = pd.Series(by_depth)[::-1]
    for low in (by_depth, series, series.rename_axis("depth").to_xarray()):
        for where in (sea, sea.chunk(2), sea.to_pandas(), sea.to_series()):
            filled = ttrie.impute(ARRAY, solver=at_sea(), where=where, bounds=(low, HIGH))
            assert_allclose(filled, EXPECTED)
    filled = ttrie.impute(ARRAY.to_series(), solver=Listening(), where=sea)
    assert_array_equal(filled.isna(), (HOLES & ~SEA).ravel())


def test_a_frame_takes_bounds_by_column_and_masks_like_itself():
    frame = pd.DataFrame({"a": [5, np.nan, 5, 5], "b": [np.nan, 5, 5, np.nan]}, list("wxyz"))
    is_open = pd.Series([True, True, True, False], frame.index)
    for where in (is_open, pd.DataFrame({"b": is_open, "a": is_open})):
        filled = ttrie.impute(frame, solver=Listening(), bounds=(None, {"b": 2}), where=where)
        assert_allclose(filled, [[5, 2], [5, 5], [5, 5], [5, np.nan]])


def test_a_bound_may_be_nan_where_nothing_exists():
    low = np.where(SEA, LOW, np.nan)
    assert_allclose(ttrie.impute(HOLED, solver=at_sea(), where=SEA, bounds=(low, HIGH)), EXPECTED)


def test_a_number_bounds_a_train_of_more_modes_than_numpy_has_axes():
    observations = ttrie.Observations([[0] * 70, [1] * 70], [3.0, 3.0])
    model = ttrie.complete(observations, 1, solver=Listening(), bounds=(0, 2), where=True).tensor
    assert model.predict({f"mode_{k}": [0] for k in range(70)}) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0}, r"bounds must be a pair \(low, high\)"),
        ({"bounds": (0, 1, 2)}, "must be a pair"),
        ({"bounds": (2, 1)}, "low <= high, but 2 is above 1;"),
        ({"bounds": (LOW, -0.1)}, "0 is above -0.1 at depth '16.0'"),
        ({"bounds": (np.nan, 1)}, "low end of bounds is NaN or inf; .*None"),
        ({"bounds": (0, -np.inf)}, "high end of bounds is NaN or -inf"),
        ({"bounds": ("0", 1)}, "low end of bounds must be None, a number or numbers"),
        ({"bounds": (np.zeros(4), 1)}, r"shape \(4,\), which does not broadcast"),
        ({"bounds": ({"e": 0}, 1)}, "names 'e', but no mode .* 'site' has"),
        ({"where": SEA * 1}, "where must be booleans"),
        ({"where": SEA[:, 0]}, r"where has shape \(4, 6\)"),
        ({"where": False}, "False everywhere"),
        ({"where": HOLES}, "may need inverting"),
        ({"where": xr.DataArray([True], dims="lat")}, "dimensions 'lat', but the data has"),
        ({"where": xr.DataArray([True], dims="site")}, "1 slices along 'site'"),
        ({"where": ARRAY.notnull()[1:]}, "says nothing of site 'd'"),
    ],
)
def test_bad_bounds_and_masks(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ttrie.complete(ARRAY, solver=Knowing(), **options)


@pytest.fixture(scope="module")
def model():
    return ttrie.complete(ARRAY, solver=at_sea(), where=SEA, bounds=(LOW, HIGH)).tensor


@pytest.mark.parametrize(
    "select",
    [
        lambda array: array.transpose("depth", "site", "time"),
        lambda array: array.isel(site=[3, 0], depth=slice(None, None, -2)).T,
        lambda array: array.isel(site=[1, 1, 0, 3]),
        lambda array: array.isel(site=[]),
        lambda array: array.sel(time="2024-01-03"),
        lambda array: array.isel(time=2, site=1),
        lambda array: array.isel(site=[2, 1]).T.chunk(2),
        lambda array: array.to_series().iloc[::-3].swaplevel(),
        lambda array: array.to_dataset(),
    ],
)
def test_fill_finds_slices_by_label(model, select):
    with dask.config.set(scheduler=refuse):
        filled = model.fill(select(ARRAY))
    expected = select(ARRAY.copy(data=EXPECTED))
    if isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(filled, expected)
    else:
        xr.testing.assert_allclose(filled, expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HOLED[1:], r"shape \(3, 5, 6\) but the model has \(4, 5, 6\)"),
        (ARRAY.assign_coords(site=list("dcbz")), "'z' is not a label that mode 'site' was fitted"),
        (ARRAY.assign_coords(time=list("abcde")), "'a' is not a label that mode 'time'"),
        (ARRAY.rename(site="place"), "has modes 'place'.* fitted on 'site'"),
        (ARRAY.drop_vars("site")[1:], "without labels on both sides"),
        ("rain.csv", "must be an array.*got str; read a file first"),
        (ttrie.Observations([[0, 0]], [1.0]), "no holes to fill"),
    ],
)
def test_fill_refuses_other_data(model, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fill(data)


@pytest.mark.parametrize("shape", [(1, 200, 200), (200, 1, 200), (200, 200, 1)])
def test_filling_a_thin_chunk_takes_memory_for_the_chunk_whatever_the_rank(shape):
    model = ttrie.TensorTrain([np.ones(s) for s in zip((1, 40, 40), shape, (40, 40, 1))])
    chunk = np.full(shape, np.nan)
    tracemalloc.start()
    filled, (_, peak) = model.fill(chunk), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (filled == 1600).all() and peak < 5 * chunk.nbytes


def test_a_single_precision_model_leaves_double_precision_entries_alone():
    model = ttrie.TensorTrain([core.astype(np.float32) for core in CORES], labels=COORDS)
    for data in (HOLED, ARRAY.to_series()):
        assert_array_equal(np.ravel(model.fill(data))[~HOLES.ravel()], TRUTH[~HOLES])


@pytest.mark.parametrize("limit", ["max_iter", "time_limit"])
def test_impute_warns_when_a_limit_stops_the_fit(limit):
    with pytest.warns(UserWarning, match=f"{limit} stopped the fit.*raise {limit}") as caught:
        ttrie.impute(HOLED, 2, solver="rcg-quotient", **{limit: 0})
    assert caught[0].filename == __file__


@pytest.mark.parametrize("chunks", [None, 4])
def test_cells_that_are_empty_at_every_time_get_a_warning(chunks):
    rng = np.random.default_rng(0)
    clouds = xr.DataArray(np.ones((8, 20, 20)), dims=("time", "lat", "lon"))
    clouds = clouds.chunk(lat=chunks) if chunks else clouds
    sea = xr.DataArray(np.ones((20, 20), bool), dims=("lat", "lon"))
    sea[3:6, 4:7] = False
    data = clouds.where(sea & xr.DataArray(rng.random(clouds.shape) < 0.8, dims=clouds.dims))
    with pytest.warns(UserWarning, match="9 of 400 cells .* lat '3', lon '4'.*where="):
        ttrie.complete(data, solver=Listening())
    sea[7] = False  # slices that don't exist are not missed
    for where in (sea, True):
        ttrie.complete(data, solver=Listening(), where=where)
    ttrie.complete(data.values, solver=Listening())
    by_chance = clouds.where(rng.random(clouds.shape) < 0.2)
    assert by_chance.isnull().all("time").sum() > 30
    ttrie.complete(by_chance, solver=Listening())


@pytest.mark.parametrize(
    ("name", "smooth", "named"),
    [("time", (1,), "time '9'"), ("time", (), "time '2', '9'"), ("depth", (1,), "depth '2', '9'")],
)
def test_empty_slices_are_named_unless_they_are_interpolated_times(name, smooth, named):
    array = xr.DataArray(HOLED.copy(), {name: [1, 2, 9, 3, 5]}, ("a", name, "b"))
    array[:, 1:3] = np.nan
    with pytest.warns(UserWarning, match=rf"never observed: {named}\."):
        ttrie.complete(array, solver=Knowing(fields={"choices": {"smooth": smooth}}))


def test_a_checkpoint_knows_its_cells_and_coordinates(tmp_path):
    call = {"solver": "rcg-quotient", "max_iter": 1, "checkpoint": tmp_path / "fit.ckpt"}
    array = xr.DataArray(HOLED, {"x": [1, 2, 3, 4]}, ("x", "y", "z"))
    ttrie.complete(array, 1, **call)
    with pytest.raises(ValueError, match="other cells"):
        ttrie.complete(array, 1, where=~HOLES, **call)
    with pytest.raises(ValueError, match="other coordinates"):
        ttrie.complete(array.assign_coords(x=[1, 2, 3, 9]), 1, **call)
