"""How the slices of one mode resemble each other, as far as plain averages tell.

For centred values z with known cells m, unfolded so that each slice is a row:

    covariance of slices    C[i, j] = Σ z[i] z[j] / Σ m[i] m[j]
    autocovariance          c[h] = Σ z[i] z[i + h] / Σ m[i] m[i + h]

Both are then made positive semidefinite, so that they can serve as kernels.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

# Uneven coordinates are placed on a lattice this much finer than their usual spacing, with at
# most this many nodes per slice.
_REFINEMENT, _MOST_NODES_PER_SLICE = 4, 6
# An autocovariance reaches one lag per this many samples; further, it would learn them by heart.
_SAMPLES_PER_LAG = 50
# A frequency is seasonal where its power exceeds that of its surroundings by this factor.
_PROMINENCE = 2.0


def unfolded(grid: np.ndarray, mode: int) -> np.ndarray:
    return np.moveaxis(grid, mode, 0).reshape(grid.shape[mode], -1)


def differences(values: np.ndarray, known: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps from each slice to the next, 0 where unknown, and where they are known."""
    slices = np.arange(1, known.shape[mode])
    both = known.take(slices, mode) * known.take(slices - 1, mode)
    return np.diff(values, axis=mode) * both, both


def lattice(coordinates: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the nearest node of a regular lattice for each coordinate, and the lattice's step."""
    offsets = coordinates - coordinates.min()
    gaps = np.diff(np.unique(offsets))
    step = float(np.median(gaps)) if gaps.size else 1.0
    if np.abs(offsets / step - np.round(offsets / step)).max() > 1 / _REFINEMENT:
        step /= _REFINEMENT
    step = max(step, offsets.max() / (_MOST_NODES_PER_SLICE * offsets.size))
    return np.round(offsets / step).astype(np.intp), step


def slice_covariance(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return C with a mean diagonal of 1, for unfolded values that are 0 in their holes."""
    pairs = (known @ known.T).astype(float)
    variances, directions = np.linalg.eigh((values @ values.T) / (pairs + 1))
    # Sampling error spreads the small eigenvalues about zero, so the least one measures it.
    variances = np.where(variances > -variances[0], variances, 0)
    return (directions * variances) @ directions.T / (variances.mean() or 1.0)


def autocovariances(values: np.ndarray, known: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return c and its seasonal part, as two rows over all lags of the lattice that start at 1."""
    size = int(nodes.max()) + 1
    length = scipy.fft.next_fast_len(2 * size, real=True)

    def products(rows: np.ndarray) -> np.ndarray:
        placed = np.zeros((rows.shape[1], size), np.float32)
        placed[:, nodes] = rows.T
        power = (np.abs(scipy.fft.rfft(placed, length)) ** 2).sum(axis=0, dtype=float)
        return scipy.fft.irfft(power, length)

    pairs = products(known)
    reach = max(2.0, min(size, pairs[0] * size / len(nodes) / _SAMPLES_PER_LAG))
    lags = np.minimum(np.arange(length), length - np.arange(length))
    taper = np.cos(np.minimum(lags / reach, 1) * np.pi / 2) ** 2
    spectrum = np.maximum(scipy.fft.rfft(taper * products(values) / (pairs + 1)).real, 0)
    width = 2 * int(5 * length / reach) + 1
    surroundings = scipy.ndimage.median_filter(spectrum, width, mode="mirror")
    seasonal = np.maximum(spectrum - _PROMINENCE * surroundings, 0)
    seasonal[: width // 2] = 0
    rows = scipy.fft.irfft(np.stack([spectrum, seasonal]), length)[:, :size]
    return rows / np.where(rows[:, :1] > 0, rows[:, :1], 1)
