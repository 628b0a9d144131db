"""What runs on the workers, whichever scheduler sends it there."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from ttrie._sampling.passes import Passes
from ttrie._sampling.sharded.storage import Held, Stored
from ttrie._sampling.sharded.sums import exact, total

__all__ = ["Call", "Held", "add_up", "ask", "ask_each", "combine", "keep", "merge", "same"]


class Call:
    """A function and its further arguments, in a wrapper that Dask does not look into."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.function, self.args, self.token = function, args, uuid.uuid4().hex
        # The dashboard shows this name, and Dask times the tasks by it.
        self.name = "ttrie-" + getattr(function, "__name__", "call").strip("_<>").lower()
        self.stage = "planning" if function is Passes else None

    def answer(self, held: Held) -> Any:
        return self.function(held.item, *self.args)


def ask(held: Held, call: Call) -> Held:
    return Held(call.answer(held))


def keep(held: Held, call: Call) -> Held:
    return Stored(call.answer(held), call.token)


def merge(group: Sequence[Held], call: Call) -> Held:
    return keep(Held([held.item for held in group]), call)


def ask_each(batch: Sequence[Held], call: Call) -> Held:
    return Held([call.answer(held) for held in batch])


def add_up(batch: Sequence[Held], call: Call) -> Held:
    running = exact(call.answer(batch[0]))
    for held in batch[1:]:
        running = total([running, exact(call.answer(held))])
    return Held(running)


def combine(sums: Sequence[Held]) -> Held:
    return Held(total([held.item for held in sums]))


def same(value: Any) -> Any:
    return value
