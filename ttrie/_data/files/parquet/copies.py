"""Writing rows again as their Parquet file had them, with fills in the holes."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.files.parquet.source import Footer, arrow, open_file
from ttrie._data.files.storage import Storage
from ttrie._data.labels.messages import listed, note

_ARROW_SCHEMA = b"ARROW:schema"
_GROUP_ROWS = 2**20  # Arrow's default, for a folder that becomes one file
_WIDEN = (np.minimum, np.maximum)  # an interval must hold a fill that was rounded
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}


@dataclass(frozen=True, eq=False)
class Changes:
    """Columns for all rows of the source, by name.

    `fills` are NaN but in the holes. `ends` is empty, or has a low and a high for each of them.
    """

    fills: Mapping[str, np.ndarray]
    ends: Mapping[str, np.ndarray]
    markers: tuple[float, ...]
    source: str

    def applied(self, table: Any, start: int) -> Any:
        """Change a table whose first row is row `start` of the source."""
        rows = slice(start, start + len(table))
        for name, fills in self.fills.items():
            if name not in table.column_names:  # a file of a folder may lack a column
                table = table.append_column(name, arrow().nulls(len(table)))
            k = table.column_names.index(name)
            cells = self._filled(table.column(k), fills[rows], name)
            table = table.set_column(k, table.field(k).with_type(cells.type), cells)
        for (title, end), (name, widen) in zip(self.ends.items(), product(self.fills, _WIDEN)):
            stored = table[name].to_pandas().astype(float).to_numpy()
            is_filled = ~np.isnan(self.fills[name][rows])
            end = np.where(is_filled, widen(end[rows], stored), end[rows])
            table = table.append_column(title, arrow().array(end, from_pandas=True))
        return _with_plain_names(table) if self.ends else table

    def _filled(self, cells: Any, fills: np.ndarray, name: str) -> Any:
        """Known cells never pass through floating point."""
        if arrow().types.is_null(cells.type):
            cells = cells.cast("float64")
        at = np.flatnonzero(~np.isnan(fills))
        if not len(at):
            return cells
        plain = _plain(cells.type)
        stored = _storage(plain, self.markers).pack(fills[at], f"{self.source} ({name})")
        new = arrow().array(stored).cast(plain, safe=False)
        order = np.arange(len(cells))
        order[at] = len(cells) + np.arange(len(at))
        merged = arrow().chunked_array([*cells.cast(plain).chunks, new]).take(order)
        return merged if plain == cells.type else merged.dictionary_encode().cast(cells.type)


def _plain(kind: Any) -> Any:
    return kind.value_type if arrow().types.is_dictionary(kind) else kind


def _storage(kind: Any, markers: tuple[float, ...]) -> Storage:
    types, kind = arrow().types, _plain(kind)
    if types.is_decimal(kind):
        most = min(10.0 ** (kind.precision - kind.scale) - 10.0**-kind.scale, 1e15)
        return Storage(np.dtype(float), low=-most, high=most)
    if types.is_boolean(kind):
        return Storage(np.dtype(bool))
    is_number = types.is_integer(kind) or types.is_floating(kind)
    return Storage(np.dtype(kind.to_pandas_dtype() if is_number else float), markers=markers)


def announce_rounding(kinds: Mapping[str, Any], source: str) -> None:
    """Say once for each of the columns' types what will become of the fills."""
    for kind in dict.fromkeys(map(_plain, kinds.values())):
        names = [name for name in kinds if _plain(kinds[name]) == kind]
        place = f"{source} ({listed(names, 4)})"
        if arrow().types.is_decimal(kind):
            note(f"{place} is stored as {kind}, so fills are rounded to {kind.scale} decimals")
        else:
            _storage(kind, ()).announce(place)


def _with_plain_names(table: Any) -> Any:
    """pandas would fail to read an added name as a year or a tuple, as it does the others."""
    pandas = table.schema.pandas_metadata or {}
    levels = [level["pandas_type"] for level in pandas.get("column_indexes", ())]
    if levels in ([], ["unicode"]):
        return table
    plain = json.dumps(pandas | {"column_indexes": []})
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": plain})


def copy_file(file: Path, start: int, changes: Changes, path: Path) -> None:
    """Copy one row group at a time. The file's first row is row `start` of the source."""

    def groups() -> Iterator[Any]:
        at = start
        if not opened.num_row_groups:
            yield changes.applied(opened.schema_arrow.empty_table(), at)
        for n in range(opened.num_row_groups):
            yield changes.applied(group := opened.read_row_group(n), at)
            at += len(group)

    with open_file(file) as opened:
        write_like(Footer.of(opened), groups(), path, changes.fills)


def write_like(
    footer: Footer, groups: Iterable[Any], sink: Any, changed: Iterable[str] = ()
) -> None:
    """Write tables as row groups, with the types, codecs and metadata of another file.

    The file is no longer said to be sorted if that was by one of the `changed` columns.
    """
    stored, groups = footer.stored, iter(groups)
    first = next(groups)
    is_same = first.schema.equals(footer.schema)
    metadata = dict(stored.metadata or {})
    if not is_same:
        metadata = {key: value for key, value in metadata.items() if key != _ARROW_SCHEMA}
        metadata |= first.schema.metadata or {}
    options = _options(stored, first.schema, set(changed))
    most = max([_GROUP_ROWS, *(stored.row_group(n).num_rows for n in range(stored.num_row_groups))])
    with arrow("parquet").ParquetWriter(
        sink, first.schema, store_schema=not is_same, **options
    ) as writer:
        for group in chain([first], groups):
            writer.write_table(group, row_group_size=max(min(len(group), most), 1))
        if metadata:
            writer.add_key_value_metadata(metadata)


def _options(stored: Any, schema: Any, changed: set[str]) -> dict[str, Any]:
    if not stored.num_row_groups:
        return {}
    group = stored.row_group(0)
    chunks = {chunk.path_in_schema: chunk for chunk in map(group.column, range(group.num_columns))}
    codecs = {key: _CODECS.get(c.compression, c.compression) for key, c in chunks.items()}
    usual = next(iter(codecs.values()))
    is_mixed = len(set(codecs.values())) > 1
    columns = [stored.schema.column(k) for k in range(stored.num_columns)]
    decimals = {c.physical_type for c in columns if c.logical_type.type == "DECIMAL"}
    sorted_by = {columns[column.column_index].path for column in group.sorting_columns}
    return {
        "version": "1.0" if _is_first_version(stored, schema) else "2.6",
        "compression": dict.fromkeys(schema.names, usual) | codecs if is_mixed else usual,
        "use_dictionary": [key for key, chunk in chunks.items() if chunk.has_dictionary_page],
        "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in columns),
        "use_compliant_nested_type": not any(c.path.endswith(".list.item") for c in columns),
        "store_decimal_as_integer": bool(decimals & {"INT32", "INT64"}),
        "sorting_columns": group.sorting_columns if sorted_by.isdisjoint(changed) else None,
    }


def _is_first_version(stored: Any, schema: Any) -> bool:
    """Other writers claim version 1 with types that Arrow writes only in version 2."""
    is_newer = any(word in str(schema.types) for word in ("uint32", "[ns"))
    return stored.format_version == "1.0" and not is_newer


def retyped_columns(footer: Footer) -> list[str]:
    """Name the columns that Arrow would not store in the type that they have, by trying."""
    sink = arrow().BufferOutputStream()
    write_like(footer, [footer.schema.empty_table()], sink)
    written = arrow("parquet").read_metadata(arrow().BufferReader(sink.getvalue()))

    def meaning(column: Any) -> tuple[str, str]:
        logical = column.logical_type.type
        return column.physical_type, "NONE" if logical == "INT" else logical

    pairs = zip(footer.stored.schema, written.schema)
    return [old.path for old, new in pairs if meaning(old) != meaning(new)]
