"""Warnings that point at the user's own line."""

import inspect
import warnings

_OWN_PACKAGES = ("ttrie", "ttrie_solvers")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside ttrie and its solvers, however deep the call."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
