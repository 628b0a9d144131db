"""Writing filled copies with known fills, so that no solver takes part."""

import warnings
from dataclasses import replace

import numpy as np

from ttrie._data.files import formats


def with_fills(contents, fills, interval=False):
    """Put `fills` into the holes. The interval reaches 1 below and 2 above each."""
    holes = np.isnan(contents.values)
    if (where := contents.where) is not None:
        is_dense = contents.indices is None
        holes &= where if is_dense else where[tuple((contents.indices % where.shape).T)]
    values = np.where(holes, fills, contents.values).astype(contents.values.dtype)
    ends = (values - holes, values + 2 * holes) if interval else None
    return replace(contents, values=values, interval=ends)


def write_filled(contents, fills, path, interval=False):
    """Return the notes from before the fit, and those from writing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        formats.check_output(contents, path, interval=interval)
        before = len(caught)
        formats.write(with_fills(contents, fills, interval), path)
    notes = [str(warning.message) for warning in caught]
    return "\n".join(notes[:before]), "\n".join(notes[before:])


def random_case(seed, order=None):
    """Return a generator, whole numbers from 1 to 100, and some holes but not all."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(1, 101, rng.integers(2, 6, order or rng.integers(2, 5)))
    holes = rng.random(truth.shape) < rng.uniform(0.1, 0.6)
    holes.flat[rng.choice(truth.size, 2, replace=False)] = True, False
    return rng, truth, holes
