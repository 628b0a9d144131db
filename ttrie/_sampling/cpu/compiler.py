"""Turning a stage into machine code for this processor.

A stage takes milliseconds to compile, so nothing is kept on disk, and no process can load what
another has made.

A stage's first parameter is the number of a batch. Its other positional parameters arrive as an
array of 64-bit words, and their annotations say which are addresses. Its keyword-only parameters
are constants: each set of them is a variant, with code of its own.
"""

import ctypes
import inspect
import itertools
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir

from ttrie._sampling.cpu.registers import Registers
from ttrie._sampling.cpu.tracing import DOUBLE, INTEGER, TRACE, Trace, Value, Words

Stage: TypeAlias = Callable[..., None]

# A call through this type releases the interpreter's lock.
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_lock, _serial_numbers = threading.Lock(), itertools.count()


@cache
def compiled(stage: Stage, itemsize: int, **constants: Any) -> int:
    """Return the address of a stage's code, for reals of `itemsize` bytes."""
    with _lock:
        module, name = ir.Module(), f"{stage.__name__}_{next(_serial_numbers)}"
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INTEGER] * 2), name)
        function.attributes.add("nounwind")
        TRACE.set(trace := Trace(function, DOUBLE if itemsize == 8 else ir.FloatType()))
        words, batch = Words(function.args[0]), Value(function.args[1])
        _, *parameters = inspect.signature(stage).parameters.values()
        kinds = [each.annotation for each in parameters if each.kind is not each.KEYWORD_ONLY]
        stage(batch, *(kind(*words[k].parts) for k, kind in enumerate(kinds)), **constants)
        trace.builder.ret_void()

        context, engine = _engine()
        parsed = binding.parse_assembly(str(module), context)
        parsed.verify()
        engine.add_module(parsed)
        engine.finalize_object()
        return engine.get_function_address(name)


def execute(stage: Stage, itemsize: int, *arguments: np.ndarray | int) -> None:
    """Run a stage that has no constants, once. Arrays must be contiguous."""
    words = [address(each) if isinstance(each, np.ndarray) else each for each in arguments]
    _function(stage, itemsize)((ctypes.c_int64 * len(words))(*words), 0)


def address(array: np.ndarray) -> int:
    try:  # three times as fast, but only for arrays that are writable and not empty
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return array.ctypes.data


@cache
def _processor() -> tuple[str, str]:
    """Return LLVM's name for the processor and its features. Numba's variables override them."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return binding.get_host_cpu_name(), ""


@cache
def registers(itemsize: int) -> Registers:
    """Leave a quarter of the registers for operands. Any guess here gives correct code."""
    name, features = _processor()
    if "+avx512f" in features.split(","):
        return Registers(64 // itemsize, 24)
    if binding.get_process_triple().startswith("x86") and name != "generic":
        return Registers(32 // itemsize, 12)
    return Registers(16 // itemsize, 24)


@cache
def _function(stage: Stage, itemsize: int) -> Any:
    return _SIGNATURE(compiled(stage, itemsize))


@cache
def _engine() -> tuple[Any, Any]:
    """Return a context of our own, since Numba may be using the global one, and its engine."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*_processor(), opt=2, jit=True)
    context = binding.create_context()
    return context, binding.create_mcjit_compiler(binding.parse_assembly("", context), machine)
