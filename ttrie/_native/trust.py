"""Whether this process may use compiled code. After one fault, the portable path serves."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_faults: list[str] = []


class UntrustedError(Exception):
    """Compiled code must not be used."""


class UnrecordableError(Exception):
    """This call is better left to NumPy, which will also say what is wrong with it, if anything."""


def is_trusted() -> bool:
    # Numba's switch is how users of the scientific stack say that nothing shall be compiled.
    return not _faults and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


@contextmanager
def on_trial() -> Iterator[None]:
    """Take any failure inside as a fault of the compiled code: warn, and raise `UntrustedError`."""
    if not is_trusted():
        raise UntrustedError
    try:
        yield
    except (MemoryError, UnrecordableError, UntrustedError):  # these say nothing about the code
        raise
    except Exception as error:  # the loader, LLVM and the comparison each have their own
        if not _faults:
            _faults.append(f"{type(error).__name__}: {error}")
            warnings.warn(
                f"the compiled code failed its check ({_faults[0]}). The slower portable path "
                "takes its place; reinstall llvmlite, or set NUMBA_DISABLE_JIT=1",
                RuntimeWarning,
                stacklevel=3,
            )
        raise UntrustedError from error
