"""NVIDIA's own compiler on every kernel variant. It needs no GPU."""

import re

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
