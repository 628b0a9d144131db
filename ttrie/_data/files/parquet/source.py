"""A Parquet file, or a folder of them whose subfolders, such as year=2024, add columns."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from ttrie._data.files.variables import library_errors
from ttrie._extras import require
from ttrie._limits import check_memory, check_table

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def arrow(module: str = "") -> Any:
    return require(f"pyarrow.{module}".rstrip("."), extra="tables")


class Footer(NamedTuple):
    """What a file says of itself: how it is stored, and the Arrow schema that it is read as."""

    stored: Any
    schema: Any

    @classmethod
    def of(cls, opened: Any) -> "Footer":
        return cls(opened.metadata, opened.schema_arrow)


@dataclass(frozen=True, eq=False)
class Source:
    """The `files` under `path`, each with its footer. Their rows follow one another."""

    path: Path
    name: str
    files: dict[Path, Footer]

    @classmethod
    def open(cls, path: Path, name: str) -> "Source":
        files = {}
        for file in _files_in(path) if path.is_dir() else [path]:
            with (
                library_errors(name if file == path else str(file), "Parquet"),
                open_file(file) as opened,
            ):
                files[file] = Footer.of(opened)
        if not files:
            raise ValueError(f"{name} is a folder without .parquet files; name a file in it")
        return cls(path, name, files)

    @property
    def footer(self) -> Footer:
        """That of the first file, which stands for all in how it is stored."""
        return next(iter(self.files.values()))

    @cached_property
    def partitions(self) -> dict[str, Any]:
        """For each name in the subfolders, an Arrow array with a cell for each file."""
        pairs = [_partition_of(file.relative_to(self.path)) for file in self.files]
        keys = dict.fromkeys(key for found in pairs for key in found)
        return {key: _typed([found.get(key, _NO_PARTITION) for found in pairs]) for key in keys}

    @cached_property
    def schema(self) -> Any:
        """The columns of all files, and then those that only the subfolders give."""
        schemas = [footer.schema for footer in self.files.values()]
        schema = schemas[0]
        if not all(map(schema.equals, schemas)):
            try:
                schema = arrow().unify_schemas(schemas, promote_options="permissive")
            except arrow().ArrowException as error:
                raise ValueError(
                    f"{self.name}: its files are not parts of one table ({error}); name one file"
                ) from error
        for key, cells in self.partitions.items():
            if key not in schema.names:
                schema = schema.append(arrow().field(key, cells.type))
        return schema

    @property
    def index_names(self) -> list[str]:
        """The columns in which pandas has stored an index."""
        index = (self.schema.pandas_metadata or {}).get("index_columns")
        return [name for name in index or () if name in self.schema.names]

    def load(self) -> Any:
        """Read everything as one Arrow table."""
        rows, columns = (
            sum(footer.stored.num_rows for footer in self.files.values()),
            len(self.schema),
        )
        remedy = "pass --scheduler to leave it on a cluster"
        check_memory(8 * rows * columns, f"the table in {self.name}", remedy)
        check_table(rows, columns, self.name)
        with library_errors(self.name, "Parquet"):
            return arrow().concat_tables(map(self._part, range(len(self.files)), self.files))

    def first_rows(self, count: int) -> Any:
        """Read at most `count` rows, from the first file that has any."""
        n = int(np.argmax([footer.stored.num_rows > 0 for footer in self.files.values()]))
        file = list(self.files)[n]
        with library_errors(self.name, "Parquet"), open_file(file) as opened:
            batches = islice(opened.iter_batches(count), 1)
            return self._conformed(arrow().Table.from_batches(batches, opened.schema_arrow), n)

    def _part(self, n: int, file: Path) -> Any:
        with open_file(file) as opened:
            return self._conformed(opened.read(), n)

    def _conformed(self, table: Any, n: int) -> Any:
        """Give rows of file `n` the columns of the whole."""
        if table.schema.equals(self.schema):
            return table

        def column(field: Any) -> Any:
            if field.name in table.column_names:
                return table[field.name].cast(field.type)
            if field.name in self.partitions:
                return self.partitions[field.name].take(np.full(len(table), n)).cast(field.type)
            return arrow().nulls(len(table), field.type)

        return arrow().table(list(map(column, self.schema)), schema=self.schema)


def open_file(path: Path) -> Any:
    """Spark counts microseconds; as nanoseconds, its dates such as 9999-12-31 would wrap round."""
    stored = arrow("parquet").read_metadata(path)
    unit = "us" if any(b"apache.spark" in key for key in stored.metadata or ()) else None
    return arrow("parquet").ParquetFile(
        path, metadata=stored, coerce_int96_timestamp_unit=unit, page_checksum_verification=True
    )


def _files_in(folder: Path) -> list[Path]:
    """List the data, without the hidden files and summaries that Spark and others leave."""

    def is_data(file: Path) -> bool:
        parts = file.relative_to(folder).parts
        if not file.is_file() or any(p.startswith((".", "_")) and "=" not in p for p in parts):
            return False
        with file.open("rb") as stream:
            return file.suffix == ".parquet" or stream.read(4) == b"PAR1"

    return sorted(filter(is_data, folder.rglob("*")))


def _partition_of(file: Path) -> dict[str, str]:
    folders = (folder.partition("=") for folder in file.parts[:-1])
    return {unquote(key): unquote(text) for key, sign, text in folders if sign}


def _typed(texts: list[str]) -> Any:
    """Read the names of folders as numbers, if all are; a code such as 01067 stays text."""
    cells = arrow().array([None if text == _NO_PARTITION else text for text in texts], "string")
    if not any(text[:1] == "0" and text[:3].isdigit() and len(text) > 2 for text in texts):
        for kind in ("int32", "int64"):
            with suppress(ValueError):
                return cells.cast(kind)
        if any("." in text for text in texts):
            with suppress(ValueError):
                return cells.cast("float64")
    return cells
