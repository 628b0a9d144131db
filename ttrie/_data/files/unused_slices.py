"""Lists of entries whose indices are really identifiers, such as the date 20240603."""

from dataclasses import replace

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.labels.messages import note

# A fit pays for every slice, used or not: below this many it still takes only seconds.
_AFFORDABLE_SLICES = 100_000
# Sampling, however thin, leaves more than one slice in this many with an entry.
_SLICES_PER_USED = 100


def without_unused_slices(contents: Contents, source: str) -> Contents:
    """Take the indices of a long and nearly empty mode as labels, if that saves much."""
    assert contents.indices is not None
    axes = list(contents.labels.axes)
    if sum(contents.labels.shape) <= _AFFORDABLE_SLICES:
        return contents
    thin = {}
    for mode, axis in enumerate(axes):
        most = axis.size // _SLICES_PER_USED
        column = contents.indices[:, mode]
        # Most modes are cleared by their first entries, which spares a sort of them all.
        if len(np.unique(column[: 10 * most])) < most and len(used := np.unique(column)) < most:
            thin[mode] = used
    if sum(axes[mode].size for mode in thin) <= _AFFORDABLE_SLICES:
        return contents
    indices = contents.indices.copy()
    for mode, used in thin.items():
        axis = axes[mode]
        note(
            f"{source}: only {len(used):,} of the {axis.size:,} indices of {axis.name} occur, so "
            "they are taken as labels, and the others are neither filled nor predicted"
        )
        indices[:, mode] = np.searchsorted(used, indices[:, mode])
        labels = axis.labels_at(used.astype(np.int64))
        axes[mode] = replace(axis, size=len(used), values=labels, ordered=True)
    return replace(contents, labels=replace(contents.labels, axes=tuple(axes)), indices=indices)


def require_all_slices(contents: Contents) -> None:
    """Refuse to write a plain array in which the slices that were kept would change places."""
    if contents.omits_holes and any(axis.values is not None for axis in contents.labels.axes):
        raise ValueError(
            f"{contents.origin.source}: filling every entry of a plain array needs the indices "
            "that never occur; write .tns, .csv or .nc, which have labels"
        )
