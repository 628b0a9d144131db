"""Progress bars, for whichever layer has something slow to do."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BEFORE_SHOWING = 2.0
_STAGE_LAYOUT = "{desc} {n}/{total} [{elapsed}<{remaining}]"

_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Show the bars within: always, never, or for None on long work that someone watches."""
    token = _wanted.set(progress)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def bar(layout: str, title: str, total: int | None = None, *, brief: bool = False) -> Iterator[Any]:
    """Yield a tqdm bar, or None if none is wanted. A `brief` one always waits before it shows."""
    if not (_is_watched() if (wanted := _wanted.get()) is None else wanted):
        yield None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    delay = 0 if wanted and not brief else _SECONDS_BEFORE_SHOWING
    options = {"bar_format": layout, "delay": delay, "leave": False, "miniters": 0}
    with tqdm(desc=title, total=total, **options) as shown:
        yield shown


@contextmanager
def stage(name: str | None, total: int) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts finished parts. An unnamed stage shows only if it is slow."""
    with bar(_STAGE_LAYOUT, f"ttrie: {name or 'pass'}", total, brief=name is None) as shown:
        yield (lambda parts: None) if shown is None else shown.update


def _is_watched() -> bool:
    """Say whether standard error reaches a person: a terminal, or a notebook's output."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())
