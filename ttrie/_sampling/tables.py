"""Merging neighbouring cores into a table, and pulling derivatives back to the cores."""

from ttrie._arrays import Array, Cores
from ttrie._cores.matrices import reshape
from ttrie._cores.products import join, left_unfolding, right_unfolding


class Block:
    """The product of some neighbouring cores, kept as a tree so that it can be differentiated.

    `table` is itself a core, with one slice per combination of indices. `slope` is its
    derivative along `direction`, if one is given.
    """

    def __init__(self, cores: Cores, direction: Cores | None = None) -> None:
        self.length = len(cores)
        if self.length == 1:
            self.table: Array = cores[0]
            self.slope: Array = direction[0] if direction else None
            return
        # Growing from the end with the smaller rank keeps the partial tables small.
        cut = self.length - 1 if cores[0].shape[0] <= cores[-1].shape[2] else 1
        self.head = head = Block(cores[:cut], direction and direction[:cut])
        self.tail = tail = Block(cores[cut:], direction and direction[cut:])
        self.table = join(head.table, tail.table)
        if direction:
            self.slope = join(head.slope, tail.table) + join(head.table, tail.slope)

    def pull_back(self, gradient: Array) -> list[Array]:
        """Turn a gradient with respect to the table into one for each core."""
        if self.length == 1:
            return [gradient]
        head, tail = self.head, self.tail
        return head.pull_back(_to_head(gradient, tail.table)) + tail.pull_back(
            _to_tail(head.table, gradient)
        )

    def pull_back_to(self, position: int, gradient: Array) -> Array:
        """Do as `pull_back`, for one core only."""
        if self.length == 1:
            return gradient
        head, tail = self.head, self.tail
        if position < head.length:
            return head.pull_back_to(position, _to_head(gradient, tail.table))
        return tail.pull_back_to(position - head.length, _to_tail(head.table, gradient))

    def pull_back_change(self, gradient: Array, change: Array) -> list[Array]:
        """Differentiate `pull_back` along the direction, given the `change` of `gradient`."""
        if self.length == 1:
            return [change]
        head, tail = self.head, self.tail
        return head.pull_back_change(
            _to_head(gradient, tail.table),
            _to_head(change, tail.table) + _to_head(gradient, tail.slope),
        ) + tail.pull_back_change(
            _to_tail(head.table, gradient),
            _to_tail(head.table, change) + _to_tail(head.slope, gradient),
        )


def _to_head(gradient: Array, tail: Array) -> Array:
    matrix = right_unfolding(tail)
    product = reshape(gradient, (-1, matrix.shape[1])) @ matrix.mT
    return reshape(product, (gradient.shape[0], -1, tail.shape[0]))


def _to_tail(head: Array, gradient: Array) -> Array:
    matrix = left_unfolding(head)
    product = matrix.mT @ reshape(gradient, (matrix.shape[0], -1))
    return reshape(product, (head.shape[2], -1, gradient.shape[2]))
