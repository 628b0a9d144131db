"""Samples in Dask chunks. Importing this package does not import Dask; most of its modules do."""

import importlib
from typing import Any

from ttrie._extras import is_instance, require

_LAZY_TYPES = (
    ("dask.array", "Array"),
    ("dask.dataframe", "DataFrame"),
    ("dask.dataframe", "Series"),
    ("zarr", "Array"),
)


def is_lazy(*values: object) -> bool:
    """Say whether any of `values` is a Dask collection or a Zarr array."""
    return any(is_instance(value, *kind) for value in values for kind in _LAZY_TYPES)


def on_dask(module: str) -> Any:
    """Import a module of this package, or say how to install the Dask that it needs."""
    require("dask.array", extra="dask")
    return importlib.import_module(f"{__name__}.{module}")
