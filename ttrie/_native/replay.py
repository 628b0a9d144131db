"""Running small array algebra without Python between its operations.

On small cores, nearly all the time of a NumPy call is overhead. So a `replayed` function is
recorded once for each set of shapes, and from then on runs as one script. The two ways differ in
rounding, so the choice never depends on what the process did before the present run.
"""

from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from functools import cache, cached_property, lru_cache, partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ttrie._arrays import Array, Cores, device, eye, namespace
from ttrie._native.memory import address
from ttrie._native.trust import UnrecordableError, UntrustedError, on_trial

_KEPT = 256  # recordings, of up to 10 kB for each core
# A recording costs what some tens of replays save. A run at one rank needs few, and gets them at
# once. A search over ranks gets more only for the shapes that it keeps using.
_FREE_RECORDINGS, _CALLS_TO_EARN_ONE = 12, 30

_ledger: ContextVar[dict[Any, Any] | None] = ContextVar("ledger", default=None)
"""For each function and shapes that the present run has met: its calls so far, or its recording."""

Function = TypeVar("Function", bound=Callable[..., Any])


class Residence(NamedTuple):
    """What an object offers as `residence`, so that replays can read its memory in place.

    `stand_in` makes the object's double on a tape, and is the same for all objects that can share
    a recording. `numbers` has one for each `Tape.argument` that the double takes.
    """

    stand_in: Callable[[Any], Any]
    numbers: list[int]


shared_partial: Callable[..., Any] = lru_cache(maxsize=_KEPT)(partial)
"""A `partial` that is the same object for equal arguments, and so is quick to look up."""


def replayed(function: Function) -> Function:
    """Speed up a function that returns arrays, and whose course depends only on shapes.

    Each argument is an array, a sequence of arrays, or an object with a `residence`.
    """

    @wraps(function)
    def replay(*arguments: Any) -> Any:
        arrays: list[np.ndarray] = []
        outlines, addresses = [], []
        for argument in arguments:
            if (kind := type(argument)) is np.ndarray:
                arrays.append(argument)
                outlines.append(argument.shape)
            elif (kind is list or kind is tuple) and type(argument[0]) is np.ndarray:
                arrays += argument
                outlines.append(tuple([array.shape for array in argument]))
            elif residence := getattr(argument, "residence", None):
                outlines.append(residence.stand_in)
                addresses += residence.numbers
            else:
                return function(*arguments)
        recording = _earned(function, arrays[0].dtype, *outlines)
        if recording and (results := recording.run(arrays, addresses)) is not None:
            return recording.opened(results)
        return function(*arguments)

    return cast(Function, replay)


def context_of_a_run() -> Context:
    """Return the context in which to advance a solver. Runs within a run share its ledger."""
    context = copy_context()
    if _ledger.get() is None:
        context.run(_ledger.set, {})
    return context


def holds(test: Callable[[Array], bool], array: Array) -> bool:
    """Return `test(array)`. A recording assumes it, and a replay is given up where it fails."""
    if (assumptions := getattr(device(array), "assumptions", None)) is None:
        return test(array)
    assumptions.append((test, array))
    return True


class Derivation:
    """Cores, and arrays that `derive` makes from them once, for replayed functions to share."""

    cores: tuple[Array, ...]
    derive: Callable[[Cores], Any]
    """A static method, which returns nested tuples of arrays; the first part is the cores."""

    _results: np.ndarray | None = None

    @cached_property
    def derived(self) -> Any:
        if self.residence is None:
            return self.derive(self.cores)
        return self._recording.opened(self._results)

    @cached_property
    def residence(self) -> Residence | None:
        cores = self.cores
        if type(cores[0]) is not np.ndarray:
            return None
        shapes = tuple([core.shape for core in cores])
        self._recording = recording = _earned(self.derive, cores[0].dtype, shapes)
        self._results = results = recording and recording.run(cores, ())
        if results is None:
            return None
        return Residence(shared_partial(_stand_in, type(self), recording), [address(results)])


def _stand_in(kind: Any, recording: Any, tape: Any) -> Derivation:
    derived = recording.symbols(tape)
    stand_in = kind(derived[0])
    stand_in.derived = derived
    return stand_in


def _earned(*key: Any) -> Any:
    """Return the recording, or None if there can be none or if the run has yet to earn it."""
    if (ledger := _ledger.get()) is None:
        return _recording(*key)
    if type(entry := ledger.get(key, 0)) is not int:
        return entry
    if len(ledger) >= _FREE_RECORDINGS and entry < _CALLS_TO_EARN_ONE:
        ledger[key] = entry + 1
        return None
    ledger[key] = recording = _recording(*key)
    return recording


@lru_cache(maxsize=_KEPT)
def _recording(function: Callable, dtype: np.dtype, *outlines: Any) -> Any:
    if dtype not in (np.float32, np.float64):
        return None
    try:
        with on_trial():
            return _checked_recorder(dtype)(function, dtype, outlines)
    except (UnrecordableError, UntrustedError):
        return None


@cache
def _checked_recorder(dtype: np.dtype) -> Callable:
    """Return `Recording`, after trying each of its operations against NumPy."""
    from ttrie._native.recording import Recording  # LLVM is slow to load

    def sample(core: Array) -> Array:
        xp = namespace(core)
        matrix = xp.reshape(xp.permute_dims(core, (2, 0, 1)), (-1, 3))
        basis, triangle = xp.linalg.qr(matrix)
        inverse = getattr(xp.linalg, "inverse_triangle", np.linalg.inv)(triangle)
        # The signs of the factors cancel, so any LAPACK gives the same.
        mixed = (basis @ inverse.mT * 2 - matrix / 3).mT @ matrix + eye(3, core)
        return xp.concat([mixed, xp.linalg.diagonal(mixed)[1:]], axis=None)

    core = np.random.default_rng(0).standard_normal((2, 3, 5)).astype(dtype)
    recording, expected = Recording(sample, dtype, [core.shape]), sample(core)
    gap = np.linalg.norm(recording.run([core], ()) - expected) / np.linalg.norm(expected)
    if not gap <= 1000 * np.finfo(dtype).eps:
        raise ArithmeticError(f"recorded algebra differs from NumPy's by {gap:.1e}")
    return Recording
