"""Counting what crosses between the host and array-api-strict's stand-in for a GPU."""

import inspect
from collections import Counter

import array_api_strict as xp

from tests.helpers import STRICT_DEVICE, strict

_Array = type(strict(0))


def count_transfers(monkeypatch):
    """Return a counter of the operations that would make a GPU wait, or copy to or from it."""
    counts = Counter()

    def watch(owner, name, kind, applies=lambda *args, **options: True):
        original = getattr(owner, name)

        def counted(*args, **options):
            if applies(*args, **options):
                counts[kind] += 1
            return original(*args, **options)

        is_bound = inspect.ismethod(original)
        monkeypatch.setattr(owner, name, staticmethod(counted) if is_bound else counted)

    def is_upload(value, device=None, **_):
        return device == STRICT_DEVICE and not isinstance(value, _Array)

    def is_mask(_, key):
        return isinstance(key, _Array) and key.dtype == xp.bool

    for name in ("__float__", "__int__", "__bool__", "__index__"):
        watch(_Array, name, "scalars read")
    # The size of these results depends on the data, so the host reads it.
    for name in ("nonzero", "unique_values", "unique_counts", "unique_inverse", "unique_all"):
        watch(xp, name, "scalars read")
    watch(_Array, "__getitem__", "scalars read", is_mask)
    watch(_Array, "__dlpack__", "arrays read")
    # Each new array is a view or the result of a kernel, so this bounds the launches.
    watch(_Array, "_new", "arrays made")
    watch(xp, "asarray", "arrays sent", is_upload)
    return counts
