"""Copying a zip archive with a few members changed."""

import shutil
import zipfile
from collections.abc import Callable, Mapping
from copy import copy
from pathlib import Path
from typing import IO

from ttrie._data.files.variables import library_errors


def check_members(source: Path, name: str) -> None:
    """Find damage in the members that reading passed over, but that a copy needs."""
    with library_errors(name, "a zip archive"), zipfile.ZipFile(source) as archive:
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum of {damaged}")


def copy_archive(
    source: Path, path: Path, writers: Mapping[str, Callable[[IO[bytes]], None]]
) -> None:
    """Keep the order, dates and compression of the members. `writers` replace or add some."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        new.comment = old.comment
        entries = {entry.filename: entry for entry in old.infolist()}
        compression = old.infolist()[0].compress_type
        for name in writers:
            if name not in entries:
                entries[name] = zipfile.ZipInfo(name)
                entries[name].compress_type = compression
                entries[name].file_size = max(entry.file_size for entry in entries.values())
        for name, entry in entries.items():
            # Excel rejects needless 64-bit sizes, but a member may grow eightfold.
            is_large = 8 * entry.file_size > zipfile.ZIP64_LIMIT
            with new.open(copy(entry), "w", force_zip64=is_large) as stream:
                if name in writers:
                    writers[name](stream)
                else:
                    with old.open(entry) as member:
                        shutil.copyfileobj(member, stream)
