"""The default starting point: spectral where samples share fibres, else nearly constant."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any

import numpy as np

from ttrie._arrays import Array, Cores, eye, like, namespace, zeros
from ttrie._cores.growth import constant_train, widened
from ttrie._cores.matrices import qr
from ttrie._cores.orthogonal import normalised, rescaled
from ttrie._cores.products import left_unfolding
from ttrie._cores.ranks import Rank
from ttrie._sampling.fibres import Fibres
from ttrie._sampling.shards import Shards
from ttrie._sampling.threads import ahead, default_threads
from ttrie._solving.objective import Objective

_KRYLOV_BLOCKS = 6
_SMALL_SPACE = 64
_PERTURBATION = 0.05
# Fewer samples do not repay a thread, and more would double the peak of memory.
_PREPARED_AHEAD = range(2**16, 2**21)


def default_start(objective: Objective, rank: Rank, seed: int) -> Cores:
    """Return the candidate start that fits the samples best."""
    rng = np.random.default_rng(seed)
    level = math.copysign(max(abs(objective.mean), _PERTURBATION), objective.mean)
    flat = constant_train(objective.shape, level, objective.reference)
    if not objective.mean_square:
        return [core * 0 for core in widened(flat, rank, rng, 1.0)]
    candidates: list[Cores] = [widened(flat, rank, rng, _PERTURBATION / math.sqrt(len(flat)))]
    if spectral := spectral_start(objective, rank, rng):
        candidates.append(spectral)
    return min(candidates, key=objective.cost)


def spectral_start(objective: Objective, rank: Rank, rng: np.random.Generator) -> Cores | None:
    """Estimate a TT-SVD from the samples, or return None if too few of them share fibres."""
    bases: list[Array] = []
    with closing(_fibres_by_mode(objective, rank)) as by_mode:
        for fibres in by_mode:
            if (basis := _next_basis(objective, rank, bases, fibres, rng)) is None:
                return None
            bases.append(basis)
    blank = zeros((rank[-2], objective.shape[-1], 1), objective.reference)
    last = objective.marginal([*bases, blank], len(bases))
    # The multiple that fits best also undoes the shrinkage that missing entries cause.
    square = objective.curvature([*bases, last], [*(basis * 0 for basis in bases), last])
    if not 0 < square < math.inf:
        return None
    overlap = float(namespace(last).sum(last * last))
    return rescaled(*normalised([*bases, last * (overlap / square)]))


def _fibres_by_mode(objective: Objective, rank: Rank) -> Generator[Shards[Fibres], None, None]:
    """Where a second thread is free, it finds the next fibres, and then what the run needs."""
    jobs: list[Any] = [partial(objective._fibres, rank, mode) for mode in range(len(rank) - 2)]
    engine = objective._engine
    on_host = objective._source.is_local and engine.shares_products(objective.reference)
    spare = (engine.threads or default_threads()) > 1
    if not (on_host and spare and objective.size in _PREPARED_AHEAD):
        yield from (job() for job in jobs)
        return
    later: list[Any] = [partial(objective._plan, rank), objective.slice_weights]
    with closing(ahead([*jobs, *later])) as answers:
        yield from islice(answers, len(jobs))
        list(answers)


def _next_basis(
    objective: Objective, rank: Rank, bases: Cores, fibres: Shards[Fibres], rng: np.random.Generator
) -> Array | None:
    mode, reference = len(bases), objective.reference
    xp, shape = namespace(reference), (rank[mode], objective.shape[mode], -1)
    size, count = shape[0] * shape[1], rank[mode + 1]
    if fibres.sum(attrgetter("size")) < 2 * size:
        return None
    own = fibres.sum(Fibres.own_products, bases, shape[1], reference)

    def second_moments(vectors: Array, product: Callable[..., Array] = Fibres.apply) -> Array:
        block = xp.reshape(vectors, shape)
        bias = xp.permute_dims(own @ xp.permute_dims(block, (1, 0, 2)), (1, 0, 2))
        return left_unfolding(fibres.sum(product, bases, block) - bias)

    probes = like(rng.standard_normal((size, count)), reference)
    if size <= min(_SMALL_SPACE, _KRYLOV_BLOCKS * count):
        # The Krylov space would be the whole space, which takes one pass instead of many.
        basis = eye(size, reference)
        images = second_moments(basis, Fibres.square)
    else:
        basis, images = _krylov_space(second_moments, probes)
    values, vectors = xp.linalg.eigh(basis.mT @ images)
    leading = basis @ xp.take(vectors, xp.argsort(-values)[:count], axis=1)
    # Libraries differ in the signs of eigenvectors, which the next mode's probes would feel.
    leading = xp.where(xp.sum(leading * probes, axis=0) < 0, -leading, leading)
    return xp.reshape(leading, shape) * math.sqrt(shape[1])


def _krylov_space(apply: Callable[[Array], Array], probes: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of a block Krylov space, and its image under the operator."""
    xp, (size, count) = namespace(probes), probes.shape
    basis = qr(probes)[0]
    images = newest = apply(basis)
    while (known := basis.shape[1]) < min(size, _KRYLOV_BLOCKS * count):
        block = qr(xp.concat([basis, newest], axis=1))[0][:, known:]
        newest = apply(block)
        basis, images = xp.concat([basis, block], axis=1), xp.concat([images, newest], axis=1)
    return basis, images
