"""A collection of shards, which is all that code outside a back end knows of the samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item", covariant=True)
Answer = TypeVar("Answer")


class Shards(Protocol[Item]):
    """Items that stay where they are. Functions go to them, and only small answers return."""

    def __len__(self) -> int:
        """Return the number of items."""

    def map(self, function: Callable[..., Answer], *args: Any) -> "Shards[Answer]":
        """Make and keep `function(item, *args)` beside each item."""

    def collect(self, function: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Return `function(item, *args)` for each item, in order."""

    def sum(self, function: Callable[..., Answer], *args: Any) -> Answer:
        """Add up `function(item, *args)`: numbers and arrays, or nested sequences of them."""

    def merged(self, function: Callable[..., Answer], groups: Sequence[range]) -> "Shards[Answer]":
        """Make and keep `function(items)` for the list of items at each range of positions."""


@dataclass(frozen=True)
class Local(Generic[Item]):
    """A single shard in this process."""

    item: Item

    def __len__(self) -> int:
        return 1

    def map(self, function: Callable[..., Answer], *args: Any) -> Shards[Answer]:
        return Local(function(self.item, *args))

    def collect(self, function: Callable[..., Answer], *args: Any) -> list[Answer]:
        return [function(self.item, *args)]

    def sum(self, function: Callable[..., Answer], *args: Any) -> Answer:
        return function(self.item, *args)

    def merged(self, function: Callable[..., Answer], groups: Sequence[range]) -> Shards[Answer]:
        return Local(function([self.item]))
