"""A stand-in for CuPy that runs the real kernel source, and the real launch code, on the CPU.

Arrays on array-api-strict's non-default device play the part of CuPy's. The shim is harsher than
a GPU: it checks each argument's type, fills unset memory with NaN, and fences every array with
NaN, so that a stray read spoils the result and a stray write is seen.
"""

import ctypes
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import array_api_strict
import numpy as np
import pytest

from tests.helpers import STRICT_DEVICE
from ttrie._sampling import passes
from ttrie._sampling.cuda import fused, launch, trial

_FENCE = 4096


def kernel_names(code):
    return re.findall(r'extern "C" __global__ void (\w+)', code)


def lacks(what):
    """Skip a test for want of a tool; `pytest --lacking` then insists on it."""
    pytest.skip(f"could not find {what}")


class Shim:
    """The part of CuPy that `launch` uses. `launches` lists the name of each kernel run."""

    def __init__(self):
        self.launches, self.device, self.seek_races = [], 0, False
        self.cuda = SimpleNamespace(runtime=SimpleNamespace(getDevice=lambda: self.device))

    def install(self, monkeypatch):
        monkeypatch.setattr(launch, "_cupy", lambda: self)
        monkeypatch.setattr(launch, "_kernel", cache(launch._kernel.__wrapped__))
        monkeypatch.setattr(trial, "_verdicts", {})
        monkeypatch.setattr(fused, "empty", _unset)
        monkeypatch.setattr(passes, "is_cupy_array", lambda array: array.device == STRICT_DEVICE)
        return self

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple)
        library = _compiled(code, options)
        return SimpleNamespace(get_function=lambda name: _Kernel(self, library, name))


class _Kernel:
    def __init__(self, shim, library, name):
        self._shim, self._name, self._run = shim, name, library[f"run_{name}"]
        signature = library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        self._letters = signature().decode()

    def __call__(self, grid, block, args):
        assert all(isinstance(each, tuple) for each in (grid, block, args))
        (blocks,), (threads,) = grid, block
        assert 1 <= blocks < 2**31 and 1 <= threads <= 1024
        assert len(args) == len(self._letters), self._name
        self._shim.launches.append(self._name)

        words, outputs, fenced = [], [], []
        for letter, argument in zip(self._letters, args):
            if letter == "q":
                assert type(argument) is np.int64
                words.append(ctypes.c_int64(argument))
                continue
            assert argument.device == STRICT_DEVICE
            array = argument._array
            assert array.dtype == np.dtype(letter.lower()) and array.flags.c_contiguous
            fence = np.full(_FENCE, -(2**31) if letter == "i" else np.nan, array.dtype)
            fenced.append(memory := np.concatenate([fence, array.ravel(), fence]))
            words.append(ctypes.c_void_p(memory[_FENCE:].ctypes.data))
            if letter.isupper():
                outputs.append((array, memory))
        addresses = (ctypes.c_void_p * len(words))(*map(ctypes.addressof, words))

        def run(mask=0, bits=0):
            self._run(blocks, threads, addresses, mask, bits)

        if self._shim.seek_races:
            _seek_races(run, [memory for _, memory in outputs], blocks * threads)
        run()
        for array, memory in outputs:
            assert np.isnan(memory[:_FENCE]).all() and np.isnan(memory[-_FENCE:]).all()
            array[...] = memory[_FENCE:-_FENCE].reshape(array.shape)


def _seek_races(run, memories, threads):
    """Split the threads by each bit of their number in turn, which separates every pair.

    Each half, run alone, must write to places of its own, and write what it does in company.
    """
    saved = [memory.copy() for memory in memories]

    def bytes_after(action):
        action()
        state = np.concatenate([memory.view(f"u{memory.itemsize}") for memory in memories])
        for memory, before in zip(memories, saved):
            memory[:] = before
        return state

    start, whole = bytes_after(lambda: None), bytes_after(run)
    for mask in 2 ** np.arange((threads - 1).bit_length()):
        one, other = (bytes_after(lambda m=int(mask), b=int(b): run(m, b)) for b in (0, mask))
        assert not np.any((one != start) & (other != start)), "two threads write to one place"
        assert np.array_equal(np.where(one != start, one, other), whole), "threads depend on others"


def _unset(shape, reference):
    return array_api_strict.full(shape, np.nan, dtype=reference.dtype, device=reference.device)


@cache
def _compiled(code, options):
    compiler = shutil.which(os.environ.get("CXX", "c++")) or lacks("a C++17 compiler; set CXX")
    header = Path(__file__).with_suffix(".hpp")
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(code))
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "kernels.so")
        flags = "-O1", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas"
        command = [compiler, *flags, *options, "-include", header, "-xc++", "-", "-o", target]
        done = subprocess.run(command, input=code + exports, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return ctypes.PyDLL(str(target))  # holds the GIL, as the thread numbers are globals
