"""Orthonormal bases along one mode, ordered from slow to fast, and plausible spectra in them."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from ttrie.plugin import Array, like, namespace, reshape

_LARGEST_DENSE_BASIS = 256


def fast_size(size: int) -> int:
    """Return the least size from this one on whose transform is fast; a prime's is not."""
    return scipy.fft.next_fast_len(size) if size > _LARGEST_DENSE_BASIS else size


class Frequencies:
    """Changes the middle axis of `(a, n, b)` arrays from slices to frequencies and back."""

    def __init__(self, size: int, reference: Array) -> None:
        self._xp, self._size = namespace(reference), size
        self._basis = None
        if size <= _LARGEST_DENSE_BASIS:
            self._basis = like(_difference_basis(size), reference)
        else:
            angles = np.arange(size)[:, None] * math.pi / (2 * size)
            lengths = np.where(angles > 0, math.sqrt(2 * size), math.sqrt(4 * size))
            self._cosine, self._sine, self._length = (
                like(part, reference) for part in (np.cos(angles), np.sin(angles), lengths)
            )

    def analyse(self, slices: Array) -> Array:
        if self._basis is not None:
            return _along_slices(self._basis.mT, slices)
        if isinstance(slices, np.ndarray):  # twice as fast; the array API has no cosine transform
            return scipy.fft.dct(slices, axis=1, norm="ortho")
        xp = self._xp
        mirrored = xp.concat([slices, xp.flip(slices, axis=1)], axis=1)
        waves = xp.fft.rfft(mirrored, axis=1)[:, : self._size, :]
        return (xp.real(waves) * self._cosine + xp.imag(waves) * self._sine) / self._length

    def synthesise(self, amplitudes: Array) -> Array:
        if self._basis is not None:
            return _along_slices(self._basis, amplitudes)
        if isinstance(amplitudes, np.ndarray):
            return scipy.fft.idct(amplitudes, axis=1, norm="ortho")
        waves = amplitudes * self._length * (self._cosine + 1j * self._sine)
        return self._xp.fft.irfft(waves, n=2 * self._size, axis=1)[:, : self._size, :]


def _along_slices(matrix: Array, core: Array) -> Array:
    """Do as `matrix @ core` in one large product, which is faster than one for each row."""
    rank, size, next_rank = core.shape
    fibres = reshape(core.mT, (rank * next_rank, size)) @ matrix.mT
    return reshape(fibres, (rank, next_rank, size)).mT


@lru_cache(maxsize=16)
def _difference_basis(size: int) -> np.ndarray:
    """Return polynomials up to degree 2, then the singular vectors of the third difference.

    These are cosines away from the ends, but do not force a zero slope there.
    """
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, size), min(size, 3), True))[0]
    waves = np.linalg.svd(np.diff(np.eye(size), 3, axis=0), full_matrices=False)[2]
    return np.hstack([polynomials, waves[::-1].T])


def spectra(size: int) -> np.ndarray:
    """Return candidate variances of frequencies 1 to n - 1, one row each, starting at 1.

    Each is flat up to a knee, falls by a power, and levels out at a floor of roughness. The
    first two rows are white noise and the spectrum of a cubic spline.
    """
    frequency = np.arange(1.0, size)
    knees = 3.0 ** np.arange(math.ceil(math.log(size, 3)))
    falling = [
        ((1 + knee**2) / (frequency**2 + knee**2)) ** power
        for knee in knees
        for power in (0.5, 1, 1.5, 2, 3, 4, 6)
    ]
    floors = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-10)
    return np.array(
        [frequency**0, frequency**-4, *(fall + floor for fall in falling for floor in floors)]
    )
