"""With a rank given, fits that need no search, cheapest first."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace

from ttrie.plugin import Iterate, Problem, Run, epsilon, like, to_numpy, unknowns
from ttrie_solvers._auto.direct import Stage, is_recovered, quick_fit, revived, variational_fit
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._auto.survey import search_size
from ttrie_solvers._auto.trials import Fit
from ttrie_solvers._models import huber
from ttrie_solvers._steps import mapped


def at_rank(
    problem: Problem, fit: Fit, may_smooth: tuple[int, ...], *, must_do: bool
) -> Generator[Iterate, None, Run | None]:
    """Return a run that leaves nothing to validate, or the best there is if it `must_do`.

    Each iterate's state names its stage, where a resumed run takes up.
    """
    objective, rank, shares = (
        problem.objective,
        problem.rank or (),
        problem.objective.slice_weights(),
    )
    oversampling = objective.size / unknowns(objective.shape, rank)
    is_determined = oversampling >= 1 and all(
        share[share > 0].min() * objective.size >= rank[k] * rank[k + 1]
        for k, share in enumerate(shares)
    )
    is_plain = is_determined and not fit.smooth and not fit.robust
    # Only validation can tell whether to interpolate a slice that was never observed.
    is_gapless = all(shares[mode].all() for mode in may_smooth)
    # On a large offset, what varies is lost in the rounding of the samples' own precision.
    variation = math.sqrt(max(1 - objective.mean**2 / (objective.mean_square or 1.0), 0.0))
    is_resolved = variation > SETTINGS.resolved * math.sqrt(epsilon(objective.reference))
    if not (is_resolved or must_do):
        return None

    def shown(stage: str, unit: float = 1.0) -> Callable[[Iterate], Iterate]:
        def label(iterate: Iterate) -> Iterate:
            cores = [iterate.cores[0] * unit, *iterate.cores[1:]]
            state = {"stage": stage, "must_do": must_do}
            return replace(iterate, cores=cores, provisional=True, state=state)

        return label

    start = huber.start(problem, fit.robust)
    if is_plain and (
        problem.resumed is None or problem.resumed.state.get("stage") != "variational"
    ):
        is_plentiful = oversampling >= SETTINGS.plentiful
        quick = quick_fit(replace(problem, init=start), patient=is_plentiful)
        run = yield from _labelled(quick, shown("quick"))
        if is_recovered(objective, run) or (is_plentiful and run.status.converged):
            return run if is_gapless or must_do else None
        yield run.iterate

    if objective.size <= search_size(problem):
        objective = objective.on_host(*objective.gathered(objective.size))
    elif not must_do:
        return None
    unit = huber.inlier_unit(objective) if fit.robust else 1.0
    start = [like(to_numpy(core), objective.reference) for core in (start[0] / unit, *start[1:])]
    problem, fit = (
        replace(problem, objective=objective.in_units_of(unit)),
        replace(fit, cores=start),
    )
    run = yield from _labelled(_steady(problem, fit, is_plain), shown("variational", unit))
    is_enough = is_gapless and oversampling >= 1 and is_recovered(objective, run)
    return run if is_enough or must_do else None


def _steady(problem: Problem, fit: Fit, revives: bool) -> Stage:
    run = yield from variational_fit(problem, fit, iterations=60, settled=1e-3)
    return (yield from revived(problem, fit, run)) if revives else run


def _labelled(stage: Stage, label: Callable[[Iterate], Iterate]) -> Stage:
    run = yield from mapped(stage, label)
    return run._replace(iterate=label(run.iterate))
