"""Whether a table is long or wide. It is long unless something in it speaks against that."""

from collections.abc import Sequence

from ttrie._data.containers.layout.long import label_fields, likely_value, measured_fields
from ttrie._data.containers.layout.table import FEW_ROWS, Field, Kind, Table
from ttrie._data.containers.layout.wide import WideRoles


def is_wide(
    table: Table,
    fields: Sequence[Field],
    wide: WideRoles,
    modes: Sequence[Field],
    value: Field | None,
) -> bool:
    """Weigh the `wide` reading against the long one, with the user's `modes` and `value`."""
    if not wide.values:
        return False
    if len(modes) >= 2 and value is not None:
        return False
    if wide.has_coordinates:
        return True
    value = value or likely_value(fields)
    others = [f for f in wide.values if f is not value and f.kind is Kind.NUMBER]
    if holed := [field for field in others if field.has_holes(table.options.missing)]:
        return wide.is_designed or not _is_slip(table, holed, value)
    if modes:
        return len(modes) < 2 or value is None
    is_sure = wide.is_designed and table.size > FEW_ROWS
    if value is None or (is_sure and len(others) > 1):
        return table.size > FEW_ROWS or any(field.gaps for field in wide.values)

    labels = label_fields(table, fields, value)
    measured = measured_fields(table, labels)
    if len(labels) - len(measured) < 2:
        return bool(others) or wide.is_designed
    if len(measured) > 1:
        return True
    if is_sure and others and wide.names_each_row:
        # A long table may carry one more measurement, such as an error, beside its value.
        is_aside = len(wide.modes) > 1 and (others[0] in measured or others[0] not in labels)
        return not is_aside or value.kind is Kind.EMPTY
    in_key = {k for mode in wide.modes for k in mode.positions}
    return is_sure and any(f.gaps > 1 and f.position not in in_key for f in labels)


def _is_slip(table: Table, holed: Sequence[Field], value: Field | None) -> bool:
    """One gap among recurring whole numbers, before a column of fractions, is a lost label."""
    field = holed[0]
    if len(holed) > 1 or field.gaps != 1 or value is None or value.is_whole:
        return False
    return field.position < value.position and field.is_whole and field.recurs
