"""One damped Gauss-Newton step on the free energy, for all cores at once."""

from collections.abc import Sequence
from typing import NamedTuple

from ttrie.plugin import Array, Cores, Objective, namespace
from ttrie_solvers._models.train.free_energy import FreeEnergy

# How far a step shrinks the gradient: loosely for noisy data, and tightly for a close fit,
# whose weakly determined directions would otherwise never settle.
_LOOSEST, _TIGHTEST = 0.2, 0.04
_STEPS = (1.0, 0.5, 0.2, 0.05)


class Means(NamedTuple):
    """The posterior means of the cores, with the cost there and its partial derivatives."""

    cores: Cores
    cost: float
    partials: Cores

    @classmethod
    def at(cls, objective: Objective, cores: Cores) -> "Means":
        return cls(cores, *objective.cost_gradient(cores))


def descend(
    objective: Objective, model: FreeEnergy, means: Means, damping: float
) -> tuple[Means, float]:
    """Return better means and the share of the full step that was taken, which may be 0."""
    cores, partials = model.recentre(means.cores, means.partials)
    means = Means(cores, means.cost, partials)
    direction, energy = (
        _direction(objective, model, means, damping),
        means.cost + model.penalty(cores),
    )
    for step in _STEPS:
        trial = Means.at(objective, model.fill_unseen(_add(cores, step, direction)))
        # A prior that has collapsed to rounding error would pay for any rise of the cost.
        plausible = trial.cost < 2 * (means.cost + model.noise)
        if plausible and trial.cost + model.penalty(trial.cores) < energy:
            return trial, step
    return means, 0.0


def has_settled(misfits: Sequence[float], share: float) -> bool:
    """Say whether three iterations changed the root of a mean square by less than `share`."""
    return len(misfits) >= 4 and max(misfits[-4:]) < (1 + share) ** 2 * min(misfits[-4:])


def _direction(objective: Objective, model: FreeEnergy, means: Means, damping: float) -> Cores:
    """Solve the Gauss-Newton equation roughly, by preconditioned conjugate gradients."""
    beliefs = model.beliefs
    aligned = [belief.into(core) for belief, core in zip(beliefs, means.cores)]
    remainder = model.gradient(means.partials, aligned, 0.0)
    precondition = model.preconditioner(damping)
    search = precondition(remainder)
    direction, square = [0 * core for core in means.cores], _dot(remainder, search)
    reduction = min(_LOOSEST, max(_TIGHTEST, model.unexplained(2 * means.cost) ** 0.25))
    target = reduction**2 * square
    for _ in range(round(1.2 / reduction)):
        change = [belief.out_of(part) for belief, part in zip(beliefs, search)]
        image = model.gradient(objective.gauss_newton(means.cores, change), search, damping)
        if not (curvature := _dot(search, image)) > 0:
            break
        direction = _add(direction, -square / curvature, change)
        remainder = _add(remainder, -square / curvature, image)
        preconditioned = precondition(remainder)
        square, previous = _dot(remainder, preconditioned), square
        if square <= target:
            break
        search = _add(preconditioned, square / previous, search)
    return direction


def _add(cores: Cores, factor: float, change: Cores) -> list[Array]:
    return [core + factor * part for core, part in zip(cores, change)]


def _dot(first: Cores, second: Cores) -> float:
    xp = namespace(first[0])
    return float(xp.concat(first, axis=None) @ xp.concat(second, axis=None))
