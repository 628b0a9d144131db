"""The paths on a command line, pipes and devices among them."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def input_file(name: str) -> Iterator[tuple[Path, str]]:
    """Yield a path that can be read more than once, and what messages should call it."""
    path = Path(name)
    if name != "-" and (path.is_file() or path.is_dir()):
        yield path, name
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        with copy.open("wb") as target:
            if name == "-":
                shutil.copyfileobj(sys.stdin.buffer, target)
            else:
                with path.open("rb") as source:
                    shutil.copyfileobj(source, target)
        yield copy, "standard input" if name == "-" else name


def is_stream(name: str) -> bool:
    """Say whether an output must be written into, since it cannot be replaced."""
    path = Path(name)
    return name in ("-", "/dev/stdout") or (path.exists() and not path.is_file())


def check_output(name: str, *inputs: str) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    path = Path(name)
    if name != "-" and (path.is_dir() or name.endswith(("/", os.sep))):
        raise ValueError(f"{name} is a folder; give -o the name of a file")
    if is_stream(name):
        return
    target = Path(os.path.realpath(path))
    for source in inputs:
        if _is_same(target, source):
            raise ValueError(
                f"{name} is the input {source}, which is never replaced; choose another -o"
            )
        if any(_is_same(folder, source) for folder in target.parents):
            raise ValueError(f"{name} lies inside the input {source}; choose another -o")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {name}: its folder does not exist; create it first")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise ValueError(f"cannot write {name}: permission denied; choose another -o")


def _is_same(path: Path, source: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return os.path.samestat(path.stat(), status)
    except (OSError, ValueError):
        return False


@contextmanager
def output_file(name: str, stream_suffix: str) -> Iterator[Path]:
    """Yield the path to write. A stream receives the file only once it is whole."""
    if not is_stream(name):
        try:
            yield Path(name)
        except OSError as error:  # which would name the scratch file, or none
            raise OSError(f"cannot write {name}: {error.strerror or error}") from error
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"output{stream_suffix}")
        yield path
        with path.open("rb") as source:
            if name in ("-", "/dev/stdout"):
                sys.stdout.flush()
                shutil.copyfileobj(source, sys.stdout.buffer)
            else:
                with open(name, "wb") as target:
                    shutil.copyfileobj(source, target)
