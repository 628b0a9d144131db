"""Passing on the iterates of one generator from another."""

from collections.abc import Callable, Generator
from typing import TypeVar

from ttrie.plugin import Iterate

End = TypeVar("End")


def mapped(
    steps: Generator[Iterate, None, End], change: Callable[[Iterate], Iterate]
) -> Generator[Iterate, None, End]:
    """Do as `yield from`, with each iterate changed."""
    while True:
        try:
            iterate = next(steps)
        except StopIteration as end:
            return end.value
        yield change(iterate)


def unseen(steps: Generator[Iterate, None, End]) -> End:
    """Run to the end, and return what is returned."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
