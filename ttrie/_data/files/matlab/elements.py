"""The variables of a MATLAB file up to version 7, as runs of bytes.

SciPy decodes the numbers. It cannot write back all that it reads (objects, strings, tables,
function handles), so a filled copy takes the bytes of every other variable as they are.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

_HEADER_BYTES = 128
_SUBSYSTEM = slice(116, 124)  # where the header points to the data of MATLAB's own classes
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_LOGICAL = 0x200
# The codes of each type of number: as the class of an array, and as the type of its bytes.
_CODES = {"f8": (6, 9), "f4": (7, 7), "i1": (8, 1), "u1": (9, 2), "i2": (10, 3), "u2": (11, 4)}
_CODES |= {"i4": (12, 5), "u4": (13, 6), "i8": (14, 12), "u8": (15, 13), "b1": (9, 2)}
_KINDS = {code: "numbers" for code, _ in _CODES.values()}
_KINDS |= {_STRUCT: "struct", _OBJECT: "struct", _SPARSE: "sparse"}
_CONTAINERS = (1, _STRUCT, _OBJECT, 16, _OPAQUE)  # also cells and function handles
_TYPES_OF_BYTES = {code for _, code in _CODES.values()} | {16, 17, 18}  # also UTF-8, -16 and -32
_VERSION_4_SIZES = (8, 4, 4, 2, 2, 1)
_ENOUGH_FOR_A_NAME = 8192  # flags, a thousand sizes and the name, compressed or not

_Bytes = TypeVar("_Bytes", bytes, memoryview)


@dataclass(frozen=True)
class Element:
    name: str
    kind: str  # "numbers", "logical", "sparse", "struct" or "other"
    shape: tuple[int, ...]
    start: int
    end: int


class MatFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        size = path.stat().st_size
        with path.open("rb") as stream:
            header = stream.read(_HEADER_BYTES)
            self.is_version_4 = 0 in header[:4]
            self._header = b"" if self.is_version_4 else header
            if self.is_version_4:
                self._order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
            else:
                self._order = {b"IM": "<", b"MI": ">"}[header[126:]]
            self.elements: list[Element] = []
            start = len(self._header)
            while start < size:
                stream.seek(start)
                index = self._index_version_4 if self.is_version_4 else self._index
                self.elements.append(index(stream, start))
                start = self.elements[-1].end
        if start > size:
            raise EOFError(f"it ends inside {self.elements[-1].name!r}")

    def load(self, element: Element) -> Any:
        """Decode one variable in the class that MATLAB shows, whatever type its bytes have."""
        from scipy.io import loadmat

        with self.path.open("rb") as stream:
            data = _bytes_of(element, stream)
        if not self.is_version_4:
            data = zlib.decompress(data[8:]) if self._is_compressed(data) else data
            self._check_codes(memoryview(data)[8:])
        found = loadmat(io.BytesIO(self._header + data), mat_dtype=element.kind != "sparse")[
            element.name
        ]
        is_narrowed = self.is_version_4 and found.dtype.kind in "iu"
        return found.astype(np.float64) if is_narrowed else found

    def copy(
        self,
        path: Path,
        changed: Mapping[str, tuple[np.ndarray, str | None]],
        added: Mapping[str, np.ndarray],
    ) -> None:
        """Copy the file. `changed` gives a variable, or one field of it, a new array."""
        header = bytearray(self._header)
        with self.path.open("rb") as old, path.open("wb") as new:
            new.write(header)
            for element in self.elements:
                if self._header[_SUBSYSTEM] == self._pack("Q", element.start):
                    new.writelines(self._new(key, array) for key, array in added.items())
                    added = {}  # the subsystem stays last
                    header[_SUBSYSTEM] = self._pack("Q", new.tell())
                data = _bytes_of(element, old)
                if element.name in changed:
                    data = self._changed(element.name, data, *changed[element.name])
                new.write(data)
            new.writelines(self._new(key, array) for key, array in added.items())
            new.seek(0)
            new.write(header)

    def _index(self, stream: IO[bytes], start: int) -> Element:
        code, size = struct.unpack(f"{self._order}II", stream.read(8))
        body = stream.read(min(size, _ENOUGH_FOR_A_NAME))
        if code == _COMPRESSED:
            body = zlib.decompressobj().decompress(body, _ENOUGH_FOR_A_NAME)[8:]
        elif code != _MATRIX:
            raise ValueError(f"byte {start} starts no variable")
        flags, sizes, name = (data for data, _ in islice(self._parts(body), 3))
        (bits,) = struct.unpack_from(f"{self._order}I", flags)
        if bits & 0xFF == _OPAQUE:
            sizes, name = b"", sizes
        kind = _KINDS.get(bits & 0xFF, "other")
        kind = "logical" if kind == "numbers" and bits & _LOGICAL else kind
        shape = tuple(np.frombuffer(sizes, f"{self._order}i4").tolist())
        return Element(name.decode("latin-1"), kind, shape, start, start + 8 + size)

    def _index_version_4(self, stream: IO[bytes], start: int) -> Element:
        code, *shape, is_complex, letters = struct.unpack(f"{self._order}5I", stream.read(20))
        name = stream.read(min(letters, _ENOUGH_FOR_A_NAME)).rstrip(b"\0").decode("latin-1")
        kind = ("numbers", "other", "sparse")[code % 10]
        size = _VERSION_4_SIZES[code // 10 % 10] * math.prod(shape)
        size *= 2 if is_complex and kind != "sparse" else 1
        return Element(name, kind, tuple(shape), start, start + 20 + letters + size)

    def _parts(self, body: _Bytes) -> Iterator[tuple[_Bytes, _Bytes]]:
        """Yield each part of an array: its data, and all its bytes with tag and padding."""
        at = 0
        while at < len(body):
            code, size = struct.unpack_from(f"{self._order}II", body, at)
            if code >> 16:  # up to four bytes share the tag
                data, end = body[at + 4 : at + 4 + (code >> 16)], at + 8
            else:
                data, end = body[at + 8 : at + 8 + size], at + 8 + size + -size % 8
            yield data, body[at:end]
            at = end

    def _is_compressed(self, data: bytes) -> bool:
        return data[:4] == self._pack("I", _COMPRESSED)

    def _check_codes(self, body: memoryview) -> None:
        """SciPy crashes the process where it expects numbers and finds a type that it lacks."""
        for n, (data, whole) in enumerate(self._parts(body)):
            code = struct.unpack_from(f"{self._order}I", whole)[0] & 0xFFFF
            if n == 0:
                (bits,) = struct.unpack_from(f"{self._order}I", data)
            if code == _MATRIX and bits & 0xFF in _CONTAINERS:
                self._check_codes(data)
            elif code not in _TYPES_OF_BYTES:
                raise ValueError(f"it has data of an unknown type {code}")

    def _changed(self, name: str, data: bytes, array: np.ndarray, field: str | None) -> bytes:
        if self.is_version_4:
            return self._new(name, array)
        if not self._is_compressed(data):
            return self._with_array(data[8:], array, field)
        packed = zlib.compress(self._with_array(zlib.decompress(data[8:])[8:], array, field))
        return self._pack("II", _COMPRESSED, len(packed)) + packed

    def _with_array(self, body: bytes, array: np.ndarray, field: str | None) -> bytes:
        data, whole = map(list, zip(*self._parts(body)))
        (bits,) = struct.unpack_from(f"{self._order}I", data[0])
        if field is None:
            is_global = bits & 0x400
            return self._matrix(data[2], array, is_global)
        # flags, sizes, name, an object's class, the width of a field's name, those names, fields
        first = 6 if bits & 0xFF == _OBJECT else 5
        (width,) = struct.unpack(f"{self._order}I", data[first - 2])
        names = [name.split(b"\0")[0] for name in np.frombuffer(data[first - 1], f"S{width}")]
        at = first + names.index(field.encode())
        whole[at] = self._with_array(data[at], array, None)
        return self._tagged(_MATRIX, b"".join(whole))

    def _new(self, name: str, array: np.ndarray) -> bytes:
        letters = name.encode("latin-1")
        if not self.is_version_4:
            return self._matrix(letters, array)
        precision = "f4" if array.dtype == np.float32 else "f8"
        code = 1000 * (self._order == ">") + 10 * (precision == "f4")
        header = self._pack("5I", code, *array.shape, 0, len(letters) + 1)
        return header + letters + b"\0" + array.astype(self._order + precision).tobytes("F")

    def _matrix(self, name: bytes, array: np.ndarray, bits: int = 0) -> bytes:
        class_code, type_code = _CODES[array.dtype.str[1:]]
        bits |= class_code | _LOGICAL * (array.dtype == bool)
        parts = [
            ("u4", self._pack("II", bits, 0)),
            ("i4", self._pack(f"{array.ndim}i", *array.shape)),
            ("i1", name),
        ]
        head = b"".join(self._tagged(_CODES[kind][1], data) for kind, data in parts)
        numbers = array.astype(self._order + array.dtype.str[1:], copy=False).tobytes("F")
        return self._tagged(_MATRIX, head + self._tagged(type_code, numbers))

    def _tagged(self, code: int, data: bytes) -> bytes:
        return b"".join([self._pack("II", code, len(data)), data, bytes(-len(data) % 8)])

    def _pack(self, layout: str, *numbers: int) -> bytes:
        return struct.pack(self._order + layout, *numbers)


def _bytes_of(element: Element, stream: IO[bytes]) -> bytes:
    stream.seek(element.start)
    return stream.read(element.end - element.start)
