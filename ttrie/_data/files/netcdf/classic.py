"""The length that a classic NetCDF file must have. Its library reads zeros past the end."""

import math
from pathlib import Path
from typing import IO

# Bytes per number, by the code of its type.
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def check_length(path: Path, name: str) -> None:
    """Refuse a file of version 1, 2 or 5 that ends before its last number."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(3) != b"CDF":
            return
        try:
            is_whole = _Header(stream, size).end_of_data() <= size
        except (EOFError, LookupError):
            is_whole = False
    if not is_whole:
        raise ValueError(f"{name} is cut short or damaged; copy it again")


class _Header:
    """header = version, records, dimensions, attributes, variables; all big-endian."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size = stream, size
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._integer(1)]

    def end_of_data(self) -> int:
        records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        fixed: list[tuple[int, int]] = []
        per_record: list[tuple[int, int]] = []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in self._items()]
            self._skip_attributes()
            size = _ITEM_SIZES[self._integer(4)] * math.prod(filter(None, shape))
            self._count()  # the size again, which overflows in large files
            start = self._integer(self._offset_bytes)
            (per_record if shape[:1] == [0] else fixed).append((start, size))
        # Records interleave their variables, each padded unless it is alone.
        stride = sum(_padded(size) if len(per_record) > 1 else size for _, size in per_record)
        if records:
            fixed += [(start + (records - 1) * stride, size) for start, size in per_record]
        return max((start + size for start, size in fixed), default=0)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_ITEM_SIZES[self._integer(4)] * self._count())

    def _list(self) -> range:
        self._integer(4)  # the tag of the list
        return self._items()

    def _items(self) -> range:
        if (count := self._count()) > self._size:
            raise EOFError
        return range(count)

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _integer(self, size: int) -> int:
        if len(data := self._stream.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def _skip(self, size: int) -> None:
        if size > self._size:
            raise EOFError
        self._stream.seek(_padded(size), 1)


def _padded(size: int) -> int:
    return size + -size % 4
