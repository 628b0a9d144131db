import numpy as np
import pytest

import ttrie

INDICES = np.argwhere(np.ones((3, 4, 2)))
VALUES = np.arange(24.0)


def spoilt(array, value):
    """Put `value` in rows 5 and 9, so that a message must pick the first."""
    array = array.astype(np.result_type(array, value))
    array[(5, 9), ...] = value
    return array


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"indices": spoilt(INDICES, 2)}, "indices, row 5: 2 in mode 2 is out of range.*enlarge"),
        ({"indices": spoilt(INDICES, -1)}, "indices, row 5: -1 in mode 0 is negative.*from 0"),
        ({"indices": spoilt(INDICES, 0.5)}, "indices, row 5: 0.5 in mode 0 is not a whole"),
        ({"indices": spoilt(INDICES, np.nan)}, "indices, row 5: nan"),
        ({"indices": spoilt(INDICES, 10**15), "shape": None}, "indices, row 5.*limit"),
        ({"indices": INDICES.T}, r"indices must have shape \(m, 3\)"),
        ({"indices": INDICES.astype(str)}, "indices must be integers"),
        ({"values": spoilt(VALUES, np.nan)}, "values, row 5: nan is not finite; leave"),
        ({"values": spoilt(VALUES, -np.inf)}, "values, row 5: -inf is not finite"),
        ({"values": np.ma.masked_equal(VALUES, 5)}, "values, row 5: is masked"),
        ({"values": VALUES[:20]}, "indices has 24 rows but values has 20, so row 20"),
        ({"values": VALUES * 1j}, "values must be real.*separately"),
        ({"indices": [], "values": []}, "no samples; give at least one"),
        ({"weights": spoilt(VALUES, -1.0)}, "weights, row 5: -1.0 is negative"),
        ({"weights": VALUES[:3]}, "weights has 3 rows"),
        ({"shape": (3, 4, 0)}, r"shape\[2\] must be from 1"),
        ({"shape": (3, 4, 2.5)}, "shape must be a sequence of integers"),
    ],
)
def test_bad_samples(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ttrie.Observations(**{"indices": INDICES, "values": VALUES, "shape": (3, 4, 2), **changes})


@pytest.mark.parametrize(
    "options, message",
    [
        ({"rank": (3, 3)}, "rank 3 is impossible at bond 2.*at most 2"),
        ({"rank": (2, 2, 2, 2)}, "start and end with 1"),
        ({"rank": 0}, "rank must be at least 1"),
        ({"rank": 1.5}, "rank must be an integer"),
        ({"rank": "2"}, "rank must be an integer"),
        ({"solver": "newton"}, "'newton' is unknown.*auto.*rcg-quotient"),
        ({"solver": 3}, "solver must be a registered name"),
        ({"solver": "rcg-quotient", "rank": None}, "needs a rank"),
        ({"solver": "rcg-quotient", "loss": "huber"}, 'loss= is not an option.*"auto"'),
        ({"loss": "absolute"}, 'loss must be "squared" or "huber"'),
        ({"smooth": [3]}, "smooth must be True, False or a list of modes from 0 to 2"),
        ({"tol": float("nan")}, "tol must be a number of at least 0"),
        ({"max_iter": -1}, "max_iter must be an integer of at least 0"),
        ({"threads": 0}, "threads must be an integer of at least 1"),
        ({"init": [np.ones((1, 3, 1))]}, "init must be a TensorTrain"),
        ({"init": ttrie.TensorTrain([np.ones((1, 3, 1))] * 3)}, r"init has shape \(3, 3, 3\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ttrie.complete(ttrie.Observations(INDICES, VALUES), **{"rank": 1, **options})


@pytest.mark.parametrize(
    "array, message",
    [
        (np.full((2, 2), np.nan), "no samples"),
        (np.array([[1, 2], [np.inf, 3]]), r"infinite at \(1, 0\)"),
        (np.ones(3), "from 2 to"),
        (np.ones((2, 2), complex), "must be real"),
    ],
)
def test_bad_arrays(array, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ttrie.impute(array, 1)


def test_fewer_samples_than_unknowns_is_a_warning():
    observations = ttrie.Observations([[0, 0], [1, 1], [2, 2]], [1, 2, 3])
    with pytest.warns(UserWarning, match="3 samples cannot determine the 8 unknowns"):
        assert np.isfinite(ttrie.complete(observations, 2).tensor.full()).all()
