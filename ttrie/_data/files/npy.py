"""NumPy files, read without trusting their headers and without unpickling."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ttrie._data.containers.contents import Contents
from ttrie._data.files.variables import choose_variable, dense_contents
from ttrie._data.labels.axes import Labels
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


class Archive:
    """The arrays of an .npz file."""

    def __init__(self, archive: zipfile.ZipFile, size: int, name: str) -> None:
        self._archive, self._size, self._name = archive, size, name
        self.keys = [entry[:-4] for entry in archive.namelist() if entry.endswith(".npy")]

    def header(self, key: str) -> tuple[tuple[int, ...], np.dtype]:
        if key not in self.keys:
            raise ValueError(f"{self._name} lacks its array {key!r}; copy the file again")
        entry = self._archive.getinfo(f"{key}.npy")
        # The archive's own directory is a claim too. Deflate shrinks by 1032 times at most.
        most = self._size * (1 if entry.compress_type == zipfile.ZIP_STORED else 1032)
        with self._archive.open(entry) as stream:
            return read_header(stream, min(entry.file_size, most), f"{self._name} ({key})")

    def read(self, key: str) -> np.ndarray:
        self.header(key)
        with self._archive.open(f"{key}.npy") as stream:
            try:
                array = npy_format.read_array(stream, allow_pickle=False)
            except ValueError as error:
                raise zipfile.BadZipFile(error) from error
            if stream.read(1):  # reaching the end is also what verifies the checksum
                raise zipfile.BadZipFile(f"{key} is longer than its header says")
        return array


@contextmanager
def open_archive(path: Path, name: str) -> Iterator[Archive]:
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                yield Archive(archive, path.stat().st_size, name)
        # zipfile reports a damaged directory as any of these.
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            UnicodeDecodeError,
        ) as error:
            raise ValueError(f"{name} is cut short or damaged ({error}); copy it again") from error


def read_npy(path: Path, name: str, options: ReadOptions) -> Contents:
    array = load_npy(path, name)
    return dense_contents(array, Labels.numbered(array.shape), options.missing, name)


def read_npz(path: Path, name: str, options: ReadOptions) -> Contents:
    with open_archive(path, name) as archive:
        if "ttrie_format" in archive.keys:
            raise ValueError(f"{name} is a fitted model, not data; use it with predict or info")
        if not archive.keys:
            raise ValueError(
                f"{name} is a workbook or a zip archive; save the sheet as CSV, or unpack it"
            )
        shapes = {key: archive.header(key)[0] for key in archive.keys}
        key = choose_variable(shapes, options.value, name)
        array = archive.read(key)
    return dense_contents(array, Labels.numbered(array.shape, 0, key), options.missing, name)


def write_npy(contents: Contents, path: Path) -> None:
    with path.open("wb") as stream:
        np.save(stream, contents.values, allow_pickle=False)


def write_npz(contents: Contents, path: Path) -> None:
    write_archive({contents.labels.value_name: contents.values}, path)


def write_archive(arrays: dict[str, np.ndarray], path: Path) -> None:
    """Like `numpy.savez`, but for any key, and the same arrays give the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for key, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as stream:
                npy_format.write_array(stream, array, allow_pickle=False)
