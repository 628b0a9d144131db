"""What runs on the workers, whichever scheduler sends it there."""

from collections.abc import Callable, Sequence
from typing import Any


class Held:
    """An item on a worker. Dask learns its true size from this, and so knows when to spill it."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __sizeof__(self) -> int:
        return _array_bytes(self.item, set())


class Call:
    """A function and its further arguments, in a wrapper that Dask does not look into."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.function, self.args = function, args
        # The dashboard shows this name, and Dask times the tasks by it.
        self.name = "ttrie-" + getattr(function, "__name__", "call").strip("_<>").lower()


def ask(held: Held, call: Call) -> Any:
    return call.function(held.item, *call.args)


def keep(held: Held, call: Call) -> Held:
    return Held(ask(held, call))


def merge(group: Sequence[Held], function: Callable[[list[Any]], Any]) -> Held:
    return Held(function([held.item for held in group]))


def same(value: Any) -> Any:
    return value


def total(answers: Sequence[Any]) -> Any:
    """Add numbers, arrays or nested sequences of them, from first to last."""
    first = answers[0]
    if not isinstance(first, list | tuple):
        return sum(answers[1:], first)
    parts = [total(column) for column in zip(*answers)]
    return parts if isinstance(first, list) else getattr(type(first), "_make", tuple)(parts)


def _array_bytes(value: Any, seen: set[int]) -> int:
    """Add up the arrays that `value` holds, through containers and attributes."""
    if id(value) in seen or callable(value):
        return 0
    seen.add(id(value))
    if isinstance(size := getattr(value, "nbytes", None), int):
        return size
    if isinstance(value, dict):
        value = value.values()
    elif not isinstance(value, list | tuple):
        value = getattr(value, "__dict__", {}).values()
    return sum(_array_bytes(part, seen) for part in value)
