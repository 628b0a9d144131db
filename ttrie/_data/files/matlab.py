"""MATLAB files: plain arrays, sparse matrices, and the Tensor Toolbox's tensor and sptensor."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.arrays import sparse_entries
from ttrie._data.containers.contents import Contents, with_holes
from ttrie._data.files.variables import choose_variable, dense_contents, library_errors
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require
from ttrie._limits import check_dense, check_shape

_NUMERIC = re.compile(r"double|single|u?int[0-9]+|sparse")


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    with path.open("rb") as stream:
        is_hdf5 = stream.read(10) == b"MATLAB 7.3"
    key, array = (_load_hdf5 if is_hdf5 else _load)(path, name, options.value)
    source = f"{name} ({key})"
    if hasattr(array, "tocoo"):
        indices, values = sparse_entries(array)
        contents = _sparse(indices, values, array.shape, key, options, source)
    elif {"subs", "vals", "size"} <= set(array.dtype.names or ()):
        subs, values, size = (array[field].item() for field in ("subs", "vals", "size"))
        shape = tuple(int(n) for n in size.ravel())
        contents = _sparse(subs.astype(np.int64) - 1, values.ravel(), shape, key, options, source)
    else:
        if "data" in (array.dtype.names or ()):
            array = array["data"].item()
        if array.dtype.kind in "OV":
            raise ValueError(f"{source} is a struct or cell; save the array as its own variable")
        labels = Labels.numbered(array.shape, 1, key)
        contents = dense_contents(array, labels, options.missing, source)
        if not is_hdf5:
            return replace(contents, form="mat", origin=partial(_fill, path, key))
    return contents


def _load(path: Path, name: str, wanted: str | None) -> tuple[str, Any]:
    from scipy.io import loadmat, whosmat

    with library_errors(name, "a MATLAB file"):
        found = whosmat(path, appendmat=False)
    shapes = {key: shape for key, shape, kind in found if wanted or _NUMERIC.fullmatch(kind)}
    if all(max(shape, default=0) <= 1 for shape in shapes.values()):
        objects = {key: shape for key, shape, kind in found if kind in ("struct", "object")}
        shapes = shapes if wanted else objects or shapes
    key = choose_variable(shapes, wanted, name)
    if (key, shapes[key], "sparse") not in found:
        check_dense(shapes[key], f"{name} ({key})")
    with library_errors(name, "a MATLAB file"):
        return key, loadmat(path, appendmat=False, variable_names=[key])[key]


def _load_hdf5(path: Path, name: str, wanted: str | None) -> tuple[str, np.ndarray]:
    h5py = require("h5py", extra="tables")
    with library_errors(name, "a MATLAB file"), h5py.File(path, "r") as file:
        shapes = {
            key: item.shape[::-1]
            for key, item in file.items()
            if isinstance(item, h5py.Dataset)
            and _NUMERIC.fullmatch(np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode())
        }
    key = choose_variable(shapes, wanted, name)
    check_dense(shapes[key], f"{name} ({key})")
    with library_errors(name, "a MATLAB file"), h5py.File(path, "r") as file:
        return key, file[key][()].T  # MATLAB stores the last mode first


def _sparse(
    indices: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, ...],
    key: str,
    options: ReadOptions,
    source: str,
) -> Contents:
    check_shape(shape)
    values = with_holes(values, options.missing, source, lambda at: f"{source}, entry {at + 1}")
    return Contents(Labels.numbered(shape, 1, key), values, indices)


def write_filled(contents: Contents, path: Path) -> None:
    contents.origin(contents.values, path)


def _fill(source: Path, key: str, values: np.ndarray, path: Path) -> None:
    """Copy the file's variables, with new values for one."""
    from scipy.io import loadmat, savemat

    variables = loadmat(source, appendmat=False, mat_dtype=True)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    try:
        savemat(path, variables | {key: values}, appendmat=False, long_field_names=True)
    except (TypeError, ValueError):  # function handles and tables can be read, but not written
        note(f"only {shown(key)} was saved; the other variables need MATLAB to copy")
        savemat(path, {key: values}, appendmat=False)


def write_new(contents: Contents, path: Path) -> None:
    from scipy.io import savemat

    key = re.sub(r"\W", "_", contents.labels.value_name, flags=re.ASCII)[:63]
    savemat(path, {key if key[:1].isalpha() else "value": contents.values}, appendmat=False)
