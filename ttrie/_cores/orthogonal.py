"""Orthogonalisation, norms and rounding of a train."""

import math

from ttrie._arrays import Array, Cores, eye, namespace
from ttrie._cores.matrices import qr, reshape, svd
from ttrie._cores.products import left_unfolding, right_unfolding, times_left, times_right
from ttrie._cores.ranks import Rank


def left_sweep(cores: Cores) -> tuple[list[Array], list[Array]]:
    """Factor each prefix of a train as an orthonormal basis times a triangular matrix.

    Returns the left-orthogonal cores and one more factor than cores, starting with 1.
    `factors[k].T @ factors[k]` is the Gram matrix of the first `k` cores, as a mean over their
    indices: a sum would overflow on long trains.
    """
    bases, factors = [], [eye(1, cores[0])]
    for core in cores:
        carried = times_left(factors[-1] / math.sqrt(core.shape[1]), core)
        basis, factor = qr(left_unfolding(carried))
        bases.append(reshape(basis, (carried.shape[0], core.shape[1], -1)))
        factors.append(factor)
    return bases, factors


def normalised(cores: Cores) -> tuple[list[Array], float]:
    """Return a left-orthogonal train of root mean square 1, and the log of what was removed.

    Every prefix has entries of order 1, whatever the scale and gauge of `cores`.
    """
    xp = namespace(cores[0])
    result, factor, log_scale = [], eye(1, cores[0]), 0.0
    for core in cores:
        carried = times_left(factor, core)
        largest = float(xp.max(xp.abs(carried)))
        log_scale += math.log(largest / math.sqrt(core.shape[1])) if largest else -math.inf
        basis, factor = qr(left_unfolding(carried / (largest or 1.0)))
        basis = basis * math.sqrt(core.shape[1])
        result.append(reshape(basis, (carried.shape[0], core.shape[1], -1)))
    remainder = float(factor[0, 0])
    result[-1] = result[-1] * math.copysign(1.0, remainder)
    return result, log_scale + (math.log(abs(remainder)) if remainder else -math.inf)


def rescaled(cores: Cores, log_scale: float) -> list[Array]:
    """Multiply a train by `exp(log_scale)`, which itself may not be representable."""
    return [core * math.exp(log_scale / len(cores)) for core in cores]


def norm(cores: Cores) -> float:
    """Return the Frobenius norm, which is infinite if no float can hold it."""
    log_norm = normalised(cores)[1] + sum(math.log(core.shape[1]) for core in cores) / 2
    try:
        return math.exp(log_norm)
    except OverflowError:
        return math.inf


def rounded(cores: Cores, rank: Rank | None = None, tol: float | None = None) -> list[Array]:
    """Truncate a train by TT-SVD to at most `rank`, and as far as a relative error `tol` allows."""
    xp = namespace(cores[0])
    result, log_scale = normalised(cores)
    for k in range(len(result) - 1, 0, -1):
        core = result[k]
        root = math.sqrt(core.shape[1])
        left, singular, right = svd(right_unfolding(core) / root)
        keep = singular.shape[0] if rank is None else min(rank[k], singular.shape[0])
        if tol is not None:
            tails = xp.cumulative_sum(xp.flip(singular) ** 2)
            keep = min(keep, max(1, int(xp.count_nonzero(tails > tol**2 / (len(result) - 1)))))
        result[k] = reshape(right[:keep, :] * root, (keep, core.shape[1], -1))
        result[k - 1] = times_right(result[k - 1], left[:, :keep] * singular[:keep])
    return rescaled(result, log_scale)
