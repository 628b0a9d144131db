"""A list of calls to machine code, which runs without returning to Python in between."""

from array import array
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ttrie._native.compiler import Stage, compiled, function
from ttrie._native.tracing import Value, Words, call, loop

# Every step gets this many arguments. On 64-bit systems a function ignores those it has no use for.
_ARGUMENTS = 15
_STEP_WORDS = 1 + 2 * _ARGUMENTS


class Place(NamedTuple):
    """An argument of a step: one of the numbers that a run is given, plus an offset."""

    base: int
    offset: int = 0

    def after(self, offset: int) -> "Place":
        return Place(self.base, self.offset + offset)


_ZERO, _BASES, ROUND = Place(0), Place(1), Place(2)
FIRST_BASE = 3
"""The base that stands for the first argument of `Script.run`."""


class Script:
    """Steps for reals of `itemsize` bytes. Once a script has run, it must not grow."""

    def __init__(self, itemsize: int) -> None:
        self._itemsize = itemsize
        self._steps: list[tuple[int, list[Place]]] = []
        self._kept: list[array] = []  # the memory that steps point into

    @property
    def routines(self) -> frozenset[int]:
        """The addresses of the code that is called."""
        return frozenset(routine for routine, _ in self._steps)

    def call(self, routine: int, *arguments: Place | int) -> None:
        """Add a call to the function at an address."""
        places = [each if isinstance(each, Place) else Place(0, each) for each in arguments]
        self._steps.append((routine, places))

    def step(self, stage: Stage, *arguments: Place | int, **constants: Any) -> None:
        self.call(compiled(stage, self._itemsize, **constants), *arguments)

    def repeat(self, body: "Script", first: Place | int, stop: Place | int) -> None:
        """Add a loop over another script, whose steps see the count as `ROUND`."""
        self._kept += body._kept
        self.step(_run_steps, self.pointer(body._words), len(body._words), _BASES, first, stop)

    def pointer(self, numbers: array) -> int:
        """Return the address of some constants, which live as long as the script."""
        self._kept.append(numbers)
        return numbers.buffer_info()[0]

    def given(self, arguments: Sequence[Place]) -> "Script":
        """Return the same steps, with places of another script for the arguments of `run`."""
        bases, script = [_ZERO, _BASES, ROUND, *arguments], Script(self._itemsize)
        script._kept += self._kept
        for routine, places in self._steps:
            script.call(routine, *(bases[base].after(offset) for base, offset in places))
        return script

    def seal(self) -> None:
        """Keep only what `run` needs, which is a quarter of the memory."""
        _ = self._words
        del self._steps

    def run(self, *arguments: int, first: int = 0, stop: int = 1) -> None:
        """Go through the steps once for each round from `first` to `stop`."""
        bases = array("q", (0, 0, 0, *arguments))
        bases[_BASES.base] = start = bases.buffer_info()[0]
        function(_run_steps, 8)(*self._words.buffer_info(), start, first, stop)

    @cached_property
    def _words(self) -> array:
        words = array("q", bytes(8 * _STEP_WORDS * len(self._steps)))
        for number, (routine, places) in enumerate(self._steps):
            step, start = array("q", sum(places, (routine,))), number * _STEP_WORDS
            assert len(step) <= _STEP_WORDS
            words[start : start + len(step)] = step
        return words


def _run_steps(steps: Words, words: Value, bases: Words, first: Value, stop: Value) -> None:
    for count in loop(first, stop):
        bases[ROUND.base] = count
        for start in loop(0, words, _STEP_WORDS):
            step = steps + start
            call(step[0], [bases[step[k]] + step[k + 1] for k in range(1, _STEP_WORDS, 2)])
