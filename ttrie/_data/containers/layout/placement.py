"""Where the entries of a tensor stand in its table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, interval_names, unique_names
from ttrie._data.containers.layout.table import Table
from ttrie._data.containers.layout.times import SpreadTime


@dataclass(frozen=True, eq=False)
class Placement:
    """The entries are the cells of the columns at `values`, one column after another.

    `modes` has the positions of the columns of each mode that runs down the rows; these modes
    come first in the tensor. `file` is for a format's own record of its source.
    """

    table: Table
    modes: list[tuple[int, ...]]
    values: list[int]
    is_hole: np.ndarray
    is_wide: bool
    summary: str = ""
    time: SpreadTime | None = None
    file: Any = field(default=None, repr=False)

    def columns(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Lay out one number per entry as columns, by their positions."""
        return dict(zip(self.values, values.reshape(len(self.values), self.table.size)))

    def holes(self) -> dict[int, np.ndarray]:
        return self.columns(self.is_hole)

    def interval_columns(self, contents: Contents) -> dict[str, np.ndarray]:
        """The columns to add for the ends of an interval, by their names."""
        if contents.interval is None:
            return {}
        low, high = map(self.columns, contents.interval)
        ends = [end[k] for k in self.values for end in (low, high)]
        names = [f"{self.table.heading(k)}_{end}" for k in self.values for end in ("low", "high")]
        return dict(zip(unique_names([*self.table.names, *names])[-len(names) :], ends))


def columns_to_write(contents: Contents) -> dict[str, np.ndarray]:
    """Lay listed entries out as a new table. A wide one stays wide, with its other columns."""
    placement = contents.origin
    if isinstance(placement, Placement) and placement.is_wide:
        table, filled = placement.table, placement.columns(contents.values)
        kept = [field.position for field in table.fields if field.is_used]
        table.expect_labels(k for k in kept if k not in filled)
        cells = [filled[k] if k in filled else table.cells(k) for k in kept]
        names = unique_names([table.heading(k) for k in kept])
        return dict(zip(names, cells)) | placement.interval_columns(contents)
    assert contents.indices is not None
    labels = contents.labels
    names = unique_names([*labels.names, labels.value_name])
    cells = [axis.labels_at(index) for axis, index in zip(labels.axes, contents.indices.T)]
    ends = zip(interval_names(labels.value_name, names), contents.interval or ())
    return dict(zip(names, [*cells, contents.values])) | dict(ends)
