"""What a user can say about a file that the file does not say itself."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """One field per command-line flag; None leaves the choice to the reader."""

    values: Sequence[str] = ()
    modes: tuple[str, ...] | None = None
    missing: Sequence[str] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None  # 0 means that there is no header
    layout: str | None = None  # "wide" or "long"
    sheet: str | None = None
    where: str | None = None

    @property
    def value(self) -> str | None:
        """The first of `values`, for readers that take only one."""
        return self.values[0] if self.values else None
