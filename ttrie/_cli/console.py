"""What the command says: errors and notes of one line each, on standard error."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ttrie._data.labels.messages import printable

# The library's remedies name its parameters; here they are flags.
_AS_FLAGS = {
    r" With checkpoint=, [^.]*\.": "",
    r", such as that of result\.tensor\.round\(.*?\)": "",
    r"(exactly (\S+), far from .*)replace it with NaN": r"\1pass --missing \2",
    r"Replace them with NaN": "Empty their cells",
    r"leave out rank and loss": "leave out --rank and --loss",
    r"\brank= or init=": "--rank",
    r'\bsolver="auto"': "--solver auto",
    r"\bvalue= or --value": "--value",
    r"pass where= with True at the cells that do; where=True .*": (
        "pass --where with a column or variable that is true at the cells that do"
    ),
    r"\bwhere=(?!\w)": "--where",
    r"\bbounds must have low <= high(.*); give them .*": r"--min must not pass --max\1",
    r"\bttrie\.complete\(data\)": "ttrie complete",
    r'\bloss="huber"': "--loss huber",
    r"\bloss=(?= is)": "--loss",
    r"(?<=used up )max_iter|^max_iter(?= must)": "--max-iter",
    r"(?<=used up )time_limit|^time_limit(?= must)": "--time-limit",
}


def with_flags(text: str) -> str:
    for pattern, flag in _AS_FLAGS.items():
        text = re.sub(pattern, flag, text)
    return text


def say(kind: str, message: str) -> None:
    line = printable(with_flags(" ".join(message.splitlines())))
    print(f"ttrie: {kind}: {line}", file=sys.stderr)


def show(text: str) -> None:
    """Print to standard output, escaping what its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory ({error}); lower --rank, or use --scheduler"
    if isinstance(error, ValueError | TypeError | ImportError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}; set TTRIE_TRACEBACK=1 to see where"


@contextmanager
def notes_on_success() -> Iterator[None]:
    """Show warnings as notes: at once in a terminal, else only if no error line follows."""
    seen: dict[str, bool] = {}

    def keep(message: Warning | str, *details: Any, **more: Any) -> None:
        if (text := str(message)) not in seen:
            seen[text] = sys.stderr.isatty()
            if seen[text]:
                say("note", text)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = keep
        yield
    for text, was_said in seen.items():
        if not was_said:
            say("note", text)
