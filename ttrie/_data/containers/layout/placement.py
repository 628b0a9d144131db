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

    def columns(self, values: np.ndarray, blank: object = np.nan) -> dict[int, np.ndarray]:
        """Lay out one number per entry as columns, by their positions."""
        columns = values.reshape(len(self.values), self.table.size)
        return {k: self.table.in_all_rows(cells, blank) for k, cells in zip(self.values, columns)}

    def holes(self) -> dict[int, np.ndarray]:
        return self.columns(self.is_hole, blank=False)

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
        rows = table.in_all_rows(np.ones(table.size, bool), blank=False)
        kept = [field.position for field in table.fields if field.is_used]
        table.expect_labels(k for k in kept if k not in filled)
        cells = [filled[k][rows] if k in filled else table.cells(k) for k in kept]
        names = unique_names([table.heading(k) for k in kept])
        added = placement.interval_columns(contents)
        return dict(zip(names, cells)) | {name: end[rows] for name, end in added.items()}
    assert contents.indices is not None
    labels = contents.labels
    names = unique_names([*labels.names, labels.value_name])
    cells = [axis.labels_at(index) for axis, index in zip(labels.axes, contents.indices.T)]
    ends = zip(interval_names(labels.value_name, names), contents.interval or ())
    return dict(zip(names, [*cells, contents.values])) | dict(ends)
