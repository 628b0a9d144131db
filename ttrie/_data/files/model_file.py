"""The model file: one .npz of a train and all it carries. docs/filling.md gives the format."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ttrie._arrays import Cores, to_numpy
from ttrie._atomic import atomic_path
from ttrie._cores.ranks import shape_of
from ttrie._cores.spread import Spread
from ttrie._data.files.npz import Archive, open_archive, write_archive
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import text_array
from ttrie._limits import MAX_ORDER, check_memory
from ttrie._sampling.domain import Domain
from ttrie._sampling.estimate import Estimate

FORMAT_VERSION = 2
# What version 2 adds. Its array "parts" says which a file has, so that none is lost unnoticed.
_GRIDS = ("low", "high", "where")
_PARTS = (*_GRIDS, "spread")
_TABLES = ("by_level", "quantiles", "coverage")


class Model(NamedTuple):
    estimate: Estimate
    labels: Labels | None
    version: int


def write_model(estimate: Estimate, labels: Labels | None, path: str | os.PathLike[str]) -> None:
    """Write the oldest version that holds the model, which the most readers open."""
    carried = _carried_arrays(estimate)
    arrays = {"ttrie_format": np.array(FORMAT_VERSION if carried else 1)}
    arrays["modes"] = np.array(estimate.modes, np.int64)
    arrays |= {f"core_{k}": to_numpy(core) for k, core in enumerate(estimate.cores)}
    with atomic_path(path) as scratch:
        write_archive(arrays | _label_arrays(labels) | carried, scratch)


def _carried_arrays(estimate: Estimate) -> dict[str, np.ndarray]:
    arrays = {key: grid for key in _GRIDS if (grid := getattr(estimate.domain, key)) is not None}
    parts = [*(key in arrays for key in _GRIDS), estimate.spread is not None]
    if (spread := estimate.spread) is not None:
        arrays |= {f"spread_{k}": to_numpy(core) for k, core in enumerate(spread.log_scale)}
        arrays |= {f"spread_{key}": np.asarray(getattr(spread, key), float) for key in _TABLES}
    return {"parts": np.array(parts)} | arrays if arrays else {}


def _label_arrays(labels: Labels | None) -> dict[str, np.ndarray]:
    arrays = {}
    described = None
    if labels is not None:
        axes: list[dict[str, Any]] = []
        for k, axis in enumerate(labels.axes):
            axes.append({"name": axis.name, "ordered": axis.ordered})
            if axis.values is None:
                axes[k]["first"] = axis.first
            elif axis.values.dtype == object:
                axes[k]["text"] = axis.values.tolist()
            else:
                arrays[f"labels_{k}"] = axis.values
        described = {"value": labels.value_name, "axes": axes}
    arrays["labels"] = np.frombuffer(json.dumps(described).encode(), np.uint8)
    return arrays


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
        version = _read_version(archive, name)
        modes = _read_modes(archive, name)
        estimate = Estimate(_read_cores(archive, "core", len(modes), name), modes)
        if version > 1:
            estimate = _with_carried(estimate, archive, name)
        return Model(estimate, _read_labels(archive, estimate.shape, name), version)


def damaged(name: str, cause: object) -> ValueError:
    return ValueError(f"{name} is damaged ({cause}); copy it or save the model again")


def _read_version(archive: Archive, name: str) -> int:
    shape, dtype = archive.header("ttrie_format")
    if shape != () or dtype.kind not in "iu" or (version := archive.read("ttrie_format")) < 1:
        raise damaged(name, "its format version is not a positive integer")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, but this ttrie reads up to version "
            f"{FORMAT_VERSION}; upgrade ttrie"
        )
    return int(version)


def _read_modes(archive: Archive, name: str) -> list[int]:
    shape, dtype = archive.header("modes")
    if len(shape) == 1 and shape[0] <= MAX_ORDER and dtype.kind in "iu":
        modes = archive.read("modes").tolist()
        if sorted(modes) == list(range(len(modes))):
            return modes
    raise damaged(name, "its order of modes is not a permutation")


def _read_cores(archive: Archive, prefix: str, order: int, name: str) -> Cores:
    keys = [f"{prefix}_{k}" for k in range(order)]
    headers = [archive.header(key) for key in keys]
    size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in headers)
    check_memory(size, f"the cores in {name}", "use a machine with more")
    if any(len(shape) != 3 or dtype.kind != "f" for shape, dtype in headers):
        raise damaged(name, "a core is not a real array with three axes")
    cores = [archive.read(key) for key in keys]
    return [core.astype(core.dtype.newbyteorder("="), copy=False) for core in cores]


def _with_carried(estimate: Estimate, archive: Archive, name: str) -> Estimate:
    if archive.header("parts") != ((len(_PARTS),), bool):
        raise damaged(name, "its list of parts is not four booleans")
    parts = [part for part, is_held in zip(_PARTS, archive.read("parts")) if is_held]
    grids = {key: _read_grid(archive, key, estimate.shape, name) for key in _GRIDS if key in parts}
    low, high = grids.get("low", -np.inf), grids.get("high", np.inf)
    usable = (low <= high) & (low < np.inf) & (high > -np.inf)
    if not np.all(usable | ~grids.get("where", np.True_)):
        raise damaged(name, "its bounds leave no value between them")
    spread = _read_spread(archive, estimate.cores, name) if "spread" in parts else None
    return Estimate(estimate.cores, estimate.modes, Domain(**grids), spread)


def _read_grid(archive: Archive, key: str, shape: Sequence[int], name: str) -> np.ndarray:
    sizes, dtype = archive.header(key)
    fits = len(sizes) in (0, len(shape)) and all(n in (1, full) for n, full in zip(sizes, shape))
    if not fits or dtype.kind != ("b" if key == "where" else "f"):
        raise damaged(name, f"its array {key!r} does not match its cores")
    return archive.read(key).astype(bool if key == "where" else float, copy=False)


def _read_spread(archive: Archive, train: Cores, name: str) -> Spread:
    fault = damaged(name, "its spread is not valid for its cores")
    cores = _read_cores(archive, "spread", len(train), name)
    left, right = ([core.shape[side] for core in cores] for side in (0, 2))
    if shape_of(cores) != shape_of(train) or [*left, 1] != [1, *right] or 0 in left:
        raise fault
    tables = [archive.read(f"spread_{key}") for key in _TABLES]
    if any(table.ndim != 2 or len(table) != 2 or table.dtype.kind != "f" for table in tables):
        raise fault
    by_level, quantiles, coverage = (table.astype(float) for table in tables)
    if not all(np.isfinite(array).all() for array in (*cores, *tables)):
        raise fault
    if any(not knots.size or (np.diff(knots) < 0).any() for knots in (by_level[0], quantiles[0])):
        raise fault
    if any(((shares < 0) | (shares > 1)).any() for shares in (quantiles[0], coverage)):
        raise fault
    return Spread(cores, by_level, quantiles, coverage)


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
