"""The passes as launches of the kernels in passes.cu. None of them waits for the device."""

from collections.abc import Sequence
from functools import cached_property

from ttrie._arrays import Array, Cores, empty, namespace, zeros
from ttrie._sampling.cuda.launch import WIDTHS, Variant
from ttrie._sampling.cuda.packing import Numbering, first_line, in_slot_order
from ttrie._sampling.cuda.segments import Segments

_MISFIT, _ENTRY = -1, -2  # as in passes.cu

# A batch keeps at most two lines per share: 0.13 GB at rank 8 in float64.
SHARES_PER_BATCH = 2**20


def variant_for(tables: Cores) -> Variant:
    """Return the narrowest variant for a train whose ranks are at most the largest width."""
    rank = max(table.shape[2] for table in tables)
    single = tables[0].dtype == namespace(tables[0]).float32
    return Variant("float" if single else "double", min(w for w in WIDTHS if w >= rank))


class FusedKernels:
    """All `Kernels` but `hessian`, for at least one sample and tables that a variant fits."""

    def __init__(
        self,
        rows: Sequence[Array],
        sizes: Sequence[int],
        values: Array | None,
        weights: Array | None,
    ) -> None:
        xp = namespace(rows[0])
        self.numbering = Numbering(sizes)
        if values is not None:
            # Neighbouring threads then read the same slice of the table that costs most.
            key = max(range(1, len(rows) - 1) or range(2), key=sizes.__getitem__)
            order = xp.argsort(rows[key], stable=True)
            rows, values = [xp.take(block, order) for block in rows], xp.take(values, order)
            weights = None if weights is None else xp.take(weights, order)
        numbered = [block + first for block, first in zip(rows, self.numbering.firsts)]
        self._rows = xp.reshape(xp.concat(in_slot_order(numbered)), (len(rows), -1))
        self.values, self.weights = values, weights

    def rows(self) -> list[Array]:
        """Return each table's own row numbers, in the order of `values`."""
        slots, firsts = self.numbering.slots, self.numbering.firsts
        return [self._rows[slot, :] - first for slot, first in zip(slots, firsts)]

    def can_read(self, table: Array) -> bool:
        """Return whether a table is stored like the samples, which a raw kernel cannot tell."""
        numbers = [array for array in (self.values, self.weights) if array is not None]
        beside = namespace(table) is namespace(self._rows)
        return beside and all(array.dtype == table.dtype for array in numbers)

    def entries(self, tables: Cores) -> Array:
        return self._terms(tables, None, _ENTRY)

    def cost(self, tables: Cores) -> Array:
        return namespace(tables[0]).sum(self._terms(tables, None, _MISFIT)) / 2

    def cost_gradient(self, tables: Cores) -> tuple[Array, Cores]:
        terms, sums = self._transpose(tables, None, _MISFIT, range(len(tables)))
        return namespace(terms).sum(terms) / 2, self._unpacked(sums, tables)

    def curvature(self, tables: Cores, slopes: Cores) -> Array:
        return namespace(tables[0]).sum(self._terms(tables, slopes, _MISFIT))

    def gauss_newton(self, tables: Cores, slopes: Cores) -> Cores:
        _, sums = self._transpose(tables, slopes, _MISFIT, range(len(tables)))
        return self._unpacked(sums, tables)

    def marginal(self, tables: Cores, block: int, power: int) -> Array:
        slot = self.numbering.slots[block]
        _, sums = self._transpose(tables, None, power, range(slot, slot + 1))
        return self.numbering.unpack(sums, tables, block)

    @cached_property
    def _batches(self) -> list[Segments]:
        slots, count = self._rows.shape
        step = max(1, SHARES_PER_BATCH // slots)
        return [
            Segments(self._rows[:, start : min(start + step, count)], start)
            for start in range(0, count, step)
        ]

    def _unpacked(self, sums: Array, tables: Cores) -> Cores:
        return [self.numbering.unpack(sums, tables, block) for block in range(len(tables))]

    def _terms(self, tables: Cores, slopes: Cores | None, quantity: int) -> Array:
        sweep = _Sweep(self, tables, slopes, quantity, kept=0)
        sweep.run(0, self._rows.shape[1])
        return sweep.terms

    def _transpose(
        self, tables: Cores, slopes: Cores | None, quantity: int, slots: range
    ) -> tuple[Array, Array]:
        """Return a sweep's terms, and its packed sums for the tables in `slots`."""
        sweep = _Sweep(self, tables, slopes, quantity, kept=self._batches[0].size)
        sums = zeros(sweep.tables.shape, tables[0])
        for batch in self._batches:
            sweep.run(batch.start, batch.size)
            sweep.add_to(sums, batch, slots)
        return sweep.terms, sums


class _Sweep:
    """The device memory of one pass, which keeps vectors for `kept` samples at a time."""

    def __init__(
        self, shard: FusedKernels, tables: Cores, slopes: Cores | None, quantity: int, kept: int
    ) -> None:
        self._variant = variant_for(tables)
        numbering, width, (slots, count) = shard.numbering, self._variant.width, shard._rows.shape
        self._end_rows = numbering.end_rows
        self._name = "sweep" if slopes is None else "sweep_sloped"
        self.tables, self.terms = numbering.pack(tables, width, tables[0]), empty(count, tables[0])
        # Arguments that a launch will not touch still get an address of their own.
        unused = empty(width, tables[0])
        self._prefixes = empty((max(1, (slots - 2) * kept), width), unused)
        self._suffixes = empty((max(1, slots * kept), width), unused)
        self._arguments = (
            *(count, slots, self._end_rows, quantity, shard.weights is not None, kept > 0),
            shard._rows,
            unused if shard.values is None else shard.values,
            unused if shard.weights is None else shard.weights,
            self.tables,
            unused if slopes is None else numbering.pack(slopes, width, tables[0]),
            *(self.terms, self._prefixes, self._suffixes),
        )

    def run(self, start: int, size: int) -> None:
        self._variant.launch(self._name, size, start, *self._arguments)

    def add_to(self, sums: Array, batch: Segments, slots: range) -> None:
        """Add what the latest run kept to the packed `sums`."""
        launch, width = self._variant.launch, self._variant.width
        pieces, runs = batch.slot_pieces, batch.slot_runs
        piece_sums = empty((first_line(pieces[slots.stop], pieces[2], width), width), sums)
        launch(
            "sum_pieces",
            (pieces[slots.stop] - pieces[slots.start]) * width,
            *(pieces[slots.start], pieces[2], batch.size),
            *(batch.shares, batch.piece_starts, self._prefixes, self._suffixes, piece_sums),
        )
        begin, end = (first_line(runs[slot], runs[2], width) for slot in (slots.start, slots.stop))
        launch(
            "sum_runs",
            (end - begin) * width,
            *(runs[slots.start], runs[2], pieces[2], self._end_rows),
            *(batch.run_rows, batch.run_starts, piece_sums, sums),
        )
