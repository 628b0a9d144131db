"""NetCDF against its own library: the same holes, and copies that differ only in them."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.data.filling import random_case, write_filled
from tests.data.reading import read_file, refusal
from ttrie._data.labels.axes import spell

pytestmark = pytest.mark.filterwarnings("ignore::ttrie._data.labels.messages.ReadingNote")

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
FLAVOURS = [*CLASSIC, "NETCDF4_CLASSIC", "NETCDF4"]


def create(path, stored, flavour="NETCDF4", fill_value=None, records=False, **attributes):
    with netCDF4.Dataset(path, "w", format=flavour) as file:
        dims = [f"d{k}" for k in range(stored.ndim)]
        for dim, size in zip(dims, stored.shape):
            file.createDimension(dim, None if records and dim == "d0" else size)
        variable = file.createVariable("t", stored.dtype, dims, "zlib", fill_value=fill_value)
        variable.set_auto_maskandscale(False)
        variable[...] = stored
        variable.setncatts(attributes)
    return path


def masked(path, key="t"):
    with netCDF4.Dataset(path) as file:
        return np.ma.masked_invalid(file[key][...].astype(float)).filled(np.nan)


def everything(group, hidden):
    """Describe a group as its library sees it, except for the `hidden` entries of `t`."""

    def attributes(holder):
        return {key: repr(holder.getncattr(key)) for key in holder.ncattrs()}

    found = {"flavour": group.data_model, "attributes": attributes(group)}
    found["sizes"] = [(key, len(dim), dim.isunlimited()) for key, dim in group.dimensions.items()]
    for key, variable in group.variables.items():
        variable.set_auto_maskandscale(False)
        data = variable[...][~hidden] if key == "t" else variable[...]
        layout = variable.dtype, variable.dimensions, variable.filters(), variable.chunking()
        found[key] = layout, attributes(variable), repr(data.tolist())
    return found | {key: everything(child, hidden) for key, child in group.groups.items()}


@pytest.mark.parametrize("seed", range(60))
def test_holes_are_netcdf4s_and_a_copy_differs_only_in_them(tmp_path, seed):
    rng, truth, holes = random_case(seed)
    flavour = FLAVOURS[seed % 5]
    newer = ["u1", "u2", "u4", "i8", "u8"] if seed % 5 in (2, 4) else []
    kinds = ["i1", "i2", "i4", "f4", "f8", *newer]
    kind = np.dtype(rng.choice([kind for kind in kinds if seed % 6 or kind[1] != "1"]))
    marker, marking = [
        (netCDF4.default_fillvals[kind.str[1:]], {}),
        (111, {"fill_value": 111}),
        (112, {"fill_value": 111, "missing_value": np.array([112, 113], kind)}),
        (120, {"valid_range": np.array([1, 100], kind)}),
        (0, {"valid_min": kind.type(1)}),
        (101, {"valid_max": kind.type(100)}),
    ][seed % 6]
    scale, offset = (np.float32(0.25), np.float32(-7)) if rng.random() < 0.5 else (1, 0)
    packing = {"scale_factor": scale, "add_offset": offset} if offset else {}
    stored = np.where(holes, kind.type(marker), truth.astype(kind))
    source = create(tmp_path / "a.nc", stored, flavour, records=seed % 2, **marking, **packing)
    with netCDF4.Dataset(source, "a") as file:
        file.history = "made"
        other = file.createVariable("height", "f4", ("d0",), fill_value=-999)
        other.missing_value = np.float32(-888)
        other[:] = rng.random(len(truth))
        if flavour == "NETCDF4":
            file.createGroup("quality").createVariable("flag", "i1", file["t"].dimensions)[:] = 1

    contents = read_file(source)
    np.testing.assert_array_equal(np.isnan(contents.values), holes)
    np.testing.assert_array_equal(contents.values, masked(source))
    write_filled(contents, truth * scale + offset, tmp_path / "b.nc")
    np.testing.assert_array_equal(masked(tmp_path / "b.nc"), truth * scale + offset)
    with netCDF4.Dataset(source) as before, netCDF4.Dataset(tmp_path / "b.nc") as after:
        assert everything(after, holes) == everything(before, holes)
    assert not np.isnan(read_file(tmp_path / "b.nc").values).any()


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int8([-1, -56]), {"_Unsigned": "true", "fill_value": -1}, [np.nan, 200]),
        (np.int8([-2, -56]), {"_Unsigned": "true", "valid_max": np.int8(-6)}, [np.nan, 200]),
        (np.float32([-999.9, 3]), {"missing_value": -999.9}, [np.nan, 3]),
        (np.float32([-999, 3]), {"missing_value": "-999.f"}, [np.nan, 3]),
        (np.float32([9, 0.1]), {"valid_max": 0.1}, [np.nan, np.float32(0.1)]),
        # Ranges in unpacked units, as reanalyses give them.
        (np.int16([9, 900]), {"scale_factor": 0.5, "valid_range": [5.5, 500.5]}, [np.nan, 450]),
        (np.int16([900, 800]), {"scale_factor": 0.5, "valid_range": [5.0, 500.0]}, [450, 400]),
    ],
)
def test_attributes_as_real_files_have_them(tmp_path, stored, attributes, expected):
    contents = read_file(create(tmp_path / "a.nc", np.tile(stored, (2, 1)), **attributes))
    np.testing.assert_array_equal(contents.values[0], expected)
    fill = float(expected[1])
    write_filled(contents, fill, tmp_path / "b.nc")
    found = read_file(tmp_path / "b.nc").values[0]
    np.testing.assert_array_equal(found, np.nan_to_num(expected, nan=fill))


def test_bytes_have_no_default_fill_value(tmp_path):
    source = create(tmp_path / "a.nc", np.uint8([[255, 3], [4, 5]]))
    with pytest.warns(UserWarning, match="pass --missing 255"):
        assert read_file(source).values[0, 0] == 255
    assert np.isnan(read_file(source, missing=("255",)).values[0, 0])


def test_fills_neither_wrap_round_nor_become_holes(tmp_path):
    stored = np.int16([[5, -1, -1], [-1, -1, 7]])
    source = create(tmp_path / "a.nc", stored, fill_value=-1, scale_factor=0.5)
    fills = np.array([[0, 1e9, -1e9], [-0.5, 1.3, 0]])
    before, after = write_filled(read_file(source), fills, tmp_path / "b.nc")
    assert "steps of 0.5 in the range -16384 to 16383.5" in before and "moved 2 fills" in after
    assert masked(tmp_path / "b.nc").tolist() == [[2.5, 16383.5, -16384], [0, 1.5, 3.5]]


@pytest.mark.parametrize("flavour", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_known_values_are_not_rounded_again(tmp_path, flavour):
    stored = np.array([[np.pi, np.nan], [np.e, 1]])
    source = create(tmp_path / "a.nc", stored, flavour, least_significant_digit=1, units="K")
    write_filled(read_file(source), 0.123, tmp_path / "b.nc")
    with netCDF4.Dataset(source) as before, netCDF4.Dataset(tmp_path / "b.nc") as after:
        assert everything(after, np.isnan(stored)) == everything(before, np.isnan(stored))


@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_file_cut_anywhere_is_refused(tmp_path, flavour, records):
    source = create(tmp_path / "a.nc", np.ones((3, 3), "i2"), flavour, records=records, units="K")
    assert read_file(source).values.sum() == 9
    with netCDF4.Dataset(source, "a") as file:
        file.createVariable("last", "f8", ("d0",))[:] = 1
    whole = source.read_bytes()
    assert read_file(source).values.sum() == 9
    for length in range(len(whole) - 1, 4, -len(whole) // 25):
        assert "again" in refusal(tmp_path, whole[:length], "cut.nc")


@pytest.fixture
def ocean(tmp_path):
    _, truth, holes = random_case(3, order=3)
    holed = xr.DataArray(np.where(holes, np.nan, truth), dims=("time", "y", "x"))
    sea = (np.arange(truth[0].size).reshape(truth[0].shape) % 4 > 0).astype("i1")
    variables = {
        "sst": holed.assign_attrs(units="K"),
        "salt": 2 * holed.T,
        "sea": (("x", "y"), sea.T),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    return tmp_path / "a.nc", truth, holes, sea > 0


def test_variables_are_filled_together_where_cells_exist(tmp_path, ocean):
    source, truth, holes, sea = ocean
    contents = read_file(source, values=("sst", "salt"), where="sea")
    assert contents.labels.names == ("variable", "time", "y", "x")
    write_filled(contents, np.stack([truth, 2 * truth]), tmp_path / "b.nc", interval=True)
    filled = xr.load_dataset(tmp_path / "b.nc")
    expected = np.where(holes & ~sea, np.nan, truth)
    np.testing.assert_array_equal(filled.sst, expected)
    np.testing.assert_array_equal(filled.salt.T, 2 * expected)
    np.testing.assert_array_equal(filled.sst_low, expected - holes)
    np.testing.assert_array_equal(filled.salt_high.T, 2 * expected + 2 * holes)
    assert filled.sst_high.units == "K"

    again = read_file(tmp_path / "b.nc", values=("sst",))
    write_filled(again, truth, tmp_path / "c.nc", interval=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "c.nc").sst_low, filled.sst_low)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'sst', 'salt'; choose one with --value, or repeat"),
        ({"values": ("sst", "sea")}, "fill them one at a time"),
        ({"values": ("sea",), "where": "sst"}, "no part of the data's"),
        ({"where": "land"}, "has no variable 'land'"),
    ],
)
def test_variables_that_do_not_go_together(ocean, options, message):
    with pytest.raises(ValueError, match=message):
        read_file(ocean[0], **options)


def test_the_ends_of_an_interval_are_not_taken_for_data(tmp_path):
    source = create(tmp_path / "a.nc", np.array([[1, np.nan], [3, 4]]))
    write_filled(read_file(source), 2, tmp_path / "b.nc", interval=True)
    assert read_file(tmp_path / "b.nc").values.tolist() == [[1, 2], [3, 4]]


def test_a_variable_in_a_group(tmp_path):
    with netCDF4.Dataset(create(tmp_path / "a.nc", np.ones((2, 2))), "a") as file:
        file.createVariable("d0", "f4", ("d0",))[:] = [10, 20]
        file.createVariable("run/t", "f4", ("d0", "d1"))[0] = [1, 2]
    contents = read_file(tmp_path / "a.nc", values=("run/t",))
    assert contents.labels.axes[0].values.tolist() == [10, 20]
    write_filled(contents, 5, tmp_path / "b.nc", interval=True)
    assert masked(tmp_path / "b.nc", "run/t_low").tolist() == [[1, 2], [4, 4]]


@pytest.mark.parametrize(
    ("calendar", "last"),
    [("standard", "2000-02-29"), ("noleap", "2000-03-01"), ("360_day", "2000-02-30")],
)
def test_time_in_any_calendar(tmp_path, calendar, last):
    with netCDF4.Dataset(create(tmp_path / "a.nc", np.ones((3, 2)), FLAVOURS[0]), "a") as file:
        time = file.createVariable("d0", "f8", ("d0",))
        time.setncatts({"units": "days since 2000-01-01", "calendar": calendar})
        time[:] = [0, 9, 59]
        file.createDimension("letters", 2)
        file.createVariable("d1", "S1", ("d1", "letters"))[:] = [["b", "x"], ["a", ""]]
    time, site = read_file(tmp_path / "a.nc").labels.axes
    assert time.ordered and spell(time.values[-1]) == last
    assert (time.coordinates / 86400).tolist() == [0, 9, 59]
    assert site.values.tolist() == ["bx", "a"]


def test_hdf5_that_netcdf_cannot_change(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w", track_order=False) as file:
        file["t"] = [[1, np.nan, 3], [4, 5, 6]]
    contents = read_file(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="cannot add variables"):
        write_filled(contents, 2, tmp_path / "b.nc", interval=True)
    write_filled(contents, 2, tmp_path / "b.nc")
    assert masked(tmp_path / "b.nc").tolist() == [[1, 2, 3], [4, 5, 6]]
