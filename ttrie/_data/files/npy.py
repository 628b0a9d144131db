"""NumPy files, read without trusting their headers and without unpickling."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ttrie._data.containers.contents import Contents
from ttrie._data.files.variables import Variable, patches, read_variables, refuse_cells
from ttrie._data.labels.options import ReadOptions
from ttrie._limits import check_memory, size_in_words


def read_header(stream: IO[bytes], stored: int, source: str) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and type that a header claims, if `stored` bytes can hold them."""
    try:
        is_first_version = npy_format.read_magic(stream) == (1, 0)
        read = npy_format.read_array_header_1_0
        shape, _, dtype = (read if is_first_version else npy_format.read_array_header_2_0)(stream)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise ValueError(f"{source} has a damaged array header; copy the file again") from error
    if dtype.hasobject:
        raise ValueError(
            f"{source} holds pickled Python objects, which are never loaded; save plain numbers"
        )
    size = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or size > stored - stream.tell():
        raise ValueError(
            f"{source} claims an array of shape {shape}, which would take "
            f"{size_in_words(abs(size))}, but holds {size_in_words(stored)}; it is cut short or "
            "damaged, so copy it again"
        )
    check_memory(size, f"{source}, of shape {shape},", "use a machine with more")
    return shape, dtype


def load_npy(path: Path, name: str) -> np.ndarray:
    with path.open("rb") as stream:
        read_header(stream, path.stat().st_size, name)
        stream.seek(0)
        return npy_format.read_array(stream, allow_pickle=False)


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    refuse_cells(name, options)
    array = load_npy(path, name)
    variable = Variable.numbered(array, 0)
    contents = read_variables(path, name, options, [""], {"": array.shape}, lambda _: variable)
    return replace(contents, form="npy")


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    check_new(contents, path, interval)
    contents.origin.announce()


def write_filled(contents: Contents, path: Path) -> None:
    shutil.copyfile(contents.origin.path, path)
    (patch,) = patches(contents)
    array = npy_format.open_memmap(path, "r+")
    array[patch.at] = patch.fills
    array.flush()


def check_new(contents: Contents, path: Path, interval: bool) -> None:
    if interval:
        raise ValueError("a .npy file holds one array, and no --interval; write .npz or .nc")


def write_new(contents: Contents, path: Path) -> None:
    with path.open("wb") as stream:
        np.save(stream, contents.values, allow_pickle=False)
