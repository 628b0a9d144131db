"""MATLAB files of version 7.3, which are HDF5 with the modes in reverse."""

import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.files.variables import (
    Variable,
    choose_variables,
    library_errors,
    patches,
    read_variables,
)
from ttrie._data.labels.options import ReadOptions
from ttrie._extras import require

_NUMERIC = re.compile(r"double|single|u?int[0-9]+")


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        header = stream.read(516)
    return header.startswith(b"MATLAB 7.3") or header[512:] == b"\x89HDF"


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    h5py = require("h5py", extra="tables")
    with library_errors(name, "a MATLAB file"), h5py.File(path, "r") as file:
        arrays = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        classes = {key: _class_of(array) for key, array in arrays.items()}
        shapes = {key: array.shape[::-1] for key, array in arrays.items()}
    likely = {key: shapes[key] for key in shapes if _NUMERIC.fullmatch(classes[key])}
    shapes = likely | {key: shapes[key] for key in shapes if classes[key] == "logical"}

    def load(key: str) -> Variable:
        with library_errors(name, "a MATLAB file"), h5py.File(path, "r") as file:
            array = file[key][...].T
        return Variable.numbered(array.astype(bool) if classes[key] == "logical" else array, 1)

    keys = choose_variables(shapes, likely, options, name)
    return read_variables(path, name, options, keys, shapes, load)


def _class_of(array: Any) -> str:
    return np.bytes_(array.attrs.get("MATLAB_class", b"double")).decode()


def write_filled(contents: Contents, path: Path) -> None:
    shutil.copyfile(contents.origin.path, path)
    with require("h5py", extra="tables").File(path, "r+") as file:
        for patch in patches(contents):
            stored = file[patch.key][...]
            stored.T[patch.at] = patch.fills
            file[patch.key][...] = stored
            for key, end in patch.ends(list(file)).items():
                added = file.create_dataset(key, data=end.T)
                kind = b"single" if end.dtype == np.float32 else b"double"
                added.attrs["MATLAB_class"] = np.bytes_(kind)
