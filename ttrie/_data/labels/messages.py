"""The wording that readers share."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice

from ttrie._warning import warn

# Names the place of the n-th entry for an error, as in "sales.csv, row 12".
Where = Callable[[int], str]


class ReadingNote(UserWarning):
    """A choice that a reader made and that the user may want to overrule."""


def note(message: str) -> None:
    warn(message, ReadingNote)


def shown(cell: object) -> str:
    """Quote a user's text on one short line, with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 8) -> str:
    first = list(islice(items, most + 1))
    return ", ".join(map(shown, first[:most])) + (", ..." if len(first) > most else "")


def aligned(facts: Mapping[str, str]) -> list[str]:
    """Lay out facts as indented lines, in which a user's text cannot steer the terminal."""
    width = max(map(len, facts))
    return [printable(f"  {key:<{width}}  {fact}") for key, fact in facts.items()]


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
