"""Choosing the reader by a file's content, and the writer by a file's name."""

import math
import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from ttrie._atomic import atomic_folder, atomic_path
from ttrie._data.containers.contents import Contents
from ttrie._data.containers.layout.table import Table
from ttrie._data.files import delimited, excel, matlab, netcdf, npy, npz, parquet, tns
from ttrie._data.files.text.encoding import (
    format_suffix,
    is_compressed_name,
    open_bytes,
)
from ttrie._data.files.unused_slices import require_all_slices
from ttrie._data.labels.messages import note
from ttrie._data.labels.options import ReadOptions
from ttrie._limits import check_dense

_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1[\x00-\x1f]",
    "mat": rb"MATLAB [0-9.]+ MAT-file",
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF",
    "xls": rb"\xd0\xcf\x11\xe0",
}
_SUFFIXES = {
    ".csv": "text",
    ".tsv": "text",
    ".txt": "text",
    ".tns": "tns",
    ".sptensor": "tns",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "excel",
    ".xlsm": "excel",
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".cdf": "netcdf",
}
_MODULES: dict[str, ModuleType] = {
    "text": delimited,
    "tns": tns,
    "parquet": parquet,
    "excel": excel,
    "npy": npy,
    "npz": npz,
    "mat": matlab,
    "netcdf": netcdf,
}
TABLE_FORMS = tuple(form for form, module in _MODULES.items() if hasattr(module, "open_table"))
_LOST_WITH_NEW_ROWS = {
    "excel": "the input's other sheets, titles, formulas and formats",
    "parquet": "the input's column types, index and metadata",
}
DENSE_FORMS = ("npy", "npz", "mat", "netcdf")


def input_form(path: Path, name: str) -> str:
    if path.is_dir():
        return "parquet"
    with path.open("rb") as stream:
        raw = stream.read(32)
    if not raw:
        raise ValueError(f"{name} is empty; export it again")
    with open_bytes(path, name) as stream:
        start = stream.read(32)
    form = next((form for form, magic in _SIGNATURES.items() if re.match(magic, start)), None)
    if form == "xls":
        raise ValueError(
            f"{name} is an old Excel workbook, or has a password; save it as .xlsx without one"
        )
    if form and start != raw:
        raise ValueError(f"{name} is compressed, which only text files may be; unpack it first")
    if form:
        return _zip_form(path, name) if form == "zip" else form
    if re.match(rb"\W*sptensor\s", start.replace(b"\0", b"")):
        return "tns"
    form = _SUFFIXES.get(format_suffix(Path(name)), "text")
    if form not in ("text", "tns", "mat"):  # the oldest MATLAB files have no signature
        raise ValueError(
            f"{name} does not start as a {format_suffix(Path(name))} file does; "
            "copy it again, or give it the suffix of its real format"
        )
    return form


def _zip_form(path: Path, name: str) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):  # its reader will say more
        return "excel" if _SUFFIXES.get(format_suffix(Path(name))) == "excel" else "npz"
    if "content.xml" in members or "xl/workbook.bin" in members:
        raise ValueError(f"{name} is an OpenDocument or binary workbook; save it as .xlsx")
    return "excel" if "[Content_Types].xml" in members else "npz"


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    """Read the file at `path`, which messages call `name`."""
    form = input_form(path, name)
    if options.sheet is not None and form != "excel":
        raise ValueError(f"{name} is no Excel workbook, so it has no sheets; leave out --sheet")
    contents = _MODULES[form].read(path, name, options)
    if np.isnan(contents.values).all():
        raise ValueError(
            f"{name} has no known values in {contents.labels.value_name!r}; "
            "check --value and --missing"
        )
    return contents


def open_table(path: Path, name: str, options: ReadOptions, min_width: int) -> Table:
    """Open a file of one of the `TABLE_FORMS`, without deciding what its columns are."""
    return _MODULES[input_form(path, name)].open_table(path, name, options, min_width)


def output_form(path: Path, source: Path | None = None) -> str:
    """Tell a format from a name. One without a suffix is a folder, if the `source` is one."""
    if source is not None and source.is_dir() and not path.suffix:
        return "parquet"
    form = _SUFFIXES.get(format_suffix(path))
    if form is None or (is_compressed_name(path) and form not in ("text", "tns")):
        raise ValueError(
            f"cannot tell a format from the name {path}; end it in .csv, .tsv, .tns, .parquet, "
            ".xlsx, .npy, .npz, .mat or .nc"
        )
    return form


def is_data_name(path: Path) -> bool:
    return _SUFFIXES.get(format_suffix(path), "npz") != "npz"


def is_binary_name(path: Path) -> bool:
    return _SUFFIXES.get(format_suffix(path), "text") not in ("text", "tns")


def write_table(columns: Mapping[str, np.ndarray], path: Path) -> None:
    """Write CSV or TSV, whole or not at all."""
    with atomic_path(path) as scratch:
        delimited.write_columns(columns, scratch)


def check_output(contents: Contents, path: Path, *, interval: bool = False) -> None:
    """Before the fit, refuse what `write` could not do, and note what it could not keep."""
    form = _form_to_write(contents, path)
    if form in ("npy", "npz", "mat"):
        require_all_slices(contents)
    check = "check_filled" if _is_copy(contents, form) else "check_new"
    if hasattr(_MODULES[form], check):
        getattr(_MODULES[form], check)(contents, path, interval)
    if form in _LOST_WITH_NEW_ROWS and _has_new_rows(contents, form):
        note(f"with added rows, {path.name} is a new table, without {_LOST_WITH_NEW_ROWS[form]}")


def write(contents: Contents, path: Path) -> None:
    """Write whole or not at all. The contents must be dense for the `DENSE_FORMS`."""
    form = _form_to_write(contents, path)
    with (atomic_path if path.suffix else atomic_folder)(path) as scratch:
        if _is_copy(contents, form):
            _MODULES[form].write_filled(contents, scratch)
        else:
            _MODULES[form].write_new(
                contents if form in DENSE_FORMS else _as_rows(contents), scratch
            )


def _form_to_write(contents: Contents, path: Path) -> str:
    if not path.suffix and _is_copy(contents, "parquet"):
        return output_form(path, contents.origin.file.source.path)
    return output_form(path)


def _is_copy(contents: Contents, form: str) -> bool:
    return contents.origin is not None and form == contents.form


def _has_new_rows(contents: Contents, form: str) -> bool:
    """A long table with new rows has lost its origin, and a wide one its form."""
    if contents.origin is None:
        return contents.form == form
    return not contents.form and contents.origin.file is not None


def _as_rows(contents: Contents) -> Contents:
    if contents.indices is not None:
        return contents
    shape = contents.labels.shape
    check_dense(shape, "a table of every entry", "write .npy or .nc", 8 + 4 * len(shape))
    indices = np.indices(shape, np.int32).reshape(len(shape), math.prod(shape)).T
    interval = contents.interval and (contents.interval[0].ravel(), contents.interval[1].ravel())
    return replace(contents, values=contents.values.ravel(), indices=indices, interval=interval)
