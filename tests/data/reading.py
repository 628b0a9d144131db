"""Reading a file's content the way the command line does."""

import math
import warnings

import pytest

from ttrie._data.files.formats import read
from ttrie._data.labels.axes import spell
from ttrie._data.labels.options import ReadOptions


def read_file(path, value=None, **options):
    options.setdefault("values", () if value is None else (value,))
    return read(path, path.name, ReadOptions(**options))


def read_bytes(folder, data, name="table.csv", **options):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_file(path, **options)


def entries(contents, sort=False):
    """List the rows as spelled labels and a value, which is None for a hole."""
    rows = zip(map(tuple, contents.indices), contents.values)
    return [
        (
            *(spell(axis.labels_at(i)) for axis, i in zip(contents.labels.axes, index)),
            None if math.isnan(value) else value,
        )
        for index, value in (sorted(dict(rows).items()) if sort else rows)
    ]


def refusal(folder, data, name="table.csv", **options):
    with pytest.raises(ValueError) as caught:
        read_bytes(folder, data, name, **options)
    message = str(caught.value)
    assert message.startswith(name) and "\n" not in message
    return message


def notes_of(folder, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_bytes(folder, data, **options)
    return "\n".join(str(warning.message) for warning in caught)
