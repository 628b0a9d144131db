"""The summary, the plot and the progress bar."""

import io
import sys
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

import ttrie
from ttrie._api import progress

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
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", delay)
    shell = SimpleNamespace(kernel=None) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    ttrie.complete(HOLED, **FIT, progress=wanted)
    assert ("ttrie: iteration" in stream.getvalue()) if shown else stream.getvalue() == ""
