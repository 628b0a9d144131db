"""What a row should look like, judging by the training rows nearest to it.

The nearest rows X are kriged, with distances d over the entries that the new row knows:

    centre = kᵀ (K + nugget · I)⁻¹ X,    k = exp(-d / length).

Far from every training row the weights fade, and the centre returns to the mean, which is zero.
"""

import numpy as np

# Kriging gives the rows behind the nearest few dozen almost no weight.
NEIGHBOURS = 32
# The length of the kernel, in distances to the furthest neighbour: wide where rows are sparse.
REACH = 1.5
# Added to squared distances in the order of the examples. It is far above rounding, which depends
# on the batch, so rows that tie are always chosen alike.
TIE_BREAK = 1e-6


def centres(examples: np.ndarray, rows: np.ndarray, holes: np.ndarray, nugget: float) -> np.ndarray:
    """Return the centre of each of `rows`, whose `holes` hold zeros."""
    known = ~holes
    count = min(NEIGHBOURS, len(examples))
    # ‖x - e‖² over the known entries, less ‖x‖², which is the same for every example e.
    ties = np.linspace(0, TIE_BREAK, len(examples))[:, None]
    scores = (
        np.hstack([known, -2 * rows, np.ones((len(rows), 1))])
        @ np.hstack([examples**2, examples, ties]).T
    )
    nearest = examples[np.argpartition(scores, count - 1, axis=1)[:, :count]]

    offsets = (nearest - rows[:, None]) * known[:, None]
    to_row = np.vecdot(offsets, offsets)
    between = to_row[:, :, None] + to_row[:, None, :] - 2 * offsets @ offsets.mT
    # The floor keeps the root from magnifying the rounding between equal rows.
    length = REACH * np.sqrt(to_row.max(axis=1, keepdims=True) + TIE_BREAK)
    kernel = np.exp(-np.sqrt(np.maximum(between / length[:, :, None] ** 2, 1e-12)))
    kernel += nugget * np.eye(count)
    weights = np.linalg.solve(kernel, np.exp(-np.sqrt(to_row) / length)[..., None])
    return (weights.mT @ nearest)[:, 0] * known.any(axis=1, keepdims=True)
