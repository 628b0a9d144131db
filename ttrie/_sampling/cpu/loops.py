"""The compiled loops of all passes.

Samples go through in batches, one stage at a time, so that neighbouring samples overlap in the
processor. A bond's vectors are stored as *panels*: line `chunk * batch + sample` holds one chunk
of a sample's vector. A stage works on one tile at a time, so the loops serve every rank, and only
the line width is compiled in. Where rows come in runs, the tile stays in registers for a whole run.

Numba's disk cache watches only the file of a function: clear it after changing `simd.py`.
"""

from typing import Any, TypeAlias

from ttrie._sampling.cpu.simd import (
    add_outer,
    add_product,
    add_scaled,
    add_times,
    compiled,
    lane_count,
    load,
    load_tile,
    load_transposed,
    prefetch_tile,
    store,
    store_tile,
    subroutine,
    sum_lanes,
    zero_line,
)

Lines: TypeAlias = Any
Numbers: TypeAlias = Any

_AHEAD = 6  # samples, when prefetching from a large table
_PROBES = 24  # samples, to tell whether a table's rows come in runs
ENTRIES, COST, GRADIENT, CURVATURE, GAUSS_NEWTON, HESSIAN, MARGINAL = range(7)
# Columns of the map that `Packing` draws up, with one row per block; all have the same `BATCH`.
START, MIRROR, CHUNKS_IN, CHUNKS_OUT, PANEL, BACK_PANEL, BATCH = range(7)


@subroutine
def _in_runs(rows: Numbers) -> bool:
    """Guess whether neighbours share their row; if not, holding a tile only spills registers."""
    probes, shared = min(rows.size - 1, _PROBES), 0
    for sample in range(probes):
        shared += rows[sample] == rows[sample + 1]
    return 4 * shared >= 3 * probes


@subroutine
def _gather(out: Lines, table: Lines, rows: Numbers, chunks: int, batch: int) -> None:
    for chunk in range(chunks):
        for sample in range(rows.size):
            store(out, chunk * batch + sample, load(table, rows[sample] * chunks + chunk))


@subroutine
def _scatter(
    table: Lines, vectors: Lines, factors: Numbers, rows: Numbers, chunks: int, batch: int
) -> None:
    for chunk in range(chunks):
        for sample in range(rows.size):
            place = rows[sample] * chunks + chunk
            vector = load(vectors, chunk * batch + sample)
            store(table, place, add_scaled(load(table, place), factors[sample], vector))


@subroutine
def _multiply(
    out: Lines,
    vectors: Lines,
    table: Lines,
    rows: Numbers,
    height: int,
    width: int,
    add: bool,
    backward: bool,
    large: bool,
    batch: int,
) -> None:
    """Set `out` to each vector times its row's matrix of `height` by `width` tiles, or add that.

    A `large` table has no mirror, so going `backward` transposes its tiles on the way.
    """
    lanes, flip = lane_count(table), backward and large
    stride, hold = height * width * lanes, large or _in_runs(rows)
    for down in range(height):
        for across in range(width):
            corner = (across * height + down if flip else down * width + across) * lanes
            tile, row = load_tile(table, corner), -1
            for sample in range(rows.size):
                source, target = down * batch + sample, across * batch + sample
                place = rows[sample] * stride + corner
                before = load(out, target) if add or down else zero_line(out)
                if not hold:
                    product = add_product(before, vectors, source, load_tile(table, place))
                    store(out, target, product)
                    continue
                if rows[sample] != row:
                    row = rows[sample]
                    if large and sample + _AHEAD < rows.size:
                        prefetch_tile(table, rows[sample + _AHEAD] * stride + corner)
                    tile = load_transposed(table, place) if flip else load_tile(table, place)
                store(out, target, add_product(before, vectors, source, tile))


@subroutine
def _scatter_outer(
    table: Lines,
    lefts: Lines,
    rights: Lines,
    factors: Numbers,
    rows: Numbers,
    height: int,
    width: int,
    large: bool,
    batch: int,
) -> None:
    lanes = lane_count(table)
    stride, hold = height * width * lanes, _in_runs(rows)
    for down in range(height):
        for across in range(width):
            corner, row = (down * width + across) * lanes, rows[0]
            tile = load_tile(table, row * stride + corner)
            for sample in range(rows.size):
                left, place = down * batch + sample, rows[sample] * stride + corner
                right = load(rights, across * batch + sample)
                right = add_scaled(zero_line(table), factors[sample], right)
                if large and sample + _AHEAD < rows.size:
                    prefetch_tile(table, rows[sample + _AHEAD] * stride + corner)
                if not hold:
                    store_tile(table, place, add_outer(load_tile(table, place), lefts, left, right))
                    continue
                if rows[sample] != row:
                    store_tile(table, row * stride + corner, tile)
                    tile, row = load_tile(table, place), rows[sample]
                tile = add_outer(tile, lefts, left, right)
            if hold:
                store_tile(table, row * stride + corner, tile)


@subroutine
def _add_dots(out: Numbers, lefts: Lines, rights: Lines, chunks: int, batch: int) -> None:
    for sample in range(out.size):
        products = add_times(zero_line(lefts), load(lefts, sample), load(rights, sample))
        for chunk in range(1, chunks):
            place = chunk * batch + sample
            products = add_times(products, load(lefts, place), load(rights, place))
        out[sample] += sum_lanes(products)


@subroutine
def _carry(
    out: Lines,
    vectors: Lines,
    tables: Lines,
    blocks: Numbers,
    block: int,
    rows: Numbers,
    backward: bool,
    add: bool,
) -> None:
    """Take the vectors on one side of a block through it; at an end of the train, start them."""
    height, width = blocks[block, CHUNKS_IN], blocks[block, CHUNKS_OUT]
    large, batch = blocks[block, MIRROR] == blocks[block, START], blocks[block, BATCH]
    before, after = blocks[max(block - 1, 0), PANEL], blocks[block, PANEL]
    if backward:
        height, width = width, height
        before, after = blocks[block, BACK_PANEL], blocks[block - 1, BACK_PANEL]
    table = tables[blocks[block, MIRROR if backward else START] :]
    if height:
        _multiply(
            out[after:], vectors[before:], table, rows, height, width, add, backward, large, batch
        )
    elif not add:
        _gather(out[after:], table, rows, width, batch)


@subroutine
def _add_transpose(
    sums: Lines,
    lefts: Lines,
    rights: Lines,
    factors: Numbers,
    blocks: Numbers,
    block: int,
    rows: Numbers,
) -> None:
    """Add factor * outer(left, right) to one block's table."""
    height, width = blocks[block, CHUNKS_IN], blocks[block, CHUNKS_OUT]
    large, batch = blocks[block, MIRROR] == blocks[block, START], blocks[block, BATCH]
    table = sums[blocks[block, START] :]
    lefts, rights = lefts[blocks[max(block - 1, 0), PANEL] :], rights[blocks[block, BACK_PANEL] :]
    if height and width:
        _scatter_outer(table, lefts, rights, factors, rows, height, width, large, batch)
    else:
        _scatter(table, lefts if height else rights, factors, rows, height + width, batch)


@subroutine
def _weigh(numbers: Numbers, weights: Numbers) -> float:
    """Multiply `numbers` by the weights, if any, and return the weighted sum of squares."""
    total = 0.0
    if weights.size:
        for sample in range(numbers.size):
            total += numbers[sample] * numbers[sample] * weights[sample]
            numbers[sample] *= weights[sample]
    else:
        for sample in range(numbers.size):
            total += numbers[sample] * numbers[sample]
    return total


@compiled
def run_pass(
    kind: int,
    target: int,
    power: int,
    first: int,
    stop: int,
    rows: Numbers,
    values: Numbers,
    weights: Numbers,
    blocks: Numbers,
    tables: Lines,
    slopes: Lines,
    sums: Lines,
    changes: Lines,
    panels: Lines,
    numbers: Numbers,
) -> float:
    """Run one pass over samples `first` to `stop`, and return its weighted sum of squares.

    `ENTRIES` writes to `values`, and `MARGINAL` uses `target` and `power`. Gradients are added to
    `sums`, and products with a direction to `changes`. `panels` and `numbers` are scratch space.
    """
    last, batch = blocks.shape[0] - 1, blocks[0, BATCH]
    quarter = panels.size // 4
    lefts, rights = panels[:quarter], panels[quarter:]
    left_changes, right_changes = panels[2 * quarter :], panels[3 * quarter :]
    meeting, back = blocks[last - 1, PANEL], blocks[last - 1, BACK_PANEL]
    chunks = blocks[last, CHUNKS_IN]
    moving = kind in (CURVATURE, GAUSS_NEWTON, HESSIAN)
    left_stop = target if kind == MARGINAL else last
    right_stop = target if kind == MARGINAL else last - 1
    # Plain booleans: a literal would compile one more copy of each loop.
    yes, no = last > 0, last < 0
    total = 0.0

    for start in range(first, stop, batch):
        end = min(start + batch, stop)
        residual, change = numbers[: end - start], numbers[batch : batch + end - start]
        batch_values, batch_weights = values[start:end], weights[start:end]

        for block in range(left_stop):
            at = rows[block, start:end]
            _carry(lefts, lefts, tables, blocks, block, at, no, no)
            if moving:
                _carry(left_changes, lefts, slopes, blocks, block, at, no, no)
                _carry(left_changes, left_changes, tables, blocks, block, at, no, yes)
        for block in range(last, right_stop, -1):
            at = rows[block, start:end]
            _carry(rights, rights, tables, blocks, block, at, yes, no)
            if moving:
                _carry(right_changes, rights, slopes, blocks, block, at, yes, no)

        if kind == MARGINAL:
            for sample in range(residual.size):
                value = batch_values[sample]
                residual[sample] = 1 if power == 0 else value if power == 1 else value * value
            _weigh(residual, batch_weights)
            _add_transpose(sums, lefts, rights, residual, blocks, target, rows[target, start:end])
        elif kind == ENTRIES:
            _add_dots(batch_values, lefts[meeting:], rights[back:], chunks, batch)
        elif kind in (COST, GRADIENT, HESSIAN):
            for sample in range(residual.size):
                residual[sample] = -batch_values[sample]
            _add_dots(residual, lefts[meeting:], rights[back:], chunks, batch)
            total += _weigh(residual, batch_weights)
        if moving:
            for sample in range(change.size):
                change[sample] = 0
            _add_dots(change, left_changes[meeting:], rights[back:], chunks, batch)
            _add_dots(change, lefts[meeting:], right_changes[back:], chunks, batch)
            total += _weigh(change, batch_weights)

        for block in range(last if kind in (GRADIENT, GAUSS_NEWTON, HESSIAN) else -1, -1, -1):
            at = rows[block, start:end]
            if kind != GAUSS_NEWTON:
                _add_transpose(sums, lefts, rights, residual, blocks, block, at)
            if kind != GRADIENT:
                _add_transpose(changes, lefts, rights, change, blocks, block, at)
            if kind == HESSIAN and block > 0:
                _add_transpose(changes, left_changes, rights, residual, blocks, block, at)
            if kind == HESSIAN and block < last:
                _add_transpose(changes, lefts, right_changes, residual, blocks, block, at)
            if 0 < block < last:
                _carry(rights, rights, tables, blocks, block, at, yes, no)
            if 0 < block < last and kind == HESSIAN:
                _carry(right_changes, rights, slopes, blocks, block, at, yes, no)
                _carry(right_changes, right_changes, tables, blocks, block, at, yes, yes)
    return total
