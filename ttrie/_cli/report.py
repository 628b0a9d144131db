"""What a command tells of its work, beside the file that it writes."""

import math
import os
import sys
from collections.abc import Mapping

import numpy as np

from ttrie._api.result import Result
from ttrie._cli.console import show, with_flags
from ttrie._cli.files import is_stream
from ttrie._data.containers.contents import Contents
from ttrie._data.labels.messages import counted, note, printable

# A marker lies further from its neighbour than this many of the usual gaps between values.
_GAPS_TO_A_MARKER = 50


class Report:
    """Lines for standard output, or notes if that may carry the data."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._has_stdout = not is_stream(output) or output == os.devnull
        self._pending: list[str] = []

    def reading(self, name: str, contents: Contents) -> None:
        """Say how the input was understood: before the fit in a terminal, else on success."""
        modes = " x ".join(f"{axis.name} ({axis.size:,})" for axis in contents.labels.axes)
        summary = getattr(contents.origin, "summary", "") or f"an array of {modes}"
        if not self._has_stdout:
            note(f"read {name} as {summary}")
        elif sys.stdout.isatty():
            show(printable(f"Read {name} as {summary}"))
        else:
            self._pending.append(printable(f"Read {name} as {summary}"))

    def close(self, result: Result | None, outcome: str) -> None:
        if self._has_stdout:
            fit = [] if result is None else [with_flags(str(result))]
            show("\n".join([*self._pending, *fit, printable(f"Wrote {self._output}, {outcome}")]))
        elif result is not None and not result.converged:
            note(result.status.message)


def note_no_holes(contents: Contents, name: str) -> None:
    """Point at the holes that a file without empty values may have all the same."""
    if (marker := _likely_marker(contents.values)) is not None:
        note(
            f"{name} has no empty values; if {marker:g} marks its holes, pass --missing {marker:g}"
        )
    if contents.indices is not None and len(contents.values) < math.prod(contents.labels.shape):
        note(f"{name} has no empty values; to add the rows that it lacks, pass --add-rows")


def _likely_marker(values: np.ndarray) -> float | None:
    """Find a value such as -200 or 9999: an extreme that recurs, and is far from all others."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return None
    usual_gap = np.median(np.diff(distinct))
    for end, neighbour in ((0, 1), (-1, -2)):
        is_far = abs(distinct[end] - distinct[neighbour]) > _GAPS_TO_A_MARKER * usual_gap
        if is_far and counts[end] > 2 and distinct[end] != 0:
            return float(distinct[end])
    return None


def note_score(known: np.ndarray, answers: Mapping[str, np.ndarray], name: str) -> None:
    """Compare predictions, and their "_low" and "_high" ends, with the values that were given."""
    is_given = np.isfinite(known)
    known = known[is_given]
    if not (scale := np.abs(known).max(initial=0)):
        return
    misfit = (answers[""][is_given] - known) / scale
    error = np.linalg.norm(misfit) / np.linalg.norm(known / scale)
    score = f"relative error {error:.3g} on the {counted(len(known), 'value')} in {name}"
    if "_low" in answers:
        inside = (answers["_low"][is_given] <= known) & (known <= answers["_high"][is_given])
        score += f"; {inside.mean():.0%} of them lie in their intervals"
    note(score)
