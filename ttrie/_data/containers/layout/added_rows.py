"""Giving a row to every combination of labels, and to every step of a regular time."""

import math
from dataclasses import replace

import numpy as np

from ttrie._data.containers.contents import Contents, densified
from ttrie._data.containers.frame_table import FrameTable
from ttrie._data.containers.layout.keys import depends_on
from ttrie._data.containers.layout.placement import Placement
from ttrie._data.containers.layout.times import part_of_times, time_part
from ttrie._data.labels.axes import Axis
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import counted, note
from ttrie._limits import check_dense

# A time that lacks more of its steps than this was never regular.
_MOST_ABSENT = 0.8
# A time of day or a weekday that is absent this often is closed, as a shop is at night.
_ABSENCES_OF_A_HABIT = 3


def with_every_step(contents: Contents, source: str) -> Contents:
    """Give a table's modes of time the steps that they lack."""
    if not isinstance(contents.origin, Placement):
        return contents
    assert contents.indices is not None
    axes, indices, where = list(contents.labels.axes), contents.indices.copy(), contents.where
    for k, axis in enumerate(axes[: len(contents.origin.modes)]):
        if axis.values is None or (steps := _regular_steps(axis, source)) is None:
            continue
        moved = np.searchsorted(steps, axis.values)
        axes[k] = replace(axis, size=len(steps), values=steps)
        indices[:, k] = moved[indices[:, k]]
        if where is not None and where.shape[k] > 1:
            wider = np.ones((*where.shape[:k], len(steps), *where.shape[k + 1 :]), bool)
            np.moveaxis(wider, k, 0)[moved] = np.moveaxis(where, k, 0)
            where = wider
    labels = replace(contents.labels, axes=tuple(axes))
    return replace(contents, labels=labels, indices=indices, where=where)


def _regular_steps(axis: Axis, source: str) -> np.ndarray | None:
    """Return all steps of a time that has one step size, or None if there is nothing to add."""
    assert axis.values is not None
    kind = axis.values.dtype.kind
    if axis.size < 3 or not (kind in "Mm" or (kind in "iu" and time_part(axis.name))):
        return None
    times = np.sort(axis.values)
    shift = _as_months(times) if kind == "M" else None
    counts = times if shift is None else (times + shift).astype("datetime64[M]")
    gaps = np.diff(counts).astype(np.int64)
    step = int(gaps.min())
    total = int(gaps.sum()) // step + 1
    is_regular = not np.any(gaps % step) and 2 * np.mean(gaps == step) >= 1
    if not is_regular or axis.size < (1 - _MOST_ABSENT) * total:
        if kind == "M":
            note(f"{source}: the steps of {axis.name!r} are uneven, so none were added to it")
        return None
    steps = counts[0] + step * np.arange(total)
    if shift is not None:
        steps = steps.astype(times.dtype) - shift
    elif kind == "M":
        steps = _in_open_hours(steps, times)
    if len(steps) == axis.size:
        return None
    first = np.setdiff1d(steps, times)[0]
    added = counted(len(steps) - axis.size, "step")
    note(f"{source}: added {added} that {axis.name!r} lacked, from {first}")
    return steps


def _as_months(times: np.ndarray) -> np.timedelta64 | None:
    """If all times stand alike in their months, return what moves them to a month's start."""
    months = times.astype("datetime64[M]")
    for starts in (months, months + 1):
        if len(shifts := np.unique(starts.astype(times.dtype) - times)) == 1:
            return shifts[0]
    return None


def _in_open_hours(steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Leave out nights and weekends, if the table always does."""
    for day_or_week in (np.timedelta64(1, "D"), np.timedelta64(7, "D")):
        phases, known = ((some - times[0]) % day_or_week for some in (steps, times))
        _, inverse, counts = np.unique(phases, return_inverse=True, return_counts=True)
        steps = steps[np.isin(phases, known) | (counts[inverse] < _ABSENCES_OF_A_HABIT)]
    return steps


def with_every_row(contents: Contents) -> Contents:
    """A wide table stays wide, and keeps its other columns. Anything else becomes an array."""
    placement = contents.origin
    if not isinstance(placement, Placement) or not placement.is_wide:
        return densified(contents)
    assert contents.indices is not None
    table, order = placement.table, len(placement.modes)
    shape = contents.labels.shape[:order]
    check_dense((*shape, len(table.names)), "a row for every combination", "name fewer --modes", 48)
    old = contents.indices[: table.size, :order]
    # The mode that changes least from row to row goes on being the outermost.
    nesting = np.argsort(np.count_nonzero(np.diff(old, axis=0), axis=0), kind="stable")
    absent = np.ones(math.prod(shape), bool)
    absent[np.ravel_multi_index(tuple(old.T), shape)] = False
    if not absent.any():
        return contents
    new = np.stack(np.unravel_index(np.flatnonzero(absent), shape), axis=1)
    rows = np.concatenate([old, new])
    in_order = np.lexsort(rows[:, nesting[::-1]].T)

    def extended(values: np.ndarray, blank: object) -> np.ndarray:
        columns = values.reshape(len(placement.values), -1)
        added = np.full((len(columns), len(new)), blank, values.dtype)
        return np.concatenate([columns, added], axis=1)[:, in_order].ravel()

    cells = [column[in_order] for column in _all_cells(contents, placement, rows)]
    indices = np.repeat(contents.indices[:: table.size, None], len(rows), axis=1)
    indices[:, :, :order] = rows[in_order]
    longer = FrameTable(table.names, cells, table.source, table.where, table.options)
    is_hole = extended(placement.is_hole, True)
    return replace(
        contents,
        values=extended(contents.values, np.nan),
        indices=indices.reshape(-1, indices.shape[2]),
        form="",
        origin=replace(placement, table=longer, is_hole=is_hole),
    )


def _all_cells(contents: Contents, placement: Placement, rows: np.ndarray) -> list[np.ndarray]:
    """Return each column for `rows`, of which the first are those of the table."""
    table, axes = placement.table, contents.labels.axes
    old, new = rows[: table.size], rows[table.size :]
    cells: dict[int, np.ndarray] = {}
    for axis, positions, index in zip(axes, placement.modes, rows.T):
        labels = axis.labels_at(index)
        if placement.time is not None and positions[0] in placement.time.parts.values():
            cells |= {k: part_of_times(part, labels) for part, k in placement.time.parts.items()}
        elif positions:
            cells[positions[0]] = labels
    cells |= dict.fromkeys(placement.values, np.zeros(len(rows)))  # `contents` has these
    modes = [Column("", np.arange(axis.size), index) for axis, index in zip(axes, old.T)]
    for field in table.fields:
        if field.position in cells:
            continue
        # A country's code is known for its new rows, and so is a constant; a reading is not.
        sources = np.full(len(new), 0 if len(field.column.distinct) == 1 else -1)
        for mode, index in zip(modes, new.T):
            if depends_on(field.column.codes, mode):
                row_of = np.full(len(mode.distinct), -1)
                row_of[mode.codes] = np.arange(table.size)
                sources = np.maximum(sources, row_of[index])
        known = table.cells(field.position)
        if np.any(sources < 0):
            blank = {"M": "NaT", "m": "NaT", "O": None}.get(known.dtype.kind, np.nan)
            dtype = known.dtype if known.dtype.kind in "MmOf" else float
            known = np.concatenate([known, np.array([blank], dtype)])
        cells[field.position] = known[np.concatenate([np.arange(table.size), sources])]
    return [cells[k] for k in range(len(table.names))]
