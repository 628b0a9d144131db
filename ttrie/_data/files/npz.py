"""NumPy archives of several arrays."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from ttrie._data.containers.contents import Contents
from ttrie._data.files.npy import read_header
from ttrie._data.files.variables import (
    Variable,
    choose_variables,
    new_variables,
    patches,
    read_variables,
)
from ttrie._data.files.zips import check_members, copy_archive
from ttrie._data.labels.options import ReadOptions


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


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    with open_archive(path, name) as archive:
        if "ttrie_format" in archive.keys:
            raise ValueError(f"{name} is a fitted model, not data; use it with predict or info")
        if not archive.keys:
            raise ValueError(f"{name} is a zip archive of other things than arrays; unpack it")
        shapes, likely = {}, {}
        for key in archive.keys:
            try:
                shapes[key], dtype = archive.header(key)
            except ValueError:
                if len(archive.keys) == 1 or key in (*options.values, options.where):
                    raise
                continue  # a pickle beside the data is copied, and never loaded
            if dtype.kind in "biufc":
                likely[key] = shapes[key]
        keys = choose_variables(shapes, likely, options, name)

        def load(key: str) -> Variable:
            array = archive.read(key)
            if key not in keys:  # a mask lines up with the last modes, as in NumPy
                array = array.reshape((1,) * (len(shapes[keys[0]]) - array.ndim) + array.shape)
            return Variable.numbered(array, 0)

        return replace(read_variables(path, name, options, keys, shapes, load), form="npz")


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    check_members(contents.origin.path, contents.origin.path.name)
    contents.origin.announce()


def write_filled(contents: Contents, path: Path) -> None:
    source = contents.origin.path
    arrays: dict[str, np.ndarray] = {}
    with open_archive(source, source.name) as archive:
        for patch in patches(contents):
            arrays[patch.key] = archive.read(patch.key)
            arrays[patch.key][patch.at] = patch.fills
            arrays |= patch.ends([*archive.keys, *arrays])
    writers = {f"{key}.npy": partial(npy_format.write_array, array=arrays[key]) for key in arrays}
    copy_archive(source, path, writers)


def write_new(contents: Contents, path: Path) -> None:
    write_archive(new_variables(contents, contents.labels.value_name), path)


def write_archive(arrays: dict[str, np.ndarray], path: Path) -> None:
    """Like `numpy.savez`, but for any key, and the same arrays give the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for key, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as stream:
                # Dates that were pickled have empty metadata, of which older NumPy warns.
                plain = array.view(array.dtype.str) if array.dtype.kind in "mM" else array
                npy_format.write_array(stream, plain, allow_pickle=False)
