"""A table read as long: one row per entry, with its labels and one value."""

from collections.abc import Sequence
from dataclasses import replace

from ttrie._data.containers.contents import unique_names
from ttrie._data.containers.layout.table import Field, Kind, Table
from ttrie._data.containers.modes import likely_modes, measurements
from ttrie._data.labels.axes import default_name
from ttrie._data.labels.columns import Column
from ttrie._data.labels.messages import counted, listed, note
from ttrie._data.labels.spelling.cells import is_missing


def likely_value(fields: Sequence[Field]) -> Field | None:
    """The last column, unless it has only words and just one other can be the measurement."""
    last = _last(fields)
    if last.numbers is not None:
        return last
    numeric = [field for field in fields if field.kind is Kind.NUMBER]
    likely = [field for field in numeric if not field.is_whole] or numeric
    has_digits = any(letter.isdigit() for word in _words(last) for letter in word)
    return likely[0] if len(likely) == 1 and not has_digits else None


def _last(fields: Sequence[Field]) -> Field:
    used = [field for field in fields if field.is_used]
    return (used or fields)[-1]


def _words(field: Field) -> list[str]:
    return sorted(text for text in map(str, field.column.distinct[:400]) if not is_missing(text))


def value_column(table: Table, fields: Sequence[Field]) -> Field:
    """Choose the value as `likely_value` does, aloud where there is a doubt."""
    value, last = likely_value(fields), _last(fields)
    other = f"to choose another, {table.remedy('--value')}"
    if value is None:
        numeric = [table.title(field.position) for field in fields if field.kind is Kind.NUMBER]
        hint = f" (numbers stand in {', '.join(numeric[:8])})" if numeric else ""
        raise ValueError(
            f"{table.where(0)}: the last column, {table.title(last.position)}, holds "
            f"{listed(_words(last)[:2]) or 'text'}, not numbers; to name the value column, "
            f"{table.remedy('--value')}{hint}"
        )
    title = table.title(value.position)
    if value is not last:
        note(f"{table.source}: the last column holds text, so column {title} is the value; {other}")
    elif not value.name and value is not fields[-1] and value.is_whole:
        empty = value.position + 2
        note(f"{table.source}: column {empty} is empty, so column {title} is the value; {other}")
    return value


def label_fields(table: Table, fields: Sequence[Field], value: Field) -> list[Field]:
    """Leave out empty columns, the row names of pandas and R, and remarks after the value."""

    def is_kept(field: Field) -> bool:
        if field is value or field.gaps == table.size or _is_remark(field, value):
            return False
        is_index = field.position == 0 and not field.is_named and any(table.names)
        return not is_index or len(fields) < 4 or len(field.column.distinct) < table.size

    return list(filter(is_kept, fields))


def _is_remark(field: Field, value: Field) -> bool:
    return field.position > value.position >= 2 and (
        bool(field.gaps) or len(field.column.distinct) == 1
    )


def measured_fields(table: Table, fields: Sequence[Field]) -> list[Field]:
    found = measurements([field.column for field in fields], table.size)
    return [field for field in fields if field.column in found]


def long_modes(
    table: Table, fields: Sequence[Field], value: Field, given: Sequence[Field]
) -> dict[int, Column]:
    """Return the labels of each mode by its position: those `given`, or else the likely ones."""
    modes = given or label_fields(table, fields, value)
    if len(modes) < 2:
        raise too_few_columns(table, len(modes))
    remedy = table.remedy("--modes")
    for field in () if given else fields:
        if field.gaps < table.size and _is_remark(field, value):
            title = table.title(field.position)
            note(f"{table.source}: column {title} is not a mode; to use it, {remedy}")
    measured = [] if given else measured_fields(table, modes)
    table.expect_labels(field.position for field in modes if field not in measured)
    titles = unique_names([field.name or default_name(n) for n, field in enumerate(modes)])
    columns = {
        field.position: replace(
            field.column if field in measured else table.labels(field.position), name=title
        )
        for field, title in zip(modes, titles)
    }
    if given:
        return columns
    kept = likely_modes(list(columns.values()), table.size, table.source, remedy)
    return {k: column for k, column in columns.items() if column in kept}


def too_few_columns(table: Table, labels: int) -> ValueError:
    return ValueError(
        f"{table.where(0)}: found {counted(labels, 'column')} of labels, but a tensor needs two or "
        "more and a value, or else several columns of numbers; to say how the columns are to be "
        f"read, {table.remedy('--modes, --wide or --separator')}"
    )
