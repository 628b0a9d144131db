"""The checkpoint format: an `.npz` archive of the cores and a JSON header, with no pickles."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ttrie._arrays import to_numpy
from ttrie._atomic import atomic_path
from ttrie._cores.ranks import rank_of
from ttrie._solving.driver import Run
from ttrie._solving.problem import Iterate
from ttrie._solving.stopping import Record, Status

_HEADER = "ttrie_checkpoint"
_VERSION = 1
_ARRAYS = ("cores", "held_out")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)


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
    facts = {f.name: getattr(iterate, f.name) for f in fields(Iterate) if f.name not in _ARRAYS}
    header = {
        "version": _VERSION,
        "identity": snapshot.identity,
        "tol": snapshot.tol,
        "status": status.name,
        "order": len(iterate.cores),
        "iterate": _tagged(facts),
        "history": history,
    }
    text = json.dumps(header, default=_plain).encode()
    arrays: dict[str, Any] = {f"core_{k}": to_numpy(core) for k, core in enumerate(iterate.cores)}
    if iterate.held_out is not None:
        arrays["held_out"] = np.stack([to_numpy(part) for part in iterate.held_out])
    arrays[_HEADER] = np.frombuffer(text, np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path) -> Snapshot | None:
    """Return what the file holds, with NumPy cores, or None if it is absent or empty."""
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return _parse(archive)
    except _NewerFormat as error:
        raise ValueError(
            f"checkpoint {path} has format {error}, but this ttrie reads up to {_VERSION}; "
            "upgrade ttrie"
        ) from None
    except _DAMAGE as error:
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
    held_out: Any = tuple(archive["held_out"]) if "held_out" in archive else None
    iterate = Iterate(cores, held_out=held_out, **_untagged(header["iterate"]))
    run = Run(iterate, Status[header["status"]], history)
    return Snapshot(dict(header["identity"]), header["tol"], run)


def _tagged(value: Any) -> Any:
    """Mark tuples and mappings, since JSON alone would change them and their keys."""
    if isinstance(value, Mapping):
        return {"dict": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_tagged(item) for item in value]}
    return [_tagged(item) for item in value] if isinstance(value, list) else value


def _untagged(value: Any) -> Any:
    if isinstance(value, dict):
        ((kind, items),) = value.items()
        return {"dict": dict, "tuple": tuple}[kind](_untagged(items))
    return [_untagged(item) for item in value] if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if not hasattr(value, "dtype"):
        raise TypeError(
            f"a checkpoint cannot hold {value!r}; the solver's choices must be JSON-like values"
        )
    return to_numpy(value).tolist()
