"""What every geometry must satisfy, checked against dense tensors."""

from typing import Any

import numpy as np

from ttrie._arrays import Cores
from ttrie._cores.ranks import Rank, Shape, rank_of, unknowns
from ttrie._geometry.protocol import Geometry, Point, Vector
from ttrie.testing._reference import (
    checking,
    entries,
    gaussian_cores,
    jacobians,
    require,
    require_close,
    slope,
)

_CASES = [((4, 5), (1, 2, 1)), ((3, 4, 2, 3), (1, 2, 3, 2, 1))]


def check_geometry(geometry: Geometry) -> None:
    """Check a geometry on small random trains, and raise `AssertionError` at the first fault.

    The checks cover the metric, the gradient, the dimension of the tangent space, independence of
    the gauge, the order of the retraction, the transport and, if there is one, the Hessian.

    Examples
    --------
    >>> from ttrie.plugin import Quotient
    >>> check_geometry(Quotient())
    """
    checks = [_metric, _gradient, _gauge, _retraction, _transport]
    for shape, rank in _CASES:
        with checking(geometry, f"shape {shape} and rank {rank}"):
            require(isinstance(geometry, Geometry), "it lacks a method of ttrie.plugin.Geometry")
            for check in checks + [_hessian] * hasattr(geometry, "hessian"):
                check(_Site(geometry, shape, rank))


class _Site:
    """A random point, and dense views of its tangent vectors."""

    def __init__(self, geometry: Any, shape: Shape, rank: Rank) -> None:
        self.geometry, self.rng = geometry, np.random.default_rng(0)
        given = gaussian_cores(shape, rank, self.rng)
        self.tensor, self.dimension = entries(given), unknowns(shape, rank)
        self.point = geometry.point(given)
        self.cores = geometry.tensor(self.point)
        require_close(entries(self.cores), self.tensor, "tensor(point(cores)) is another tensor")

    def noise(self) -> np.ndarray:
        return self.rng.standard_normal(self.tensor.size)

    def gradients(self, point: Point, *ambients: np.ndarray) -> list[Vector]:
        """Return the gradients of the linear costs with these coefficients."""
        derivatives = jacobians(self.geometry.tensor(point))
        return [self.geometry.gradient(point, [j @ a for j in derivatives]) for a in ambients]

    def vectors(self, count: int) -> list[Vector]:
        """Return random tangent vectors that change the tensor by its own norm."""
        drawn = self.gradients(self.point, *(self.noise() for _ in range(count)))
        sizes = [np.linalg.norm(self.dense(vector)) for vector in drawn]
        return [float(np.linalg.norm(self.tensor) / size) * v for size, v in zip(sizes, drawn)]

    def dense(self, vector: Vector) -> np.ndarray:
        return slope(self.cores, self.geometry.lift(self.point, vector))

    def gram(self, point: Point, vectors: list[Vector]) -> np.ndarray:
        return np.array([[self.geometry.inner(point, a, b) for b in vectors] for a in vectors])

    def moved(self, vector: Vector) -> Cores:
        return self.geometry.tensor(self.geometry.retract(self.point, vector))


def _rank(gram: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(gram, rtol=1e-11))


def _metric(site: _Site) -> None:
    gram = site.gram(site.point, site.vectors(site.dimension + 5))
    require_close(gram.T, gram, "inner is not symmetric")
    spectrum = np.linalg.eigvalsh(gram)
    require(spectrum[0] > -1e-11 * spectrum[-1], "inner is not positive")
    found = _rank(gram)
    require(found == site.dimension, f"gradients span {found} dimensions, not {site.dimension}")


def _gradient(site: _Site) -> None:
    ambient, vectors = site.noise(), site.vectors(3)
    (gradient,) = site.gradients(site.point, ambient)
    require_close(
        [site.geometry.inner(site.point, gradient, vector) for vector in vectors],
        [ambient @ site.dense(vector) for vector in vectors],
        "inner(gradient, vector) is not the derivative of the cost along lift(vector)",
    )


def _gauge(site: _Site) -> None:
    first, second, *rest = site.cores
    gauge = np.eye(len(second)) + 0.3 * site.rng.standard_normal((len(second),) * 2)
    other = site.geometry.point(
        [first @ gauge, np.tensordot(np.linalg.inv(gauge), second, axes=1), *rest]
    )
    ambients = site.noise(), site.noise()
    grams = [site.gram(point, site.gradients(point, *ambients)) for point in (other, site.point)]
    require_close(grams[0], grams[1], "the metric depends on the gauge of the cores")


def _retraction(site: _Site) -> None:
    (vector,) = site.vectors(1)
    require_close(entries(site.moved(0.0 * vector)), site.tensor, "a step of zero moves the point")
    require(rank_of(site.moved(0.1 * vector)) == rank_of(site.cores), "retract changes the rank")
    change = entries(site.moved(1e-5 * vector)) - entries(site.moved(-1e-5 * vector))
    require_close(change / 2e-5, site.dense(vector), "retract does not set off along lift", 1e-5)


def _transport(site: _Site) -> None:
    geometry, source, (step, first, second) = site.geometry, site.point, site.vectors(3)
    stayed = geometry.transport(source, source, first)
    require_close(site.dense(stayed), site.dense(first), "transport to the same point changes it")
    target = geometry.retract(source, 0.1 * step)
    carried = [geometry.transport(source, target, v) for v in (first, second, first + 2.0 * second)]
    gap = carried[0] + 2.0 * carried[1] - carried[2]
    lengths = np.diag(site.gram(target, [gap, carried[2]]))
    require(lengths[0] < 1e-16 * lengths[1], "transport is not linear")
    span = site.gradients(target, *(site.noise() for _ in range(site.dimension + 5)))
    unit = [geometry.inner(target, v, v) ** -0.5 * v for v in [*span, carried[0]]]
    require(_rank(site.gram(target, unit)) == site.dimension, "transport leaves the tangent space")


def _hessian(site: _Site) -> None:
    """Use the cost |X - T|² / 2, with any residual for symmetry and a normal one for the value."""
    geometry, point, vectors = site.geometry, site.point, site.vectors(2)

    def form(residual: np.ndarray) -> np.ndarray:
        (gradient,), images = site.gradients(point, residual), []
        for vector in vectors:
            # An imaginary step differentiates the partial derivatives without cancellation.
            shifted = [c + 1e-20j * v for c, v in zip(site.cores, geometry.lift(point, vector))]
            misfit = entries(shifted) - site.tensor + residual
            change = [(j @ misfit).imag * 1e20 for j in jacobians(shifted)]
            images.append(geometry.hessian(point, vector, gradient, change))
        return site.gram(point, images + vectors)[:2, 2:]

    residual = site.noise() * site.tensor.std()
    anywhere = form(residual)
    require_close(anywhere.T, anywhere, "hessian is not symmetric in the metric")
    tangent = np.concatenate([j.reshape(-1, residual.size) for j in jacobians(site.cores)]).T
    residual -= tangent @ np.linalg.lstsq(tangent, residual, rcond=1e-10)[0]
    misfits = [
        entries(site.moved(t * vectors[0])) - site.tensor + residual for t in (-1e-4, 0.0, 1e-4)
    ]
    bend = np.diff([misfit @ misfit / 2 for misfit in misfits], 2)[0] / 1e-8
    complaint = "hessian is not the second derivative at a critical point"
    require_close(form(residual)[0, 0], bend, complaint, 1e-4)
