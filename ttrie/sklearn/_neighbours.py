"""What a row should look like, judging by the training rows nearest to it.

The nearest rows X are kriged, with distances d over the entries that the new row knows:

    centre = kᵀ (K + nugget · I)⁻¹ X,    k = exp(-d / length).

Far from every training row the weights fade, and the centre returns to the mean, which is zero.
"""

import math

import numpy as np

# Kriging gives the rows behind the nearest few dozen almost no weight.
NEIGHBOURS = 32
# The length of the kernel, in distances to the furthest neighbour: wide where rows are sparse.
REACH = 1.5
# Added to squared distances in the order of the examples. It is far above rounding, which depends
# on the batch, so rows that tie are always chosen alike.
TIE_BREAK = 1e-6


class Neighbours:
    """Training rows in standard units, ready to be searched."""

    def __init__(self, examples: np.ndarray) -> None:
        self.examples = examples
        self.count = min(NEIGHBOURS, len(examples))
        # The search scans the groups, then the members of a few: this makes the two as long.
        self.group = math.isqrt(len(examples) // self.count)
        ties = np.linspace(0, TIE_BREAK, len(examples))[:, None]
        self._terms = np.pad(
            np.hstack([examples**2, examples, ties]).T, ((0, 0), (0, -len(examples) % self.group))
        )
        self._terms[-1, len(examples) :] = np.finfo(float).max  # what fills up the last groups

    def centres(self, rows: np.ndarray, holes: np.ndarray, nugget: float) -> np.ndarray:
        """Return the centre of each of `rows`, whose `holes` hold zeros."""
        known = ~holes
        nearest = self.examples[self._nearest(rows, known)]
        offsets = (nearest - rows[:, None]) * known[:, None]
        length = REACH * np.sqrt(np.vecdot(offsets, offsets).max(axis=1) + TIE_BREAK)
        offsets /= length[:, None, None]
        to_row = np.vecdot(offsets, offsets)
        between = to_row[:, :, None] + to_row[:, None, :] - 2 * offsets @ offsets.mT
        # The floor keeps the root from magnifying the rounding between equal rows.
        kernel = np.exp(-np.sqrt(np.maximum(between, 1e-12))) + nugget * np.eye(self.count)
        weights = np.linalg.solve(kernel, np.exp(-np.sqrt(to_row))[..., None])
        return (weights.mT @ nearest)[:, 0] * known.any(axis=1, keepdims=True)

    def _nearest(self, rows: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the `(rows, count)` nearest examples."""
        # ‖x - e‖² over the known entries, less ‖x‖², which is the same for every example e.
        scores = np.hstack([known, -2 * rows, np.ones((len(rows), 1))]) @ self._terms
        # The k least scores lie in the k groups whose own least are the least.
        groups = scores.shape[1] // self.group
        least = scores.reshape(len(rows), self.group, groups).min(axis=1)
        members = self._least(least)[:, :, None] + groups * np.arange(self.group)
        members = members.reshape(len(rows), -1)
        return np.take_along_axis(members, self._least(np.take_along_axis(scores, members, 1)), 1)

    def _least(self, scores: np.ndarray) -> np.ndarray:
        return np.argpartition(scores, self.count - 1, axis=1)[:, : self.count]
