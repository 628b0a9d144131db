"""Each container comes back as it went in, with its holes filled."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import ttrie

FIT = {"rank": 1, "solver": "rcg-quotient"}
rng = np.random.default_rng(0)
TRUTH = np.einsum("i,j,k->ijk", *(rng.uniform(1, 2, size) for size in (4, 5, 6)))
HOLES = rng.random(TRUTH.shape) < 0.25
HOLED = np.where(HOLES, np.nan, TRUTH)


def test_masked_arrays():
    masked = np.ma.MaskedArray(np.where(HOLES, np.inf, TRUTH), HOLES.copy(), fill_value=-1)
    filled = ttrie.impute(masked, **FIT)
    assert isinstance(filled, np.ma.MaskedArray) and not filled.mask.any()
    assert filled.fill_value == -1
    np.testing.assert_allclose(filled, TRUTH, rtol=1e-7)
    assert np.array_equal(filled[~HOLES], TRUTH[~HOLES]) and np.array_equal(masked.mask, HOLES)


def labelled(values):
    coords = {
        "site": list("dcba"),
        "time": pd.date_range("2024-01-01", periods=5),
        "height": ("site", [1, 2, 3, 4], {"units": "m"}),
    }
    return xr.DataArray(values, coords, ("site", "time", "band"), "t", {"units": "K"})


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_data_arrays(dtype):
    array = labelled(HOLED.astype(dtype))
    filled = ttrie.impute(array, **FIT)
    assert filled.dtype == dtype
    np.testing.assert_allclose(filled, TRUTH, rtol=1e-3)
    xr.testing.assert_identical(filled.where(~HOLES), labelled(HOLED.astype(dtype)))
    assert np.isnan(array.values[HOLES]).all()


def test_a_data_array_gives_the_result_its_labels():
    tensor = ttrie.complete(labelled(HOLED), **FIT).tensor
    assert tensor.predict(site="c", time="2024-01-03", band=4) == pytest.approx(TRUTH[1, 2, 4])


def test_only_sorted_coordinates_count_as_ordered():
    coords = {"a": [4, 3, 2, 1], "b": [1, 3, 2, 4, 5], "c": [0, 0, 1, 1, 2, 2]}
    observations = ttrie.Observations.from_dense(xr.DataArray(HOLED, coords))
    assert observations._ordered == (True, False, None)


def test_a_labelled_mask_is_matched_by_dimension():
    array = xr.DataArray(np.ones((2, 2)), dims=("a", "b"))
    observed = xr.DataArray([[False, True], [False, False]], dims=("b", "a"))
    assert ttrie.Observations.from_dense(array, observed).indices.tolist() == [[1, 0]]


@pytest.mark.parametrize("kind", ["coo_array", "csr_array", "csc_matrix", "lil_array", "dok_array"])
def test_stored_entries_are_the_observed_ones_even_zeros(kind):
    matrix = np.outer([1.0, 0.0, 2.0, 3.0], [1.0, 2.0, 4.0])
    stored = np.nonzero(~np.eye(4, 3, dtype=bool))
    sparse = getattr(scipy.sparse, kind)(scipy.sparse.coo_array((matrix[stored], stored)))
    assert len(ttrie.Observations.from_dense(sparse)) == sparse.nnz == 9
    filled = ttrie.impute(sparse, **FIT)
    assert type(filled) is type(sparse) and filled.nnz == 12 and sparse.nnz == 9
    np.testing.assert_allclose(filled.toarray(), matrix, atol=1e-7)


def test_sparse_repeats_add_up_and_the_input_keeps_them():
    sparse = scipy.sparse.coo_array(([1, 2, 5], ([0, 0, 1], [1, 1, 0])))
    assert ttrie.Observations.from_dense(sparse).values.tolist() == [3, 5]
    assert sparse.nnz == 3


def test_a_huge_sparse_array_is_observed_but_never_made_dense():
    sparse = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**8, 10**8))
    assert ttrie.Observations.from_dense(sparse).shape == sparse.shape
    with pytest.raises(ValueError, match="PB"):
        ttrie.impute(sparse, **FIT)


def test_a_frame_is_a_matrix():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [2.0, np.nan, 6.0], "c": [3, 6, None]}, list("xyz"))
    frame = frame.astype({"c": "Float64"})
    expected = frame.fillna({"b": 4.0, "c": 9.0})
    pd.testing.assert_frame_equal(ttrie.impute(frame, **FIT), expected)
    assert frame.isna().sum().sum() == 2
    pd.testing.assert_frame_equal(ttrie.impute(frame.reset_index(), **FIT), expected.reset_index())


def test_a_series_with_a_multi_index_is_a_long_table():
    series = labelled(HOLED).to_series()
    pd.testing.assert_series_equal(ttrie.impute(series, **FIT), labelled(TRUTH).to_series())
