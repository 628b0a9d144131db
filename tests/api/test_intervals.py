"""Intervals against the dense formula of `Spread`."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ttrie
from tests.api.knowing import HOLED, HOLES, QUANTILES, SHAPE, TRUTH, Knowing, interval_end, unit_of
from tests.helpers import strict
from ttrie._arrays import to_numpy

EVERYWHERE = np.argwhere(np.ones(SHAPE))
ENDS = [np.clip(interval_end(share, unit_of(HOLED)), -2, 3) for share in (0.1, 0.9)]


def fitted(data=HOLED, **options):
    return ttrie.complete(data, solver=Knowing(**options), bounds=(-2, 3)).tensor


@pytest.mark.parametrize("library", ["numpy", "strict", "torch"])
def test_each_end_follows_the_formula(library):
    put = {"numpy": np.array, "strict": strict}.get(library) or pytest.importorskip("torch").tensor
    for end, expected in zip(fitted(put(HOLED)).interval(0.8), ENDS):
        assert_allclose(to_numpy(end.full()), expected)
        assert_allclose(to_numpy(end.at(EVERYWHERE)), expected.ravel())
        assert_allclose(float(end.predict(mode_0=1, mode_1=2, mode_2=3)), expected[1, 2, 3])
        filled = to_numpy(end.fill(put(HOLED)))
        assert_allclose(filled[HOLES], expected[HOLES])
        assert_array_equal(filled[~HOLES], TRUTH[~HOLES])


def test_intervals_are_lazy_on_dask_and_found_by_label():
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    array = xr.DataArray(HOLED, {"a": list("wxyz"), "b": range(5), "c": range(6)})
    for end, expected in zip(fitted(array).interval(0.8), ENDS):
        with dask.config.set(scheduler=refuse):
            values = end.at(da.from_array(EVERYWHERE, chunks=(50, 3)))
            filled = end.fill(array[::-1, 1:].T.chunk(3))
        assert_allclose(values.compute(), expected.ravel())
        assert_allclose(filled, np.where(HOLES, expected, TRUTH)[::-1, 1:].T)


def test_the_fill_lies_within_nested_intervals_even_if_errors_are_skewed():
    model = fitted()  # its median error is above 0
    ends = [model.interval(level) for level in (0.01, 0.5, 0.99)]
    ladder = [*(low for low, _ in reversed(ends)), model, *(high for _, high in ends)]
    assert (np.diff([rung.fill(HOLED) for rung in ladder], axis=0) >= 0).all()


def test_an_exact_fit_has_intervals_of_no_width():
    model = fitted(quantiles=QUANTILES * [[1], [0]])
    for end in model.interval(0.999999):
        assert_array_equal(end.fill(HOLED), model.fill(HOLED))


def test_a_level_beyond_the_calibration_gets_a_warning():
    with pytest.warns(UserWarning, match="levels up to 0.998"):
        fitted().interval(0.9999)


@pytest.mark.parametrize("level", [0, 1, 90, -0.5, np.nan, "0.9", None])
def test_bad_levels(level):
    with pytest.raises(ValueError, match="level must be above 0 and below 1"):
        fitted().interval(level)


def test_a_train_without_a_spread_says_how_to_get_one():
    model = fitted()
    assert_allclose(model.round().interval(0.8)[0].full(), ENDS[0])
    for train in (ttrie.TensorTrain(model.cores), model.round(1)):
        with pytest.raises(ValueError, match=r'no spread.*solver="auto"'):
            train.interval()
