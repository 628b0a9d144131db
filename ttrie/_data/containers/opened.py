"""A user's container, opened."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ttrie._data.containers.contents import Contents, densified


@dataclass(frozen=True, eq=False)
class Opened:
    """The `contents` of a container, and the way back into one like it.

    `rewrap` takes the values of `with_holes`, filled. Those that are still NaN stay as they were.
    A bare array is not `labelled`, and a sparse one `omits_holes`.
    """

    contents: Contents
    rewrap: Callable[[Any], Any]
    labelled: bool = True
    omits_holes: bool = False

    @cached_property
    def with_holes(self) -> Contents:
        """The contents, with a place for each hole."""
        return densified(self.contents) if self.omits_holes else self.contents
