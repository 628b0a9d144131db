"""Checking a kernel against the portable path before it is trusted with a user's samples."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttrie._arrays import Array, epsilon, like, namespace, to_numpy
from ttrie._sampling.cuda.fused import FusedKernels
from ttrie._sampling.cuda.launch import Variant, current_device
from ttrie._sampling.cuda.segments import SHARES_PER_PIECE
from ttrie._sampling.portable import PortableKernels

# Two inner tables, rows of several pieces, and samples that do not fill their last block.
_SIZES = (5, 2, 7, 3)
_SAMPLES = 5 * SHARES_PER_PIECE + 3

_verdicts: dict[tuple[int, Variant, str], bool] = {}


def is_trusted(name: str, variant: Variant, reference: Array) -> bool:
    """Return whether a pass works on the current device; try it once, and warn if it does not."""
    key = current_device(), variant, name
    if key not in _verdicts:
        fault = _fault(name, variant.width, reference)
        _verdicts[key] = fault is None
        if fault is not None:
            warnings.warn(
                f"the CUDA kernel for {name} ({variant.real}, rank up to {variant.width}) {fault}. "
                "The slower portable path takes its place on the GPU; check the CUDA "
                "installation with cupy.show_config(), or pass tuned=False",
                RuntimeWarning,
                stacklevel=2,
            )
    return _verdicts[key]


def _fault(name: str, width: int, reference: Array) -> str | None:
    expected = _answer(PortableKernels, name, width, np.empty(0))
    try:
        found = _answer(FusedKernels, name, width, reference)
    except MemoryError:  # says nothing about the kernel
        raise
    except Exception as error:  # the compiler, the driver and the runtime each have their own
        return f"could not run ({type(error).__name__}: {error})"
    gap = np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, expected)])
    if gap <= 1000 * epsilon(reference):
        return None
    return f"differs from the portable path by {gap:.1e} on {_SAMPLES} samples"


def _answer(back_end: type, name: str, width: int, reference: Array) -> list[np.ndarray]:
    """Run a pass on a fixed small problem that is stored like `reference`."""
    xp, rng = namespace(reference), np.random.default_rng(0)
    rank = (1, width, width - 1, width, 1)

    def draw(*shape: int, scale: float = 1.0) -> Array:
        return like(rng.standard_normal(shape) * scale, reference)

    rows = [like(rng.integers(size, size=_SAMPLES), reference, integer=True) for size in _SIZES]
    tables, slopes = (
        [draw(rank[k], size, rank[k + 1], scale=rank[k] ** -0.5) for k, size in enumerate(_SIZES)]
        for _ in range(2)
    )
    measured = (None, None) if name == "entries" else (draw(_SAMPLES), draw(_SAMPLES) ** 2)
    run = getattr(back_end([xp.astype(row, xp.int32) for row in rows], _SIZES, *measured), name)
    if name == "marginal":
        return list(_leaves([run(tables, block, block % 3) for block in range(len(_SIZES))]))
    return list(
        _leaves(run(tables, slopes) if name in ("curvature", "gauss_newton") else run(tables))
    )


def _leaves(answer: Any) -> Iterator[np.ndarray]:
    if isinstance(answer, list | tuple):
        for part in answer:
            yield from _leaves(part)
    else:
        yield to_numpy(answer)
