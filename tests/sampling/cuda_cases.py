"""Random shards, and the comparison of a back end with the portable path on NumPy."""

from typing import NamedTuple

import numpy as np

from ttrie._arrays import to_numpy
from ttrie._sampling.portable import PortableKernels


class Case(NamedTuple):
    sizes: tuple[int, ...]
    bonds: tuple[int, ...]
    count: int = 300
    dtype: type = np.float64
    weighted: bool = True
    skew: float = 1.0

    def answers(self, back_end, put=np.asarray):
        """Return the result of every pass, on arrays that `put` has moved to a device."""
        rng, rank = np.random.default_rng(7), (1, *self.bonds, 1)

        def draw(*shape, scale=1.0):
            return put((rng.standard_normal(shape) * scale).astype(self.dtype))

        rows = [put((rng.random(self.count) ** self.skew * n).astype("i4")) for n in self.sizes]
        tables, slopes = (
            [draw(rank[k], n, rank[k + 1], scale=rank[k] ** -0.5) for k, n in enumerate(self.sizes)]
            for _ in range(2)
        )
        values, weights = draw(self.count), draw(self.count) ** 2 if self.weighted else None
        kernels = back_end(rows, self.sizes, values, weights)
        cost, gradient = kernels.cost_gradient(tables)
        return {
            "entries": [back_end(rows, self.sizes, None, None).entries(tables)],
            "cost": [kernels.cost(tables), cost],
            "gradient": gradient,
            "curvature": [kernels.curvature(tables, slopes)],
            "gauss_newton": kernels.gauss_newton(tables, slopes),
            "hessian": [part for parts in kernels.hessian(tables, slopes) for part in parts],
            "marginal": [kernels.marginal(tables, k, (k + 1) % 3) for k in range(len(tables))],
        }

    def check(self, back_end, put):
        found = self.answers(back_end, put)
        for name, arrays in self.answers(PortableKernels).items():
            for actual, expected in zip(found[name], arrays, strict=True):
                margin = 200 * np.finfo(self.dtype).eps * np.abs(expected).max()
                np.testing.assert_allclose(
                    to_numpy(actual), expected, 0, margin, False, name, strict=True
                )


def full_width(variant):
    """Return a case that fills every lane of a variant at some bond, and pads another."""
    dtype = np.float32 if variant.real == "float" else np.float64
    return Case((6, 3, 4, 5), (variant.width, variant.width, variant.width - 1), 150, dtype)


SHAPES = {
    "two tables": Case((9, 14), (3,)),
    "three tables, no weights": Case((7, 5, 8), (4, 2), weighted=False),
    "one sample": Case((4, 3, 5), (2, 2), 1),
    "rank one": Case((4, 3, 5), (1, 1)),
    "tables of one row": Case((1, 1, 1), (2, 3), 256),
    "mostly empty rows": Case((900, 700, 800), (2, 3), 100),
    "one row has most samples": Case((30, 30, 30), (5, 7), 3000, skew=20.0),
    "a long train": Case((3,) * 12, (2, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2)),
}
