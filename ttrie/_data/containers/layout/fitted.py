"""A table read as the one was that a model was fitted to, whatever its own rows suggest."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.layout.headers import coordinates, is_across
from ttrie._data.containers.layout.keys import RowMode, merged_time, row_mode
from ttrie._data.containers.layout.reading import ROW, wide_contents
from ttrie._data.containers.layout.table import Field, Kind, Table
from ttrie._data.labels.axes import Axis, Labels, default_name, spell
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import listed, note
from ttrie._data.labels.spelling.cells import name_key


@dataclass(frozen=True)
class Match:
    """The columns for the first modes of a model, and those that are slices of its last mode."""

    modes: list[RowMode]
    across: list[Axis]  # the modes that no column is named after
    values: list[Field]
    slices: np.ndarray  # of `values`, in the one mode of `across`

    @classmethod
    def of(cls, table: Table, modes: list[RowMode], across: list[Axis]) -> "Match":
        used = {k for mode in modes for k in mode.positions}
        values = [f for f in table.fields if f.numbers is not None and f.position not in used]
        if len(across) != 1:
            return cls(modes, across, values, np.empty(0, int))
        slices = np.array(_slices(table, values, across[0]), int)
        known = [field for field, at in zip(values, slices) if at >= 0]
        return cls(modes, across, known, slices[slices >= 0])


def match_model(table: Table, labels: Labels) -> Match:
    fields = _named_after(table, labels)
    modes, across = [], []
    for axis, field in zip(labels.axes, fields):
        mode = None if field is None else row_mode(table, field)
        if _kind(axis) == "M" and (
            field is None or field.is_whole or name_key(axis.name) == "time"
        ):
            parts = [other for other in table.fields if other is field or other not in fields]
            mode = merged_time(table, parts) or mode
        if mode is not None:
            modes.append(replace(mode, labels=partial(_named, mode, axis.name)))
        elif axis.values is not None or axis.name != ROW:
            across.append(axis)
    return Match.of(table, modes, across)


def _named_after(table: Table, labels: Labels) -> list[Field | None]:
    """Find a column for each mode. Those without names pair off in order."""
    by_name = {name_key(field.name): field for field in reversed(table.fields)}
    unnamed = [field for field in table.fields if not field.name and field.is_used]
    if is_across(last := labels.axes[-1]):
        values = () if last.values is None or last.values.dtype != object else set(last.values)
        unnamed = [field for field in unnamed if table.heading(field.position) not in values]
    elif not any(table.names):
        unnamed = []
    defaults = [name for k, name in enumerate(labels.names) if name == default_name(k)]
    by_name = dict(zip(defaults, unnamed)) | by_name
    return [by_name.get(name_key(name)) for name in labels.names]


def fitted_contents(table: Table, labels: Labels) -> Contents | None:
    """Read the columns that a model knows; return None if the table is not laid out as it was."""
    match = match_model(table, labels)
    if not match.across:
        named = [f for f in match.values if name_key(f.name) == name_key(labels.value_name)]
        return wide_contents(table, match.modes, (named or match.values)[-1:], [])
    if not match.values or not (match.modes or labels.names[0] == ROW):
        return None
    if len(match.across) > 1:
        return wide_contents(table, match.modes, match.values)
    used = {field.position for field in match.values}
    if strange := [
        f.name for f in table.fields if f.kind is Kind.NUMBER and f.gaps and f.position not in used
    ]:
        note(f"the model was not fitted on {listed(strange)}, whose holes stay")
    return wide_contents(table, match.modes, match.values, [(match.across[0], match.slices)])


def _named(mode: RowMode, name: str) -> Column:
    return replace(mode.labels(), name=name)


def _kind(axis: Axis) -> str:
    return "i" if axis.values is None else axis.values.dtype.kind


def _slices(table: Table, fields: list[Field], axis: Axis) -> list[int]:
    """Find the slice that each column's name stands for, or -1."""
    names: list[object] = [table.heading(field.position) for field in fields]
    if axis.values is None:
        return [-1] * len(names)
    if _kind(axis) != "O":
        typed = [k for k, name in enumerate(names) if coordinates([str(name)]) is not None]
        found = coordinates([str(names[k]) for k in typed], table.options.date_order)
        for k, label in zip(typed, () if found is None else found):
            names[k] = label
    known = {name_key(spell(label)): at for at, label in enumerate(axis.values)}
    exact = {spell(label): at for at, label in enumerate(axis.values)}
    return [exact.get(text, known.get(name_key(text), -1)) for text in map(spell, names)]
