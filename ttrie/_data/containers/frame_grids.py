"""Masks and bounds that come as a pandas `Series` or `DataFrame`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.door import unwrap
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import index_axis
from ttrie._data.labels.matching import mode_with
from ttrie._extras import is_instance
from ttrie._limits import check_dense


def frame_grid(given: Any, labels: Labels, argument: str, default: float) -> Contents:
    """Lay a frame out along modes of `labels`. A mask is False in the rows that it lacks."""
    kinds = [dtype.kind for dtype in (given.dtypes if given.ndim == 2 else [given.dtype])]
    is_mask = "b" in kinds
    has_label_columns = given.ndim == 2 and not set(kinds) <= set("b" if is_mask else "iuf")
    if has_label_columns or any(index.nlevels > 1 for index in given.axes):
        flags = [name for name, kind in zip(getattr(given, "columns", ()), kinds) if kind == "b"]
        table = given.astype(dict.fromkeys(flags, float) if given.ndim == 2 else float)
        contents = _dense(unwrap(table, labels).contents, argument, 0.0 if is_mask else default)
    else:
        names = labels.names if given.ndim == len(labels.axes) else (None, None)
        axes = (_axis(index, name, labels, argument) for index, name in zip(given.axes, names))
        is_numeric = set(kinds) <= set("biuf")
        contents = Contents(
            Labels(tuple(axes)), (given.astype(float) if is_numeric else given).values
        )
    return replace(contents, values=contents.values == 1) if is_mask else contents


def _dense(contents: Contents, argument: str, default: float) -> Contents:
    if contents.indices is None:
        return contents
    check_dense(contents.labels.shape, argument, "give it for fewer modes")
    values = np.full(contents.labels.shape, default, float)
    values[tuple(contents.indices.T)] = contents.values
    return Contents(contents.labels, values)


def _axis(index: Any, name: str | None, labels: Labels, argument: str) -> Axis:
    """Label rows or columns as a mode: that of their own name, or `name`, or of their labels."""
    if str(index.name) in labels.names:
        return index_axis(str(index.name), index)
    if is_instance(index, "pandas", "RangeIndex"):  # as beside a frame's column of dates
        for axis in labels.axes:
            if axis.size == len(index) and name in (None, axis.name):
                return Axis(axis.name, axis.size)
    axis = index_axis(name or "", index)
    return axis if name else replace(axis, name=labels.names[mode_with(labels, axis, argument)[0]])
