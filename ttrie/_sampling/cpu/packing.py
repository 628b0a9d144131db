"""Laying tables out as aligned lines and tiles, padded with zeros, and reading them back."""

from functools import lru_cache

import numpy as np

from ttrie._arrays import Cores
from ttrie._sampling.cpu.loops import BACK_PANEL, BATCH, CHUNKS_IN, CHUNKS_OUT, MIRROR, PANEL, START
from ttrie._sampling.cpu.simd import compiled, line_type

_CACHE_LINE = 64
# Short panels stay in the first cache. Long ones use each row of a table several times before the
# other tables evict it. Powers of two would collide in the cache.
_SHORT_BATCH, _LONG_BATCH = 72, 1032
_CACHED_BYTES = 2**18
_MOST_MIRRORED_ROWS = 1024


class Packing:
    """Where the tables of one set of shapes lie in a flat array of lines.

    An end table keeps each row's vector as consecutive lines, and an inner table each row's
    matrix as consecutive tiles. The transposes of the inner tables, their mirrors, come last.
    A table with very many rows has none: fetching it would cost more than transposing.
    """

    def __init__(self, shapes: tuple[tuple[int, ...], ...], dtype: np.dtype) -> None:
        self.shapes, self.dtype = shapes, dtype
        rank = max(shape[0] for shape in shapes)
        # Wide lines win even where they outgrow the registers, unless they are mostly padding.
        self.lanes = lanes = 4 if rank <= 4 or (len(shapes) == 2 and 8 < rank <= 12) else 8
        self.line = line_type(dtype, lanes)
        self.single_tile = rank <= lanes
        # Each of these types is compiled by itself, which only wide lines repay.
        self.trimmed_line = line_type(dtype, lanes, rank) if 4 < rank < lanes else self.line
        chunks = np.array([0, *(-(-shape[0] // lanes) for shape in shapes[1:]), 0])
        self.blocks = blocks = np.zeros((len(shapes), 7), dtype=np.int64)
        blocks[:, CHUNKS_IN], blocks[:, CHUNKS_OUT] = chunks[:-1], chunks[1:]

        tiles = chunks[:-1] * chunks[1:]
        row_lines = np.where(tiles > 0, tiles * lanes, chunks[:-1] + chunks[1:])
        self.work = int(row_lines.sum())
        rows = np.array([shape[1] for shape in shapes])
        lines = row_lines * rows
        mirrors = np.where((tiles > 0) & (rows <= _MOST_MIRRORED_ROWS), lines, 0)
        self.lines, self._mirror_lines = int(lines.sum()), int(mirrors.sum())
        blocks[:, START] = np.cumsum(lines) - lines
        mirror_starts = self.lines + np.cumsum(mirrors) - mirrors
        blocks[:, MIRROR] = np.where(mirrors > 0, mirror_starts, blocks[:, START])

        cached = lines[1:-1].sum() * self.line.itemsize <= _CACHED_BYTES
        reused = 4 * rows[1:-1].max(initial=0) <= _SHORT_BATCH
        self.batch = batch = _SHORT_BATCH if cached or reused else _LONG_BATCH
        blocks[:, PANEL], blocks[:, BATCH] = np.cumsum(chunks[:-1]) * batch, batch
        # Suffixes are used as soon as they are made, so two panels take turns to hold them.
        blocks[1::2, BACK_PANEL] = chunks[1::2].max() * batch
        self.panel_lines = int(chunks.sum()) * batch

        self._padded = any(shape[0] % lanes for shape in shapes[1:])
        self._strides = (row_lines * lanes).tolist()
        self._places = [self._places_in_first_row(block) for block in range(len(shapes))]

    def allocate(self, lines: int, *, clear: bool = True) -> np.ndarray:
        """Return floats for `lines` lines that start on a cache line."""
        size = lines * self.lanes
        raw = (np.zeros if clear else np.empty)(size + _CACHE_LINE, self.dtype)
        skip = -_address(raw) % _CACHE_LINE // raw.itemsize
        return raw[skip : skip + size]

    def pack(self, tables: Cores, line: np.dtype) -> np.ndarray:
        flat = self.allocate(self.lines + self._mirror_lines, clear=self._padded)
        for table, copies, stride in zip(tables, self._places, self._strides):
            table = np.ascontiguousarray(table, self.dtype)
            for places in copies:
                _move(table if table.flags.writeable else table.copy(), flat, places, stride, True)
        return flat.view(line)

    def unpack(self, flat: np.ndarray, block: int) -> np.ndarray:
        table = np.empty(self.shapes[block], self.dtype)
        _move(table, flat, self._places[block][0], self._strides[block], False)
        return table

    def _places_in_first_row(self, block: int) -> list[np.ndarray]:
        """Return where each entry of a table's first slice goes, and then that of its mirror."""
        lanes, (start, mirror, height, width, *_) = self.lanes, self.blocks[block]
        a, b = np.indices(self.shapes[block][::2])
        if not (height and width):
            return [start * lanes + a + b]

        def tiled(down: np.ndarray, across: np.ndarray, tiles_across: int) -> np.ndarray:
            tile = down // lanes * tiles_across + across // lanes
            return (tile * lanes + down % lanes) * lanes + across % lanes

        places = [start * lanes + tiled(a, b, width), mirror * lanes + tiled(b, a, height)]
        return places[:1] if mirror == start else places


@lru_cache(maxsize=64)
def packing_for(shapes: tuple[tuple[int, ...], ...], dtype: np.dtype) -> Packing:
    return Packing(shapes, dtype)


@compiled
def _address(array: np.ndarray) -> int:
    return array.ctypes.data  # ten times faster than the same line in Python


@compiled
def _move(table: np.ndarray, flat: np.ndarray, places: np.ndarray, stride: int, pack: bool) -> None:
    """Copy a table into `flat` or out of it."""
    rank, rows, next_rank = table.shape

    def copy(a: int, row: int, b: int) -> None:
        place = np.uint64(places[a, b] + row * stride)
        if pack:
            flat[place] = table[a, np.uint64(row), b]
        else:
            table[a, np.uint64(row), b] = flat[place]

    if next_rank >= 8:
        for row in range(rows):
            for a in range(rank):
                for b in range(next_rank):
                    copy(a, row, b)
        return
    # The innermost loop must be a long one: a few rows, so that both sides stay in cache.
    for first in range(0, rows, 32):
        for a in range(rank):
            for b in range(next_rank):
                for row in range(first, min(first + 32, rows)):
                    copy(a, row, b)
