"""The summary, the plot and the progress bar."""

import io
import re
import sys
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
import xarray as xr

import ttrie
from tests.api import knowing
from tests.helpers import strict
from ttrie import _progress

FIT = {"rank": 1, "solver": "rcg-quotient"}
MATRIX = np.outer([1.0, 2.0, 3.0, 4.0], [1.0, 5.0, 9.0])
HOLED = np.where(np.eye(4, 3, dtype=bool), np.nan, MATRIX)


@pytest.fixture(scope="module")
def result():
    return ttrie.complete(HOLED, **FIT)


@pytest.fixture
def panels():
    matplotlib.use("agg")
    yield lambda figure: figure.axes
    matplotlib.pyplot.close("all")


def test_the_summary_is_short_and_says_what_happened(result):
    text = str(replace(result, validation_error=0.0123, choices={"noise": 0.123456}))
    assert text.startswith(f"Result: converged after {result.iterations} iterations")
    assert all(part in text for part in ("4 x 3", "1, 1, 1", "0.0123", "noise=0.123"))
    assert len(text.splitlines()) <= 7
    stopped = ttrie.complete(HOLED, **FIT, max_iter=1)
    assert ttrie.Status.MAX_ITER.message in repr(stopped) and "converged" not in repr(stopped)


def test_the_summary_gives_choices_in_words_and_errors_in_the_units_of_the_data():
    choices = {
        "method": "variational",
        "loss": "huber",
        "smooth": (2, 1),
        "strength": 0.5,
        "variables": 0,
        "transform": "log",
        "blend": {"train": 0.25, "kriging": 0.75, "means": 0.0},
    }
    fields = {"choices": choices, "validation_error": 0.1, "baseline_error": 0.5}
    array = xr.DataArray(np.full(knowing.SHAPE, 30.0), dims=("gas", "time", "site"))
    text = str(ttrie.complete(array, solver=knowing.Knowing(fields=fields), bounds=(0, 99)))
    for part in (
        "3 in the data's units, against 15 for slice means",
        "a blend of kriging (75%) and a low-rank train (25%)\n",
        "alike along time and site",
        "noise for each slice of gas",
        "logarithms",
        "outliers",
        "at least 0; at most 99",
        "90% cover 89%",
    ):
        assert part in text
    assert "=" not in text


@pytest.mark.parametrize("put", [np.asarray, strict, lambda array: xr.DataArray(array).chunk(2)])
def test_the_plot_shows_series_with_their_fills_and_bands(panels, put):
    result = ttrie.complete(put(knowing.HOLED), solver=knowing.Knowing())
    coverage, *series = panels(result.plot())[3:]
    np.testing.assert_allclose(coverage.lines[0].get_xydata().T, 100 * knowing.COVERAGE)
    assert len(series) == 3
    ends = [knowing.interval_end(share, knowing.unit_of(knowing.HOLED)) for share in (0.05, 0.95)]
    for panel in series:
        fibre = tuple(map(int, re.findall(r"= (\d)", panel.get_title("left"))))
        truth, holes = knowing.TRUTH[fibre], knowing.HOLES[fibre]
        lines = {line.get_label(): line.get_ydata() for line in panel.lines}
        np.testing.assert_allclose(lines["known"], truth[~holes])
        np.testing.assert_allclose(lines["filled"], truth[holes])
        heights = panel.collections[0].get_paths()[0].vertices[:, 1]
        assert holes.any()
        assert all(np.isclose(heights, y).any() for end in ends for y in end[fibre][holes])


@pytest.mark.parametrize(
    "times",
    [
        np.array([3, 1, 2, 9, 7], "datetime64[D]"),
        np.array([1, 2, 3, 5, 8], "timedelta64[h]"),
        xr.date_range("0001-01-01", periods=5, calendar="noleap"),
        xr.date_range("2001-02-27", periods=5, calendar="360_day"),
        ["$a_{$", "b", "c", "d", "e"],
    ],
)
def test_series_are_drawn_for_every_kind_of_label(panels, times):
    array = xr.DataArray(knowing.HOLED, {"time": times}, ("$x_{$", "time", "y"), "$v_{$")
    figure = ttrie.complete(array, solver=knowing.Knowing(), where=True).plot()
    figure.draw_without_rendering()
    assert [panel.get_xlabel() for panel in panels(figure)[4:]] == ["time"] * 3


def test_intervals_are_tested_on_the_entries_that_a_user_held_out(panels):
    result = ttrie.complete(knowing.HOLED, solver=knowing.Knowing())
    values = knowing.interval_end(0.93, knowing.unit_of(knowing.HOLED))
    coverage = panels(result.plot(ttrie.Observations.from_dense(values)))[3]
    assert dict(coverage.lines[0].get_xydata()) == {50: 0, 80: 0, 90: 100, 95: 100, 99: 100}


def test_a_long_train_has_a_short_summary(result):
    text = str(replace(result, tensor=ttrie.TensorTrain([np.ones((1, 2, 1))] * 300)))
    assert max(map(len, text.splitlines())) < 100


def test_the_plot_shows_the_run_and_held_out_values(result, panels):
    held_out = ttrie.Observations([[0, 0], [2, 2]], [1.5, 20.0])
    convergence, rank, agreement = panels(result.plot(held_out))
    assert list(convergence.lines[0].get_ydata()) == [record.residual for record in result.history]
    assert set(rank.lines[0].get_ydata()) == {1}
    np.testing.assert_allclose(agreement.collections[0].get_offsets(), [[1.5, 1], [20, 27]], 1e-6)
    assert agreement.get_title() == "Held-out entries"


def test_the_plot_shows_the_held_out_error_beside_the_residual(panels):
    result = ttrie.complete(
        knowing.HOLED, solver=knowing.Knowing(fields={"validation_error": 0.25})
    )
    assert panels(result.plot())[0].lines[1].get_xydata().tolist() == [[0, 0.25]]


def test_fitted_entries_are_not_passed_off_as_held_out(result, panels):
    agreement = panels(result.plot())[2]
    assert "none held out" in agreement.get_title()
    assert sorted(agreement.collections[0].get_offsets()[:, 0]) == sorted(HOLED[HOLED > 0])


def test_held_out_rows_of_another_table_are_matched_by_label(panels):
    table = {"a": list("xxyy"), "b": [1, 2, 1, 2], "v": [1.0, 2.0, 3.0, 6.0]}
    result = ttrie.complete(ttrie.Observations.from_table(table), **FIT)
    held_out = ttrie.Observations.from_table({"b": [2], "a": ["y"], "v": [5.0]})
    points = panels(result.plot(held_out))[2].collections[0].get_offsets()
    np.testing.assert_allclose(points, [[5, 6]], rtol=1e-6)


@pytest.mark.parametrize(
    ("place", "wanted", "delay", "shown"),
    [
        ("terminal", None, 0, True),
        ("notebook", None, 0, True),
        ("terminal", None, 1000, False),
        ("terminal", False, 0, False),
        ("pipe", None, 0, False),
        ("pipe", True, 1000, True),
    ],
)
def test_the_bar_shows_on_long_watched_runs(monkeypatch, place, wanted, delay, shown):
    import tqdm.auto  # noqa: F401  (before the stand-in for IPython, which it would inspect)

    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_SHOWING", delay)
    shell = SimpleNamespace(kernel=None) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    ttrie.complete(HOLED, **FIT, progress=wanted)
    assert ("ttrie: iteration" in stream.getvalue()) if shown else stream.getvalue() == ""
