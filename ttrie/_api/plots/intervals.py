"""The panels of `Result.plot` that show intervals."""

from typing import Any

import numpy as np

from ttrie._api.plots.series import Series
from ttrie._api.tensor_train import TensorTrain
from ttrie._arrays import to_numpy
from ttrie._data.labels.axes import Axis, Labels, spell
from ttrie._data.labels.messages import printable
from ttrie._sampling.prediction import predict

_BAND = 0.9
_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
_MOST_TICKS, _LONGEST_TICK, _LONGEST_TITLE = 10, 16, 120


def measured_coverage(model: TensorTrain, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return some levels, and the share of `values` within the intervals of each."""
    ends = (_ends(model, indices, level) for level in _LEVELS)
    return np.array([_LEVELS, [np.mean((low <= values) & (values <= high)) for low, high in ends]])


def draw_coverage(panel: Any, coverage: np.ndarray) -> None:
    if not coverage.size:
        panel.set_title("Intervals not tested")
        panel.set_axis_off()
        return
    levels, shares = 100 * coverage
    panel.plot(levels, shares, marker="o", markersize=4)
    panel.axline((100, 100), slope=1, color="0.3", linewidth=0.8)
    limits = min(levels.min(), shares.min()) - 5, 102
    panel.set(title="How often intervals hold", xlim=limits, ylim=limits)
    panel.set(xlabel="level (%)", ylabel="held-out entries inside (%)")


def draw_series(panel: Any, model: TensorTrain, series: Series, *, legend: bool) -> None:
    labels = model._labels or Labels.numbered(model.shape)
    axis, holes = labels.axes[series.mode], series.holes
    places = _places(panel, axis, series.indices[:, series.mode])
    fills = to_numpy(model._predict_at(series.indices))
    filled = np.where(holes, fills, series.values)
    low, high = (np.where(holes, end, filled) for end in _ends(model, series.indices, _BAND))
    band = {"alpha": 0.25, "color": "C0", "linewidth": 0, "label": f"{_BAND:.0%} interval"}
    panel.fill_between(places, low, high, step="mid", **band)
    if axis.ordered is not False or axis.coordinates is not None:
        panel.plot(places, filled, color="0.6", linewidth=0.6)
    panel.plot(places[~holes], series.values[~holes], ".", color="0.15", ms=4, label="known")
    panel.plot(places[holes], fills[holes], ".", color="C0", ms=5, label="filled")
    others = [(a, i) for a, i in zip(labels.axes, series.indices[:1].T) if a is not axis]
    title = ", ".join(f"{a.name} = {spell(a.labels_at(index)[0])}" for a, index in others)
    # A user's labels are text, whatever dollar signs they hold.
    panel.set_title(printable(title[:_LONGEST_TITLE]), loc="left", size=10, parse_math=False)
    panel.set_xlabel(printable(axis.name), parse_math=False)
    panel.set_ylabel(printable(labels.value_name), parse_math=False)
    panel.margins(x=0.01)
    if legend:
        panel.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)


def _ends(model: TensorTrain, indices: np.ndarray, level: float) -> list[np.ndarray]:
    return [to_numpy(predict(end, indices)) for end in model._estimate.ends(level)]


def _places(panel: Any, axis: Axis, slices: np.ndarray) -> np.ndarray:
    """Return where slices go along the panel, and give it ticks to suit."""
    labels = axis.labels_at(slices)
    if axis.values is None or (axis.coordinates is not None and labels.dtype.kind in "iuf"):
        panel.xaxis.get_major_locator().set_params(integer=labels.dtype.kind != "f")
        return labels
    # Matplotlib has no dates before the year 1, which its margins must not reach either.
    if labels.dtype.kind == "M" and labels.min().astype("M8[D]") > np.datetime64("0100-01-01"):
        from matplotlib import dates

        panel.xaxis_date()
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
        return labels
    places = slices if axis.coordinates is None else axis.coordinates[slices]
    some = slice(None, None, -(-len(slices) // _MOST_TICKS))
    ticks = [printable(spell(label))[:_LONGEST_TICK] for label in labels[some]]
    panel.set_xticks(places[some], ticks, parse_math=False)
    return places
