"""The checkpoint format: an `.npz` archive of arrays and a JSON header, with no pickles."""

import io
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ttrie._arrays import to_numpy
from ttrie._atomic import atomic_path
from ttrie._cores.ranks import rank_of
from ttrie._cores.spread import Spread
from ttrie._solving.driver import Run
from ttrie._solving.problem import Iterate
from ttrie._solving.stopping import Record, Status

_HEADER = "ttrie_checkpoint"
_VERSION = 2
_KINDS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "tuple": tuple,
    "spread": lambda parts: Spread(*parts),
}


class Snapshot(NamedTuple):
    """A run, with what identifies its call and the residual that it aimed at."""

    identity: dict[str, str]
    tol: float
    run: Run


class _NewerFormat(Exception):
    pass


def write(path: Path, snapshot: Snapshot) -> None:
    """Replace the file at `path` in one step."""
    iterate, status, history = snapshot.run
    arrays: dict[str, Any] = {f"core_{k}": to_numpy(core) for k, core in enumerate(iterate.cores)}
    facts = {f.name: getattr(iterate, f.name) for f in fields(Iterate) if f.name != "cores"}
    header = {
        "version": _VERSION,
        "identity": snapshot.identity,
        "tol": snapshot.tol,
        "status": status.name,
        "order": len(iterate.cores),
        "iterate": _tagged(facts, arrays),
        "history": history,
    }
    arrays[_HEADER] = np.frombuffer(json.dumps(header, default=_plain).encode(), np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path) -> Snapshot | None:
    """Return what the file holds, with NumPy cores, or None if it is absent or empty."""
    if not path.exists() or not path.stat().st_size:
        return None
    content = path.read_bytes()
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            # NumPy stops at the end of an array, where a checksum may not have been reached.
            if archive.zip is None or archive.zip.testzip():
                raise ValueError("a checksum fails")
            return _parse(archive)
    except _NewerFormat as error:
        raise ValueError(
            f"checkpoint {path} has format {error}, but this ttrie reads up to {_VERSION}; "
            "upgrade ttrie"
        ) from None
    except Exception as error:  # damage makes zipfile and NumPy raise errors of a dozen kinds
        raise ValueError(
            f"{path} is not a ttrie checkpoint, or is damaged; it was left as it is, "
            "so give another path or delete it"
        ) from error


def _parse(archive: Mapping[str, np.ndarray]) -> Snapshot:
    header = json.loads(archive[_HEADER].tobytes())
    if header["version"] > _VERSION:
        raise _NewerFormat(header["version"])
    cores = [archive[f"core_{k}"] for k in range(header["order"])]
    records = (Record(*line) for line in header["history"])
    history = tuple(record._replace(rank=tuple(record.rank)) for record in records)
    if rank_of(cores) != history[-1].rank:
        raise ValueError("the cores do not have the rank on record")
    facts = _untagged(header["iterate"], archive)
    if "held_out" in archive:  # where version 1 kept it
        facts["held_out"] = tuple(archive["held_out"])
    run = Run(Iterate(cores, **facts), Status[header["status"]], history)
    return Snapshot(dict(header["identity"]), header["tol"], run)


def _tagged(value: Any, arrays: dict[str, Any]) -> Any:
    """Mark what JSON alone would change, and move arrays into `arrays`."""
    if isinstance(value, Mapping):
        return {"dict": [_tagged(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, Spread):
        return {"spread": [_tagged(getattr(value, f.name), arrays) for f in fields(Spread)]}
    if isinstance(value, list | tuple):
        items = [_tagged(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if getattr(value, "ndim", 0):
        arrays[name := f"array_{len(arrays)}"] = to_numpy(value)
        return {"array": name}
    return value


def _untagged(value: Any, archive: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _KINDS[kind](_untagged(content, archive)) if kind != "array" else archive[content]
    return [_untagged(item, archive) for item in value] if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if not hasattr(value, "dtype"):
        raise TypeError(
            f"a checkpoint cannot hold {value!r}; the solver's choices must be JSON-like values"
        )
    return to_numpy(value).tolist()
