"""The figure of `Result.plot`, and its panels on the run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttrie._api.plots.intervals import draw_coverage, draw_series
from ttrie._api.plots.series import Series
from ttrie._api.tensor_train import TensorTrain
from ttrie._extras import require
from ttrie._solving.stopping import Record

_MOST_BONDS = 6


class Pairs(NamedTuple):
    actual: np.ndarray
    predicted: np.ndarray
    held_out: bool


def draw(
    history: Sequence[Record],
    errors: Mapping[int, float],
    pairs: Pairs | None,
    coverage: np.ndarray | None,
    model: TensorTrain,
    series: Sequence[Series],
) -> Any:
    pyplot = require("matplotlib.pyplot", extra="plot")
    heights, columns = [2.0] * len(series) + [3.8], 3 if coverage is None else 4
    figure = pyplot.figure(figsize=(12, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    panels = [figure.add_subplot(grid[-1, k]) for k in range(columns)]
    if coverage is not None:
        draw_coverage(panels[3], coverage)
    for row, one in enumerate(series):
        draw_series(figure.add_subplot(grid[row, :]), model, one, legend=not row)
    _convergence(panels[0], history, errors)
    _rank(panels[1], history)
    _agreement(panels[2], pairs)
    for panel in panels[:2]:
        panel.set_xlabel("iteration")
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # a notebook shows the returned figure, and would show it twice
    return figure


def _convergence(panel: Any, history: Sequence[Record], errors: Mapping[int, float]) -> None:
    residuals = [record.residual for record in history]
    panel.plot(residuals, marker=".", markersize=4, label="fitted entries")
    panel.set(title="Convergence", ylabel="relative residual")
    if errors:
        panel.plot(*zip(*errors.items()), marker=".", markersize=4, label="held-out entries")
        panel.legend(frameon=False)
    if max(residuals) > 0:
        panel.set_yscale("log")


def _rank(panel: Any, history: Sequence[Record]) -> None:
    bonds = np.array([record.rank[1:-1] for record in history]).T
    lines = {f"bond {k}": ranks for k, ranks in enumerate(bonds, 1)}
    if len(lines) > _MOST_BONDS:
        lines = {"largest": bonds.max(axis=0), "mean": bonds.mean(axis=0)}
    # Later lines are thinner, so that bonds of equal rank all show.
    widths = np.linspace(1.5 * len(lines), 1.5, len(lines))
    marker = "o" if len(history) == 1 else ""
    for (name, ranks), width in zip(lines.items(), widths):
        panel.plot(ranks, drawstyle="steps-post", label=name, linewidth=width, marker=marker)
    panel.set(title="Rank", ylabel="rank", ylim=(0, 1.15 * bonds.max() + 0.5))
    panel.yaxis.get_major_locator().set_params(integer=True)
    panel.legend(frameon=False)


def _agreement(panel: Any, pairs: Pairs | None) -> None:
    if pairs is None:
        panel.set_title("No entries held out")
        return
    panel.scatter(pairs.actual, pairs.predicted, s=8, alpha=0.5, linewidths=0)
    middle = float(np.median(pairs.actual))
    panel.axline((middle, middle), slope=1, color="0.3", linewidth=0.8)
    title = "Held-out entries" if pairs.held_out else "Fitted entries (none held out)"
    actual = "held-out value" if pairs.held_out else "observed value"
    panel.set(title=title, xlabel=actual, ylabel="predicted value")
