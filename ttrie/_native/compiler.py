"""Turning a stage into machine code for this processor.

A stage takes milliseconds to compile, so nothing is kept on disk, and no process can load what
another has made.

A stage's positional parameters arrive as 64-bit words, and their annotations say which are
addresses. Its keyword-only parameters are constants: each set of them is a variant, with code of
its own.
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

from ttrie._native.memory import address
from ttrie._native.registers import Registers
from ttrie._native.tracing import DOUBLE, TRACE, Trace, signature

Stage: TypeAlias = Callable[..., None]

_lock, _serial_numbers = threading.Lock(), itertools.count()


@cache
def compiled(stage: Stage, itemsize: int, **constants: Any) -> int:
    """Return the address of a stage's code, for reals of `itemsize` bytes."""
    with _lock:
        module, name = ir.Module(), f"{stage.__name__}_{next(_serial_numbers)}"
        kinds = _kinds(stage)
        code = ir.Function(module, signature(len(kinds)), name)
        code.attributes.add("nounwind")
        TRACE.set(trace := Trace(code, DOUBLE if itemsize == 8 else ir.FloatType()))
        stage(*(kind(word) for kind, word in zip(kinds, code.args)), **constants)
        trace.builder.ret_void()

        context, engine = _engine()
        parsed = binding.parse_assembly(str(module), context)
        parsed.verify()
        engine.add_module(parsed)
        engine.finalize_object()
        return engine.get_function_address(name)


@cache
def function(stage: Stage, itemsize: int) -> Callable[..., None]:
    """Return a stage that has no constants as a callable, which releases the interpreter's lock."""
    words = [ctypes.c_int64] * len(_kinds(stage))
    return ctypes.CFUNCTYPE(None, *words)(compiled(stage, itemsize))


def execute(stage: Stage, itemsize: int, *arguments: np.ndarray | int) -> None:
    """Run a stage that has no constants. Arrays must be contiguous."""
    words = [address(each) if isinstance(each, np.ndarray) else each for each in arguments]
    function(stage, itemsize)(*words)


def _kinds(stage: Stage) -> list[type]:
    parameters = inspect.signature(stage).parameters.values()
    return [each.annotation for each in parameters if each.kind is not each.KEYWORD_ONLY]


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
def _engine() -> tuple[Any, Any]:
    """Return a context of our own, since Numba may be using the global one, and its engine."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*_processor(), opt=2, jit=True)
    context = binding.create_context()
    return context, binding.create_mcjit_compiler(binding.parse_assembly("", context), machine)
