"""The loops that passes are made of. Each does one thing to one batch of samples.

They are written in the terms of `tracing`, and walk the arrays of a `Plan`. A *panel* holds one
vector for each of a batch's nodes on one level. On the level before the first, the first table
takes its place.
"""

import itertools
from collections.abc import Iterator
from typing import Literal, TypeAlias

from ttrie._native.registers import GROUP, Strip
from ttrie._native.tracing import (
    Doubles,
    Indices,
    Reals,
    Value,
    Variable,
    loop,
    ones,
    sums,
    zeros,
)

Number: TypeAlias = Literal["entry", "misfit", "change", 0, 1, 2]
"""What `meet` takes of each sample: x, x - y, J times the slopes, or a power of y."""

_LOOK_AHEAD = 16  # samples; enough to hide the wait for a row of the last table


def multiply(
    batch: Value,
    first_runs: Indices,
    run_starts: Indices,
    run_rows: Indices,
    parents: Indices,
    out: Reals,
    out_width: Value,
    vectors: Reals,
    width: Value,
    matrices: Reals,
    rank: Value,
    *,
    strip: Strip,
    backward: bool,
    add: bool,
) -> None:
    """Take one strip of out[node] = vectors[parent] @ matrices[row].

    Going `backward`, node and parent change places.
    """
    first = run_starts[first_runs[batch]]
    for run in loop(first_runs[batch], first_runs[batch + 1]):
        matrix = matrices + run_rows[run] * (rank * out_width)
        start, stop = run_starts[run], run_starts[run + 1]
        rest = stop - ((stop - start) & (GROUP - 1))
        for group, span in ((GROUP, (start, rest)), (1, (rest, stop))):
            for node in loop(*span, group):
                ends = [(parents[node + k], node - first + k) for k in range(group)]
                sources, targets = zip(*(pair[::-1] if backward else pair for pair in ends))
                factors = [vectors + source * width for source in sources]
                products = [Variable(zeros(strip)) for _ in range(group)]
                for inner in loop(0, rank):
                    line = (matrix + inner * out_width).load(strip)
                    for product, factor in zip(products, factors):
                        product += line * factor[inner]
                for target, product in zip(targets, products):
                    place = out + target * out_width
                    (place.add if add else place.store)(product)


def add_outer(
    batch: Value,
    first_runs: Indices,
    run_starts: Indices,
    run_rows: Indices,
    parents: Indices,
    matrices: Reals,
    rows: Value,
    lefts: Reals,
    left_width: Value,
    rights: Reals,
    width: Value,
    rank: Value,
    *,
    strip: Strip,
    height: int,
) -> None:
    """Take one strip of matrices[row] += outer(lefts[parent], rights[node]), a tile at a time.

    The last tile may reach past `rank`, into spare `rows` that nobody reads.
    """
    first = run_starts[first_runs[batch]]
    for run in loop(first_runs[batch], first_runs[batch + 1]):
        matrix = matrices + run_rows[run] * (rows * width)
        for top in loop(0, rank, height):
            tile, tops = [Variable(zeros(strip)) for _ in range(height)], lefts + top
            for node in loop(run_starts[run], run_starts[run + 1]):
                left = tops + parents[node] * left_width
                right = (rights + (node - first) * width).load(strip)
                for k, line in enumerate(tile):
                    line += right * left[k]
            for k, line in enumerate(tile):
                (matrix + (top + k) * width).add(line)


def clear(
    batch: Value,
    first_runs: Indices,
    run_starts: Indices,
    panel: Reals,
    width: Value,
    *,
    lanes: int,
) -> None:
    nodes = run_starts[first_runs[batch + 1]] - run_starts[first_runs[batch]]
    for place in loop(0, nodes * width, lanes):
        (panel + place).store(zeros((lanes,)))


def meet(
    batch: Value,
    sections: Indices,
    leaves: Indices,
    last_rows: Indices,
    values: Reals,
    weights: Reals,
    squares: Doubles,
    width: Value,
    lefts: Reals,
    rights: Reals,
    left_slopes: Reals,
    right_slopes: Reals,
    left_sums: Reals,
    right_sums: Reals,
    *,
    strip: Strip,
    repeated: bool,
    number: Number,
    weighted: bool,
    to_left: bool,
    to_right: bool,
    of_slopes: bool,
) -> None:
    """Join each sample's prefix to its row of the last table, where x = left · right.

    The entry x goes to `values`. Any other number f adds w f² to `squares`, and w f times each
    side's vector, or with `of_slopes` its slope, to the sums of the other side. A batch has two
    `sections`: groups of samples with one leaf, which is then loaded once, and single ones.
    """

    def along_vector() -> Iterator[Value | int]:
        return loop(0, width, sum(strip)) if repeated else iter([0])

    def products(left: Value, rows: list[Value]) -> Value:
        pairs = [(lefts, rights)]
        if number == "change":
            pairs = [(left_slopes, rights), (lefts, right_slopes)]
        terms = [Variable(zeros(strip)) for _ in rows]
        for at in along_vector():
            for a, b in pairs:
                prefix = (a + left + at).load(strip)
                for term, row in zip(terms, rows):
                    term += prefix * (b + row + at).load(strip)
        return sums(terms)

    def spread(factors: list[Value], left: Value, rows: list[Value]) -> None:
        a, b = (left_slopes, right_slopes) if of_slopes else (lefts, rights)
        for at in along_vector():
            if to_left:
                terms = [(b + row + at).load(strip) * f for row, f in zip(rows, factors)]
                (left_sums + left + at).add(sum(terms[1:], terms[0]))
            if to_right:
                prefix = (a + left + at).load(strip)
                for row, factor in zip(rows, factors):
                    (right_sums + row + at).add(prefix * factor)

    stride, bounds = width if repeated else sum(strip), sections + batch * 2
    for section, group in enumerate((GROUP, 1)):
        total = Variable(zeros((group,)).as_double())
        for sample in loop(bounds[section], stop := bounds[section + 1], group):
            coming = last_rows + (sample + _LOOK_AHEAD).at_most(stop - group)
            for k, table in itertools.product(range(group), [rights, right_sums][: 1 + to_right]):
                (table + coming[k] * stride).prefetch()
            left = leaves[sample] * stride
            rows = [last_rows[sample + k] * stride for k in range(group)]
            if number == "entry":
                (values + sample).store(products(left, rows))
                continue
            given = (values + sample).load((group,))
            if isinstance(number, int):
                found = [ones(group), given, given * given][number]
            else:
                found = products(left, rows) - given if number == "misfit" else products(left, rows)
            factors = found * (weights + sample).load((group,)) if weighted else found
            total += (factors * found).as_double()
            if to_left or to_right:
                spread([factors.lane(k) for k in range(group)], left, rows)
        squares[0] = squares[0] + sums([total]).lane(0)


def round_squares(squares: Doubles, out: Reals) -> None:
    out[0] = squares[0].as_real()
