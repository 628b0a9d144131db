"""MATLAB files: plain arrays, sparse matrices, and the Tensor Toolbox's tensor and sptensor."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._data.containers.arrays import sparse_entries
from ttrie._data.containers.contents import Contents, with_holes
from ttrie._data.files.matlab import hdf5
from ttrie._data.files.matlab.elements import Element, MatFile
from ttrie._data.files.unused_slices import without_unused_slices
from ttrie._data.files.variables import (
    Variable,
    choose_variables,
    library_errors,
    new_variables,
    patches,
    read_variables,
    with_cells,
)
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import note
from ttrie._data.labels.options import ReadOptions
from ttrie._limits import check_dense, check_shape, size_in_words

_MAX_VARIABLE_BYTES = 2**31  # MATLAB's own limit before version 7.3


@dataclass(frozen=True)
class _Sparse:
    """The origin of a variable that lists only its known entries."""

    path: Path
    source: str


def read(path: Path, name: str, options: ReadOptions) -> Contents:
    reader = hdf5.read if hdf5.is_hdf5(path) else _read_elements
    return replace(reader(path, name, options), form="mat")


def _read_elements(path: Path, name: str, options: ReadOptions) -> Contents:
    with library_errors(name, "a MATLAB file"):
        file = MatFile(path)
    elements = {element.name: element for element in file.elements if element.name}
    shapes = {key: element.shape for key, element in elements.items()}

    def of_kind(*kinds: str) -> dict[str, tuple[int, ...]]:
        return {key: shapes[key] for key, element in elements.items() if element.kind in kinds}

    likely = of_kind("numbers", "sparse")
    if all(max(shape, default=0) <= 1 for shape in likely.values()):
        likely = of_kind("struct") or likely

    @lru_cache(maxsize=1)
    def load(key: str) -> Any:
        return _load(file, elements[key], f"{name} ({key})")

    def load_dense(key: str) -> Variable:
        array, _ = _dense(load(key))
        if not isinstance(array, np.ndarray) or array.dtype.kind in "OV":
            raise ValueError(
                f"{name} ({key}) is no full array of numbers; save it as one, in its own variable"
            )
        return Variable.numbered(array, 1)

    keys = choose_variables(shapes, likely, options, name)
    source = f"{name} ({keys[0]})"
    if len(keys) > 1 or (entries := _listed(load(keys[0]), source)) is None:
        return read_variables(path, name, options, keys, shapes, load_dense)
    indices, values, shape = entries
    values = with_holes(values, options.missing, source, lambda at: f"{source}, entry {at + 1}")
    labels = Labels.numbered(shape, 1, keys[0])
    contents = Contents(labels, values, indices, origin=_Sparse(path, source), omits_holes=True)
    return with_cells(without_unused_slices(contents, source), name, options, shapes, load_dense)


def _load(file: MatFile, element: Element, source: str) -> Any:
    if element.kind == "other":
        return None
    if element.kind != "sparse":
        check_dense(element.shape, source)
    with library_errors(source, "a MATLAB file"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        variable = file.load(element)
    if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
        raise ValueError(f"{source} holds complex numbers; ttrie completes real numbers")
    return variable


def _has_fields(variable: Any, *fields: str) -> bool:
    is_one = isinstance(variable, np.ndarray) and variable.size == 1
    return is_one and set(fields) <= set(variable.dtype.names or ())


def _dense(variable: Any) -> tuple[Any, str | None]:
    """Return the array in a variable, and the field that holds it if that is a `tensor`."""
    return (variable["data"].item(), "data") if _has_fields(variable, "data") else (variable, None)


def _listed(variable: Any, source: str) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]] | None:
    """Return the indices, values and shape of a sparse matrix or an `sptensor`."""
    with library_errors(source, "a sparse array"):
        if hasattr(variable, "tocoo"):
            (indices, values), shape = sparse_entries(variable), variable.shape
        elif _has_fields(variable, "subs", "vals", "size"):
            subs, values, size = (variable[field].item() for field in ("subs", "vals", "size"))
            values, shape = values.ravel(), tuple(int(n) for n in size.ravel())
            subs = subs.reshape(len(values), len(shape))
            if not np.all((subs >= 1) & (subs <= shape) & (subs % 1 == 0)):
                raise ValueError("a subscript is not a whole number from 1 to its size")
            indices = subs.astype(np.int64) - 1
        else:
            return None
    check_shape(shape)
    return indices, values, shape


def check_filled(contents: Contents, path: Path, interval: bool) -> None:
    origin = contents.origin
    if not isinstance(origin, _Sparse):
        if not hdf5.is_hdf5(origin.path):
            _check_size(origin.slots[0].holes.size * contents.values.itemsize)
        origin.announce()
    else:
        check_new(contents, path, interval)
        note(f"{origin.source} is sparse, and will be a full array in the filled copy")


def write_filled(contents: Contents, path: Path) -> None:
    if hdf5.is_hdf5(contents.origin.path):
        hdf5.write_filled(contents, path)
        return
    file = MatFile(contents.origin.path)
    elements = {element.name: element for element in file.elements}
    changed: dict[str, tuple[np.ndarray, str | None]] = {}
    added: dict[str, np.ndarray] = {}
    if isinstance(contents.origin, _Sparse):
        key = contents.labels.value_name
        added = new_variables(contents, key, elements)
        changed[key] = added.pop(key), None
    else:
        for patch in patches(contents):
            array, field = _dense(file.load(elements[patch.key]))
            array = array.copy()
            array[patch.at] = patch.fills
            changed[patch.key] = array, field
            added |= patch.ends([*elements, *added])
    file.copy(path, changed, added)


def check_new(contents: Contents, path: Path, interval: bool) -> None:
    _check_size(math.prod(contents.labels.shape) * contents.values.itemsize)


def _check_size(size: int) -> None:
    if size >= _MAX_VARIABLE_BYTES:
        raise ValueError(
            f"the filled array takes {size_in_words(size)}, more than a .mat file before version "
            "7.3 can hold; write .npy or .nc"
        )


def write_new(contents: Contents, path: Path) -> None:
    from scipy.io import savemat

    key = re.sub(r"\W", "_", contents.labels.value_name, flags=re.ASCII)[:63]
    savemat(path, new_variables(contents, key if key[:1].isalpha() else "value"), appendmat=False)
