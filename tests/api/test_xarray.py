"""Datasets, coordinates, calendars and encodings."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ttrie
from tests.api.knowing import HOLED, HOLES, TRUTH, Knowing, Listening

FIT = {"rank": 1, "solver": "rcg-quotient"}
NAMES = ["no2", "o3", "pm", "co"]


def dataset(values):
    variables = {name: (("time", "site"), v, {"units": name}) for name, v in zip(NAMES, values)}
    data = xr.Dataset(variables, {"time": range(5), "site": list("abcdef")}, {"title": "air"})
    data["time"].attrs["bounds"] = "time_bnds"
    return data.assign(
        o3=data["o3"].T,
        height=("site", np.arange(6.0)),
        crs=0,
        time_bnds=(("time", "end"), np.zeros((5, 200))),
        quality=(("time", "site"), np.ones((5, 6), np.int8), {"flag_meanings": "bad good"}),
        urban=(("time", "site"), np.ones((5, 6), bool)),
    )


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_variables_of_a_dataset_are_one_unordered_mode():
    data, solver = dataset(HOLED), Knowing()
    filled = ttrie.impute(data, solver=solver)
    assert solver.problem.ordered == (False, True, None)
    xr.testing.assert_allclose(filled, dataset(TRUTH))
    xr.testing.assert_identical(filled[NAMES].where(data[NAMES].notnull()), data[NAMES])
    xr.testing.assert_identical(filled.drop_vars(NAMES), data.drop_vars(NAMES))
    xr.testing.assert_identical(data, dataset(HOLED))
    assert list(filled) == list(data)


def test_a_model_of_a_dataset_fills_any_of_its_variables():
    data, truth = dataset(HOLED), dataset(TRUTH)
    model = ttrie.complete(data, solver=Knowing()).tensor
    assert model.predict(variable="pm", time=1, site="c") == pytest.approx(TRUTH[2, 1, 2])
    for select in (
        lambda d: d["o3"],
        lambda d: d[["co"]],
        lambda d: d[["co", "o3"]].isel(site=[4, 1]),
        lambda d: d.sel(time=3),
    ):
        xr.testing.assert_allclose(model.fill(select(data)), select(truth))


def test_each_variable_keeps_its_type_and_has_its_own_bounds_and_cells():
    data = xr.Dataset(
        {
            "a": ("time", np.array([5, np.nan, 5, np.nan], np.float32)),
            "b": ("time", [np.nan, 5 + 1e-12, 5, np.nan]),
            "n": ("time", [5, 5, 5, 5]),
        }
    )
    where = xr.Dataset({"a": ("time", [True, True, True, False]), "other": True})
    filled = ttrie.impute(data, solver=Listening(), bounds=(None, {"b": 2}), where=where)
    assert dict(filled.dtypes) == dict(data.dtypes)
    assert_array_equal(filled["a"], [5, 5, 5, np.nan])
    assert_array_equal(filled["b"], [2, 5 + 1e-12, 5, 2])


def test_holes_on_another_grid_are_named():
    data = dataset(HOLED).assign(height=("site", [1, 2, np.nan, 4, 5, 6]))
    with pytest.warns(UserWarning, match="holes in 'height' stay"):
        assert ttrie.impute(data, solver=Knowing())["height"].isnull().sum() == 1
    with pytest.raises(ValueError, match="no variable of numbers"):
        ttrie.impute(data[["urban"]])


@pytest.mark.filterwarnings("ignore:.*(holes in|Zarr V3|Zarr format 3|[Cc]onsolidated)")
@pytest.mark.parametrize("name", ["air.zarr", "air.nc"])
def test_a_lazy_dataset_stays_lazy_all_the_way_to_a_file(tmp_path, name):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    data = dataset(HOLED).chunk(time=2)
    data["co"] = data["co"].compute()
    data["pm"] = data["pm"].chunk(time=3)
    data["pm"].encoding["chunks"] = data["co"].encoding["chunks"] = (3, 6)
    model = ttrie.complete(data, solver=Knowing()).tensor
    with dask.config.set(scheduler=refuse):
        filled = model.fill(data)
    assert filled["o3"].chunks == data["o3"].chunks
    (filled.to_zarr if name.endswith("zarr") else filled.to_netcdf)(tmp_path / name)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / name), dataset(TRUTH))


def test_the_default_gives_a_lazy_array_lazy_fills_and_intervals():
    truth = xr.DataArray(np.einsum("i,j,k", *[np.linspace(1, 2, 10)] * 3), dims=("time", "y", "x"))
    lazy = truth.where(np.random.default_rng(0).random(truth.shape) < 0.6).chunk(time=4)
    model = ttrie.complete(lazy).tensor
    for filled in (model.fill(lazy), *(end.fill(lazy) for end in model.interval())):
        assert filled.chunks == lazy.chunks
        xr.testing.assert_allclose(filled, truth)


@pytest.mark.filterwarnings("ignore:.*(Zarr format 3|[Cc]onsolidated)")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize(
    "packing",
    [
        {"dtype": "i2", "scale_factor": 250 / 32000, "_FillValue": -32768},
        {"dtype": "u1", "_FillValue": 255},
        {"dtype": "i1", "scale_factor": 1.0, "add_offset": 125.0, "_FillValue": -128},
    ],
)
def test_a_fill_is_not_wrapped_round_in_an_old_packing(tmp_path, packing, suffix):
    def stored(data, name):
        path = tmp_path / f"{name}.{suffix}"
        (data.to_zarr if suffix == "zarr" else data.to_netcdf)(path)
        return xr.load_dataset(path)

    table = xr.DataArray(np.outer(range(1, 7), range(1, 6)) * 10.0, dims=("y", "x"), name="t")
    holed = table.where(table < 300)
    holed.encoding = dict(packing)
    packed = stored(holed.to_dataset(), "packed")
    assert_allclose(stored(ttrie.impute(packed, **FIT), "a")["t"], table, atol=0.1)
    assert_allclose(stored(ttrie.impute(packed["t"], **FIT), "b")["t"], table, atol=0.1)
    assert packed["t"].encoding["dtype"] == packing["dtype"]


def test_a_valid_range_is_unpacked_with_the_values():
    array = xr.DataArray(HOLED, attrs={"valid_range": np.array([-100, 100], "i2")})
    array.encoding = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 1.0, "zlib": True}
    filled = ttrie.impute(array, solver=Knowing())
    assert filled.encoding == {"zlib": True} and filled.attrs["valid_range"].tolist() == [-49, 51]
    assert array.attrs["valid_range"].tolist() == [-100, 100]


@pytest.mark.parametrize(
    ("labels", "coordinates"),
    [
        ([4, 1, 2.5], [4, 1, 2.5]),
        (pd.to_datetime(["2024-01-03", "2024-01-01", "2024-01-02"]), [172800, 0, 86400]),
        (pd.to_timedelta([1, 2, 12], "h"), [0, 3600, 39600]),
        (pd.period_range("2023-01", periods=3, freq="M"), [0, 31 * 86400, 59 * 86400]),
        (pd.date_range("2024-03-31", periods=3, freq="2h", tz="Europe/Rome"), [0, 7200, 14400]),
        (xr.date_range("2000-02-28", periods=3, calendar="noleap"), [0, 86400, 172800]),
        (xr.date_range("2001-02-29", periods=3, calendar="360_day"), [0, 86400, 172800]),
        (pd.CategoricalIndex([3, 1, 2], categories=[3, 1, 2], ordered=True), None),
        (list("abc"), None),
        ([1, 1, 2], None),
        ([1, 2, np.inf], None),
    ],
)
def test_a_solver_gets_real_coordinates(labels, coordinates):
    solver = Listening()
    array = xr.DataArray(np.ones((3, 2)), {"x": labels}, ("x", "y"))
    ttrie.complete(array, solver=solver)
    found, unlabelled = solver.problem.coordinates
    assert unlabelled is None and (found if found is None else found.tolist()) == coordinates


@pytest.mark.parametrize(
    ("coords", "coordinates"),
    [
        ({"depth": [50.0, 1.0, 5.0], "number": [7, 8, 9], "name": list("abc")}, [50, 1, 5]),
        ({"lat": [1.0, 2.0, 3.0], "when": pd.to_timedelta([0, 1, 5], "s")}, [0, 1, 5]),
        ({"lat": [1.0, 2.0, 3.0], "lon": [3.0, 5.0, 4.0]}, None),
    ],
)
def test_a_dimension_without_an_index_is_placed_by_its_one_coordinate(coords, coordinates):
    solver, along = Listening(), {name: ("obs", values) for name, values in coords.items()}
    ttrie.complete(xr.DataArray(np.ones((3, 2)), along, ("obs", "y")).chunk(2), solver=solver)
    found = solver.problem.coordinates[0]
    assert (found if found is None else found.tolist()) == coordinates


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "standard"])
@pytest.mark.parametrize("year", ["0001", "2001"])
def test_cftime_labels_are_dates(tmp_path, calendar, year):
    days = xr.date_range(f"{year}-02-27", periods=5, freq="36h", calendar=calendar, use_cftime=True)
    array = xr.DataArray(HOLED, {"time": days}, ("a", "time", "b"))
    ttrie.complete(array, solver=Knowing()).tensor.save(tmp_path / "m.npz")
    model = ttrie.load(tmp_path / "m.npz")
    for times in (days, list(days), list(map(str, days)), [day.isoformat() for day in days]):
        assert_allclose(model.predict(a=1, time=times, b=2), TRUTH[1, :, 2])
    for time in (days[0], f"{year}-02-27"):
        assert_allclose(model.predict(a=1, time=time, b=2), TRUTH[1, 0, 2])
    assert HOLES[:, [4, 0]].any()
    assert_allclose(model.fill(array[:, [4, 0]]), TRUTH[:, [4, 0]])
