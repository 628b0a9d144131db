"""What is said with a fit: its error, that of slice means, and its spread."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from ttrie.plugin import Cores, Iterate, Problem, Spread, epsilon
from ttrie_solvers._auto.blend import Blend, Fold, pooled_holes
from ttrie_solvers._auto.holdout import Split
from ttrie_solvers._auto.signs import Sign, signs
from ttrie_solvers._auto.spread import Evidence, calibrated, quantiles
from ttrie_solvers._auto.survey import Survey
from ttrie_solvers._models.entries import Entries
from ttrie_solvers._models.field import Effects, Field, Grid, Train, summed, unknowns_of

# The root mean square error allowed in log σ. Held-out entries tell σ no more closely.
_ROUNDING = 0.15
_PLOTTED, _ENOUGH = 2000, 20_000
_FLAT = np.zeros((2, 1))


def errors(survey: Survey, folds: Sequence[Fold], blend: Blend) -> dict[str, Any]:
    """Return the fields of an `Iterate` that tell of held-out entries."""
    held = folds[0].split.held
    pairs = np.stack([held.values, held.values - folds[0].final(blend)]) * survey.units(held)
    return {
        "validation_error": _relative_error(survey, [(f.split, f.final(blend)) for f in folds]),
        "baseline_error": _relative_error(survey, [(f.split, f.misfits["means"]) for f in folds]),
        "held_out": tuple(pairs[:, :: math.ceil(len(held) / _PLOTTED)]),
    }


def _relative_error(survey: Survey, folds: Sequence[tuple[Split, np.ndarray]]) -> float:
    found = []
    for split, misfits in folds:
        values, units = split.held.values, survey.units(split.held)
        floored = values - survey.floored(values - misfits, split.held)
        found.append((split.error(floored * units), split.error(values * units)))
    # Later folds are rougher than the first, and one poor one would swamp a mean of squares.
    return fmean(error for error, _ in found) / (fmean(size for _, size in found) or 1.0)


def unvalidated(iterate: Iterate, problem: Problem, survey: Callable[[], Survey]) -> Iterate:
    """Complete a last iterate whose cores have seen all samples. An exact one needs no survey."""
    iterate, objective = replace(iterate, provisional=False, floor=None), problem.objective
    is_exact = iterate.residual <= max(problem.tol, epsilon(objective.reference) ** 0.55)
    is_tested = objective.size > unknowns_of(iterate.cores)
    if is_exact and is_tested:
        return replace(iterate, spread=no_spread(iterate.cores))
    found = survey()
    train = found.adopted(Train(iterate.cores, iterate.modes or tuple(range(len(found.shape)))))
    if is_tested:
        return replace(iterate, floor=found.floor, spread=_residual_spread(found, train))
    # Any values would have been fitted, so a fill may be off by as much as they are large.
    spread = even_spread(found, np.append(found.entries.values, -found.entries.values), train.modes)
    return replace(iterate, floor=None if is_exact else found.floor, spread=spread)


def optimism(survey: Survey, cores: Cores) -> float:
    """Return √((m + p) / (m − p)): new entries' error over the residual of m, with p unknowns."""
    share = min(unknowns_of(cores) / survey.problem.objective.size, 0.9)
    return math.sqrt((1 + share) / (1 - share))


def no_spread(cores: Cores) -> Spread:
    zeros = [np.zeros((1, core.shape[1], 1)) for core in cores]
    return Spread(zeros, _FLAT, np.array([[0.0, 1.0], [0.0, 0.0]]), np.empty((2, 0)))


def even_spread(survey: Survey, misfits: np.ndarray, modes: tuple[int, ...]) -> Spread:
    """Return one width for all entries of a variable, which costs next to nothing."""
    return Spread(_log_scale(survey, [], modes), _FLAT, quantiles(misfits), np.empty((2, 0)))


def held_out_spread(
    survey: Survey,
    folds: Sequence[Fold],
    blend: Blend,
    fields: Mapping[str, Field],
    answer: Train,
) -> Spread:
    """Calibrate on the folds, for `answer`: the blend of `fields`, which saw all entries."""
    parts = []
    for fold in folds:
        held, misfits = fold.split.held, fold.final(blend)
        residuals = held.values - answer.at(held)
        # A fit that takes in a peak may lose digits everywhere else.
        if np.median(np.abs(residuals)) > np.median(np.abs(misfits)):
            misfits = np.where(np.abs(residuals) > np.abs(misfits), residuals, misfits)
        parts.append(_evidence(survey, fold.split.train, held, misfits, fold.fields, blend))
    indices, misfits, levels, values = (np.concatenate(part) for part in zip(*parts))
    entries = Entries(indices, misfits, np.ones(len(misfits)), survey.shape)
    evidence = Evidence(entries, pooled_holes(folds), levels, values)
    return _spread(survey, evidence, signs(survey, survey.entries, fields, blend), answer.modes)


def _residual_spread(survey: Survey, train: Train) -> Spread:
    """Calibrate on entries that were fitted."""
    entries = survey.entries.thinned(_ENOUGH)
    misfits = (entries.values - train.at(entries)) * optimism(survey, train.cores)
    alone = {"train": train}, Blend.of("train")
    _, misfits, levels, values = _evidence(
        survey, survey.entries, entries, misfits, *alone, local=False
    )
    evidence = Evidence(entries.with_values(misfits), np.arange(len(entries)), levels, values)
    return _spread(
        survey, evidence, signs(survey, survey.entries, *alone, local=False), train.modes
    )


def _evidence(
    survey: Survey,
    fitted: Entries,
    held: Entries,
    misfits: np.ndarray,
    fields: Mapping[str, Field],
    blend: Blend,
    local: bool = True,
) -> tuple[np.ndarray, ...]:
    found = [(s.field.at(held), s.least) for s in signs(survey, fitted, fields, blend, local)]
    certain = sum(least * values for values, least in found)
    # Variables share no curve of levels.
    levels = (held.values - misfits) * (survey.variables is None)
    return held.indices, misfits * np.exp(-certain), levels, np.column_stack([v for v, _ in found])


def _spread(
    survey: Survey, evidence: Evidence, final_signs: Iterable[Sign], modes: tuple[int, ...]
) -> Spread:
    size, table, coverage = calibrated(evidence)
    parts, local = [(1.0, size.slices)], np.zeros((), np.float32)
    for coefficient, (field, least) in zip(size.coefficients.tolist(), final_signs):
        if isinstance(field, Effects):
            parts.append((least + coefficient, field))
        elif least + coefficient:
            local = local + (least + coefficient) * field.values
    log_scale = _log_scale(survey, parts, modes, local)
    return Spread(log_scale, size.by_level * [[survey.scales[0]], [1.0]], table, coverage)


def _log_scale(
    survey: Survey,
    parts: Sequence[tuple[float, Effects]],
    modes: tuple[int, ...],
    local: np.ndarray | None = None,
) -> Cores:
    """Return the cores of log σ: the sum of `parts`, of the grid `local` and of the log units."""
    effects = [np.zeros(size) for size in survey.shape]
    effects[survey.variables or 0] += np.log(survey.scales)
    for coefficient, part in parts:
        effects = [total + coefficient * own for total, own in zip(effects, part.effects)]
    if local is None or not local.ndim:
        return survey.restored(Train(Effects(effects).train(modes), modes), scaled=False)
    detail = Train(Grid(local).train(modes, _ROUNDING), modes)
    # Rounding draws holes towards the known cells round them, and scatters σ, which both would
    # cost coverage.
    lost = (local - detail.full())[~survey.entries.known()]
    effects[0] += lost.mean() + lost.var() if lost.size else 0.0
    total = summed([(1.0, Effects(effects)), (1.0, detail)], modes, 1e-3)
    return survey.restored(total, scaled=False)
