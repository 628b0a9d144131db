"""The strength of a train's directions, and which of them stand out from the noise."""

import math
from typing import TypeAlias

from ttrie.plugin import Array, Cores, Iterate, Objective, namespace, rounded

# A direction is a candidate if its energy is this many times the most that noise would give it.
_ABOVE_NOISE = 1.5

Rank: TypeAlias = tuple[int, ...]


def supported_rank(
    objective: Objective, cores: Cores, last: Iterate, least: Rank, echo: float
) -> Rank:
    """Count at each bond the directions that stand out, beyond the `least` that stay anyway.

    They must also exceed the squared gradient, and the share `echo` of the strongest of them.
    """
    xp, noise = namespace(cores[0]), objective.mean_square * last.residual**2 / objective.size
    new = [energies[kept:] for energies, kept in zip(_bond_energies(cores), least[1:])]
    strongest = float(xp.max(xp.concat([*new, xp.zeros_like(cores[0][0, 0, :1])])))
    unsettled = max(echo * strongest, (last.gradient_norm or 0.0) ** 2)
    rank = list(least)
    for bond, energies in enumerate(new, 1):
        # The two cores at a bond form an a x b matrix, in which noise alone makes squared
        # singular values of up to (√a + √b)² σ² / m.
        a, b = math.prod(cores[bond - 1].shape[:2]), math.prod(cores[bond].shape[1:])
        edge = (math.sqrt(a) + math.sqrt(b)) ** 2 * noise
        rank[bond] += int(xp.count_nonzero(energies > max(_ABOVE_NOISE * edge, unsettled)))
    return tuple(rank)


def mean_square(cores: Cores) -> float:
    return float(namespace(cores[0]).sum(_bond_energies(cores)[0]))


def _bond_energies(cores: Cores) -> list[Array]:
    """Return the squared singular values at each bond, which add up to the mean square."""
    xp = namespace(cores[0])
    # Rounding leaves the singular vectors as the basis of each bond.
    energies = [xp.ones_like(cores[0][0, 0, :1])]
    for core in rounded(cores):
        energies.append(energies[-1] @ xp.mean(core * core, axis=1))
    return [energy * (energies[-1] / xp.sum(energy)) for energy in energies[1:-1]]
