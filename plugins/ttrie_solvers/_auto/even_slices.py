"""A geometry for samples that some slices have far more of than others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ttrie.plugin import Array, Cores, Embedded, Objective, like

# A slice with fewer samples than this for each of its unknowns takes shorter steps, and so stays
# near what the subsample's regularised fit made of it.
_THIN_SLICE = 4


@dataclass(frozen=True)
class EvenSlices:
    """The embedded geometry of the tensor whose slices are scaled by the root of their weight.

    Its Hessian stays near the identity even if some slices hold far more samples than others.
    """

    scales: Cores
    plain = Embedded()

    @classmethod
    def of(cls, objective: Objective, rank: tuple[int, ...]) -> "EvenSlices":
        scales = []
        for k, shares in enumerate(objective.slice_weights()):
            padded = np.maximum(shares, _THIN_SLICE * rank[k] * rank[k + 1] / objective.size)
            scales.append(like(np.sqrt(padded / padded.mean())[:, None], objective.reference))
        return cls(scales)

    def evened(self, cores: Cores) -> Cores:
        return [core * scale for core, scale in zip(cores, self.scales)]

    def restored(self, cores: Cores) -> Cores:
        return [core / scale for core, scale in zip(cores, self.scales)]

    def point(self, cores: Cores) -> Any:
        return self.plain.point(self.evened(cores))

    def tensor(self, point: Any) -> Cores:
        return self.restored(self.plain.tensor(point))

    def gradient(self, point: Any, partials: Cores) -> Array:
        return self.plain.gradient(point, self.restored(partials))

    def lift(self, point: Any, vector: Array) -> Cores:
        return self.restored(self.plain.lift(point, vector))

    def inner(self, point: Any, first: Array, second: Array) -> float:
        return self.plain.inner(point, first, second)

    def retract(self, point: Any, vector: Array) -> Any:
        return self.plain.retract(point, vector)

    def transport(self, source: Any, target: Any, vector: Array) -> Array:
        return self.plain.transport(source, target, vector)
