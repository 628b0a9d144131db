"""What NVIDIA's compiler and the real CuPy can check without a GPU."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.sampling.cuda_shim import kernel_names, lacks
from ttrie._sampling.cuda.launch import VARIANTS, Variant, source


@pytest.fixture(scope="module")
def nvrtc():
    try:
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()
    except (ImportError, RuntimeError):
        lacks("NVRTC: pip install 'cuda-bindings<13' nvidia-cuda-nvrtc-cu12")
    return nvrtc


def compile_for(nvrtc, architecture, variant, code=None):
    """Return the log, the PTX and the machine code, built with the options that CuPy adds."""
    options = [*variant.options, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    _, program = nvrtc.nvrtcCreateProgram((code or source()).encode(), b"passes.cu", 0, [], [])

    def fetch(part):
        buffer = bytearray(getattr(nvrtc, f"nvrtcGet{part}Size")(program)[1])
        getattr(nvrtc, f"nvrtcGet{part}")(program, buffer)
        return bytes(buffer)

    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
        log = fetch("ProgramLog").decode()
        if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
            raise RuntimeError(log)
        return log, fetch("PTX").decode(), fetch("CUBIN")
    finally:
        nvrtc.nvrtcDestroyProgram(program)


@pytest.mark.parametrize(
    ("architecture", "variant"),
    [(80, variant) for variant in VARIANTS] + [(a, Variant("double", 8)) for a in (75, 90, 120)],
    ids=str,
)
def test_kernels_compile_to_machine_code_without_atomics_or_barriers(nvrtc, architecture, variant):
    log, ptx, machine_code = compile_for(nvrtc, architecture, variant)
    assert "warning" not in log and machine_code.startswith(b"\x7fELF")
    assert sorted(re.findall(r"\.entry (\w+)", ptx)) == sorted(kernel_names(source()))
    assert not re.search(r"\b(atom|red|bar|barrier|shfl)\.", ptx)
    if variant.width <= 8:  # these should live in registers alone
        assert set(re.findall(r"(\d+) bytes stack frame", log)) == {"0"}


def test_the_compiler_would_reject_host_code(nvrtc):
    with pytest.raises(RuntimeError, match="error"):
        compile_for(nvrtc, 80, VARIANTS[0], source().replace("__device__ inline real", "real"))


def test_cupy_has_every_array_function_that_the_library_calls():
    # CuPy may lie outside the environment, where other libraries do not find and import it.
    folder = os.environ.get("TTRIE_CUPY_PATH")
    if not folder and not find_spec("cupy"):
        lacks("CuPy, though no GPU: install it, or set TTRIE_CUPY_PATH to a folder that holds it")
    environment = {**os.environ, "PYTHONPATH": folder} if folder else None
    command = [sys.executable, Path(__file__).with_name("cupy_audit.py")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *faults, checked = done.stdout.splitlines()
    assert not faults and int(checked) > 100
