"""Finding a real GPU, or saying why there is none."""

import os

import pytest

from asv_bench.gpu import why_no_gpu


def cupy_or_skip():
    """Return CuPy if it has a GPU. With TTRIE_REQUIRE_GPU set, a lack of one is a failure."""
    if reason := why_no_gpu():
        (pytest.fail if os.environ.get("TTRIE_REQUIRE_GPU") else pytest.skip)(reason)
    import cupy

    return cupy
