"""What the readers of arrays share: choosing a variable, and naming a damaged file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ttrie._data.containers.contents import Contents, with_holes
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import listed, note, shown
from ttrie._data.labels.spelling.cells import name_key


def dense_contents(array: Any, labels: Labels, missing: Sequence[str], source: str) -> Contents:
    def where(at: int) -> str:
        index = np.unravel_index(at, array.shape)
        return f"{source}, entry {tuple(int(i) + a.first for i, a in zip(index, labels.axes))}"

    if array.ndim < 2:
        raise ValueError(f"{source} has shape {array.shape}; a tensor needs at least two modes")
    return Contents(labels, with_holes(array, missing, source, where))


def choose_variable(shapes: Mapping[str, Sequence[int]], wanted: str | None, source: str) -> str:
    """Pick the variable that `wanted` names, or else the only one with the most modes."""
    if wanted is not None:
        for name in (*(name for name in shapes if name == wanted), *shapes):
            if name_key(name) == name_key(wanted):
                return name
        raise ValueError(f"{source} has no variable {shown(wanted)}; it has {listed(shapes, 20)}")
    orders = {name: sum(size > 1 for size in shape) for name, shape in shapes.items()}
    best = [name for name, order in orders.items() if order == max(orders.values())]
    if not best:
        raise ValueError(f"{source} holds no array of numbers; save one in it")
    if len(best) > 1:
        raise ValueError(f"{source} holds {listed(best, 20)}; choose one with --value")
    if sum(order > 1 for order in orders.values()) > 1:
        note(f"{source}: using variable {shown(best[0])}; to choose another, pass --value")
    return best[0]


@contextmanager
def library_errors(source: str, form: str) -> Iterator[None]:
    """Name the file when another library fails on it; each has its own kinds of exception."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{source} cannot be read as {form} ({str(error)[:200] or type(error).__name__}); "
            "it may be cut short or damaged, so copy it again"
        ) from error
