"""The model file: one .npz of cores, mode order and labels. docs/data.md gives the format."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ttrie._atomic import atomic_path
from ttrie._data.files.npz import Archive, open_archive, write_archive
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import text_array
from ttrie._limits import MAX_ORDER, check_memory

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Model:
    cores: Sequence[np.ndarray]
    modes: Sequence[int]
    labels: Labels | None


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    arrays = {"ttrie_format": np.array(FORMAT_VERSION), "modes": np.array(model.modes, np.int64)}
    arrays |= {f"core_{k}": core for k, core in enumerate(model.cores)}
    described = None
    if model.labels is not None:
        axes: list[dict[str, Any]] = []
        for k, axis in enumerate(model.labels.axes):
            axes.append({"name": axis.name, "ordered": axis.ordered})
            if axis.values is None:
                axes[k]["first"] = axis.first
            elif axis.values.dtype == object:
                axes[k]["text"] = axis.values.tolist()
            else:
                arrays[f"labels_{k}"] = axis.values
        described = {"value": model.labels.value_name, "axes": axes}
    arrays["labels"] = np.frombuffer(json.dumps(described).encode(), np.uint8)
    with atomic_path(path) as scratch:
        write_archive(arrays, scratch)


def read_model(path: str | os.PathLike[str]) -> Model:
    name = os.fspath(path)
    foreign = ValueError(
        f"{name} is not a ttrie model; make one with `ttrie complete` or TensorTrain.save"
    )
    with open(path, "rb") as stream:
        start = stream.read(2)
    if not start:
        raise ValueError(f"{name} is empty; save the model again")
    if start != b"PK":
        raise foreign
    with open_archive(Path(path), name) as archive:
        if "ttrie_format" not in archive.keys:
            raise foreign
        _check_version(archive, name)
        modes = _read_modes(archive, name)
        keys = [f"core_{k}" for k in range(len(modes))]
        headers = [archive.header(key) for key in keys]
        size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in headers)
        check_memory(size, f"the cores in {name}", "use a machine with more")
        if any(len(shape) != 3 or dtype.kind != "f" for shape, dtype in headers):
            raise damaged(name, "a core is not a real array with three axes")
        cores = [archive.read(key) for key in keys]
        cores = [core.astype(core.dtype.newbyteorder("="), copy=False) for core in cores]
        shape = [cores[modes.index(mode)].shape[1] for mode in range(len(modes))]
        labels = _read_labels(archive, shape, name)
    return Model(cores, modes, labels)


def damaged(name: str, cause: object) -> ValueError:
    return ValueError(f"{name} is damaged ({cause}); copy it or save the model again")


def _check_version(archive: Archive, name: str) -> None:
    shape, dtype = archive.header("ttrie_format")
    if shape != () or dtype.kind not in "iu" or (version := archive.read("ttrie_format")) < 1:
        raise damaged(name, "its format version is not a positive integer")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, but this ttrie reads up to version "
            f"{FORMAT_VERSION}; upgrade with: pip install --upgrade ttrie"
        )


def _read_modes(archive: Archive, name: str) -> list[int]:
    shape, dtype = archive.header("modes")
    if len(shape) == 1 and shape[0] <= MAX_ORDER and dtype.kind in "iu":
        modes = archive.read("modes").tolist()
        if sorted(modes) == list(range(len(modes))):
            return modes
    raise damaged(name, "its order of modes is not a permutation")


def _read_labels(archive: Archive, shape: Sequence[int], name: str) -> Labels | None:
    text = archive.read("labels").tobytes()
    arrays = {key: archive.read(key) for key in archive.keys if key.startswith("labels_")}
    try:
        if (described := json.loads(text)) is None:
            return None
        entries = enumerate(zip(described["axes"], shape, strict=True))
        axes = tuple(_axis(entry, size, arrays.get(f"labels_{k}")) for k, (entry, size) in entries)
        return Labels(axes, str(described["value"]))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged(name, "its labels do not match its cores") from error


def _axis(entry: dict[str, Any], size: int, values: np.ndarray | None) -> Axis:
    if "text" in entry:
        values = text_array(map(str, entry["text"]))
    if values is not None and (values.shape != (size,) or values.dtype.kind not in "biufMmO"):
        raise ValueError("labels of the wrong length or type")
    first = entry["first"] if values is None else 0
    if first not in (0, 1) or entry["ordered"] not in (True, False, None):
        raise ValueError("an unknown kind of axis")
    return Axis(str(entry["name"]), size, values, int(first), entry["ordered"])
