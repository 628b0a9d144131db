"""Sums that no order changes, and answers that no special serialiser touches."""

import math

import numpy as np
import pytest
from distributed.protocol.serialize import serialize

from ttrie._sampling.samples import Summary
from ttrie._sampling.sharded.sums import exact, inexact, total
from ttrie._sampling.sharded.tasks import Call, Held, add_up, ask, ask_each


@pytest.mark.parametrize("scale", [1e-300, 1e-5, 1.0, 1e290])
def test_neither_order_nor_grouping_changes_a_bit(scale):
    rng = np.random.default_rng(0)
    terms = scale * rng.standard_normal((60, 7)) * 10.0 ** rng.integers(-15, 15, (60, 1))
    found = set()
    for _ in range(20):
        groups = np.split(rng.permutation(terms), np.sort(rng.choice(range(1, 60), 5, False)))
        result = inexact(total([total([exact(term) for term in group]) for group in groups]))
        found.add(result.tobytes())
    assert len(found) == 1
    np.testing.assert_allclose(result, [math.fsum(column) for column in terms.T], rtol=1e-15)


def test_types_and_nesting_survive():
    answer = Summary(3, 1.5, 0.0, -2.0), [np.ones(2, np.float32), np.array([2**60 + 1])], 0
    other = *answer[:2], np.float32(0.25)
    summary, (floats, whole), mixed = inexact(total([exact(answer), exact(other)]))
    assert summary == Summary(6, 3.0, 0.0, -4.0) and type(summary.weight) is float
    np.testing.assert_array_equal(floats, np.full(2, 2, np.float32), strict=True)
    assert whole[0] == 2**61 + 2 and mixed == 0.25


def test_masks_add_up_to_their_union_and_stay_a_byte_a_cell():
    union = total([exact(np.array([True, False, False])), exact(np.array([True, True, False]))])
    np.testing.assert_array_equal(union, np.array([True, True, False]), strict=True)


def test_what_is_not_finite_stays_so():
    assert inexact(total([exact(1.0), exact(math.inf), exact(0.0)])) == math.inf
    assert math.isnan(inexact(total([exact(-math.inf), exact(math.inf)])))


def test_answers_are_pickled_whole():
    # An array that distributed serialises by type would, from CuPy, be rebuilt through Numba.
    call, shard = Call(lambda _: (np.zeros(()), [np.ones((1, 4, 2))]), ()), Held(None)
    for answer in ask(shard, call), ask_each([shard], call), add_up([shard], call):
        assert serialize(answer)[0]["serializer"] == "pickle"
