"""All that a resumed search needs: the results of its costly steps, in order.

The search is a function of the samples and the seed. So a resumed one runs again from the top,
takes each step's result from the journal while that lasts, and ends as the unbroken one does.
"""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class Journal:
    """A result is JSON-like values and NumPy arrays, and comes back with plain tuples."""

    def __init__(self, state: Mapping[str, Any], deadline: float) -> None:
        self._results, self._taken = list(state.get("journal", ())), 0
        self._deadline = deadline
        self.was_cut = False
        """Whether the deadline fell within a step, which is then not kept."""
        self.is_replaying = "journal" in state
        """True until a step is taken that the earlier run did not finish."""

    @property
    def state(self) -> dict[str, Any]:
        return {"journal": tuple(self._results)}

    @property
    def deadline(self) -> float:
        """A resumed run finishes one step however late it is, or short calls would never end."""
        return math.inf if self.is_replaying else self._deadline

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline

    def step(self, name: str, compute: Callable[[], T]) -> T:
        """Return a step's result. Rename a step when its meaning changes between releases."""
        if self._taken < len(self._results) and self._results[self._taken][0] == name:
            self._taken += 1
            return self._results[self._taken - 1][1]
        # Another release or machine may have taken another turn here.
        del self._results[self._taken :]
        result = compute()
        self.was_cut |= self.is_late()
        if not self.was_cut:
            self._results.append((name, result))
            self._taken += 1
        self.is_replaying = False
        return result
