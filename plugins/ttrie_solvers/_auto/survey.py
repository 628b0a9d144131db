"""The samples on the host, and what plain statistics say of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ttrie.plugin import Cores, Problem, epsilon, to_numpy, unknowns
from ttrie_solvers._auto.settings import SETTINGS
from ttrie_solvers._models.entries import Entries, along
from ttrie_solvers._models.field import Grid, Train
from ttrie_solvers._models.likelihood import deviations, variable_mode
from ttrie_solvers._models.mode_priors.resemblance import differences

# A slice of this many samples with none negative is taken never to be.
_FEWEST_FOR_A_FLOOR = 30


def search_size(problem: Problem) -> int:
    """Return how many samples a search needs."""
    shape, rank = problem.objective.shape, problem.rank
    by_rank = SETTINGS.samples_per_unknown * unknowns(shape, rank) if rank else 0
    wanted = max(SETTINGS.samples, SETTINGS.samples_per_slice * sum(shape), by_rank)
    return min(wanted, SETTINGS.most_cells)


class Survey:
    """`entries` has sorted slices and each variable in units of its own; `restored` undoes both.

    `given` has the same entries as the problem has them. `ordered` lists the modes along which
    neighbours may be alike. Without `thorough`, a small draw of the samples is enough.
    """

    def __init__(
        self, problem: Problem, ordered: Sequence[int], robust: bool, thorough: bool = True
    ) -> None:
        self.problem, self.robust, self.shape = problem, robust, problem.objective.shape
        known = problem.coordinates or (None,) * len(self.shape)
        places = [np.arange(float(n)) if c is None else c for n, c in zip(self.shape, known)]
        self._orders = [np.argsort(own, kind="stable") for own in places]
        self.coordinates = [np.sort(c) if k in ordered else None for k, c in enumerate(places)]
        self.where = problem.where
        if problem.where is not None:
            sorting = (o if n > 1 else [0] for o, n in zip(self._orders, problem.where.shape))
            self.where = problem.where[np.ix_(*sorting)]

        self.limit = search_size(problem)
        self.is_large = problem.objective.size > self.limit
        self._gather(self.limit if thorough else SETTINGS.fold_samples * 2)
        # Neither units per variable nor local detail could be finished on the objective.
        if thorough and not self.is_complete and (self.variables is not None or self.has_grid):
            fits = problem.objective.size <= SETTINGS.most_cells
            self._gather(SETTINGS.most_cells if fits else max(self.limit, SETTINGS.scaled_samples))

    def _gather(self, limit: int) -> None:
        objective = self.problem.objective
        indices, values, weights = objective.gathered(limit, self.problem.seed)
        self.is_complete = objective.size <= limit
        weights = np.ones(len(values)) if weights is None else weights
        given = Entries(indices, values, weights / weights[weights > 0].mean(), self.shape)
        self.given = entries = given if weights.all() else given.select(weights > 0)
        if any((np.diff(order) < 0).any() for order in self._orders):
            columns = [np.argsort(o)[c] for o, c in zip(self._orders, entries.columns)]
            entries = replace(entries, indices=np.column_stack(columns))

        self.variables = variable_mode(entries, self.robust)
        groups, _ = entries.groups(self.variables)
        scales = deviations(entries, self.variables, self.robust)
        # Trains are fitted to values of order 1, however large the outliers.
        squares = (entries.values / scales[groups]) ** 2
        typical = 1 + np.median(squares) if self.robust else entries.mean(squares)
        self.scales = scales * math.sqrt(typical or 1.0)
        self.entries = entries.with_values(entries.values / self.scales[groups])

        cells = entries.cells
        affordable = max(SETTINGS.cheap_cells, objective.size / SETTINGS.least_density)
        is_formable = cells <= min(affordable, SETTINGS.most_cells) and len(self.shape) <= 32
        is_formable &= objective.size <= SETTINGS.most_cells
        self.alike = self._alike() if is_formable else ()
        """The modes along which neighbouring cells are alike."""
        is_tiny = cells <= SETTINGS.tiny_cells and sum(size > 1 for size in self.shape) > 2
        self.has_grid = is_formable and (bool(self.alike) or is_tiny)

    @property
    def is_washed_out(self) -> bool:
        """Whether the search sees so few of the samples that it need only find them a start."""
        is_plain = self.variables is None and not self.robust
        return is_plain and self.problem.objective.size > SETTINGS.washed_out * len(self.entries)

    @cached_property
    def exact(self) -> float:
        """An error this low is the samples' rounding, or meets `tol` as a share of what varies."""
        wanted = max(self.problem.tol, epsilon(self.entries.values) ** 0.55)
        return max(wanted * min(1.0, self.deviation), 2 * epsilon(self.problem.objective.reference))

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of `entries` about the mean of each variable."""
        return math.sqrt(np.mean(deviations(self.entries, self.variables, self.robust, 0.0) ** 2))

    @cached_property
    def floor(self) -> np.ndarray:
        """0 for each slice of one mode that is never negative, and otherwise minus infinity."""
        order = len(self.shape)
        signed = [self.given.slice_sums(mode, self.given.values < 0) > 0 for mode in range(order)]
        if not self.is_complete and not all(own.all() for own in signed):
            signed = self.problem.objective.negative_slices()
        if not signed[0].any():
            return np.zeros((1,) * order)
        unsigned = [
            ~own & (self.given.slice_sums(k) >= (k != self.variables) * _FEWEST_FOR_A_FLOOR)
            for k, own in enumerate(signed)
        ]
        mode = self.variables
        if mode is None:
            mode = max(range(order), key=lambda k: unsigned[k].mean())
        return along(np.where(unsigned[mode], 0.0, -np.inf), mode, order)

    def floored(self, values: np.ndarray, entries: Entries) -> np.ndarray:
        """Raise predictions for some of `self.entries` to the floor."""
        mode = int(np.argmax(self.floor.shape))
        slices = self._orders[mode][entries.columns[mode]] % self.floor.size
        return np.maximum(values, self.floor.ravel()[slices])

    def units(self, entries: Entries) -> np.ndarray:
        """Return what the values of some of `self.entries` were divided by."""
        return self.scales[entries.groups(self.variables)[0]]

    def residual(self, train: Train, limit: int | None = None) -> float:
        """Return the relative residual in the problem's units, on at most `limit` entries."""
        entries = self.entries.thinned(limit or len(self.entries))
        # A train of high rank is quicker formed whole than entry by entry.
        is_dense = self.has_grid and 20 * len(entries) > entries.cells
        misfits = entries.values - (Grid(train.full()) if is_dense else train).at(entries)
        misfit, size = (
            entries.mean((v * self.units(entries)) ** 2) for v in (misfits, entries.values)
        )
        return math.sqrt(misfit / (size or 1.0))

    def restored(self, train: Train, scaled: bool = True) -> Cores:
        """Return the cores for slices in the problem's order and, if `scaled`, in its units."""
        cores = list(train.cores)
        if scaled:
            position = train.modes.index(self.variables or 0)
            cores[position] = cores[position] * self.scales[:, None]
        return [core[:, np.argsort(self._orders[k])] for core, k in zip(cores, train.modes)]

    def adopted(self, train: Train) -> Train:
        """Undo `restored`."""
        cores = [
            to_numpy(core).astype(float)[:, self._orders[k]]
            for core, k in zip(train.cores, train.modes)
        ]
        cores[train.modes.index(self.variables or 0)] /= self.scales[:, None]
        return Train(cores, train.modes)

    def _alike(self) -> tuple[int, ...]:
        """Compare the steps between neighbouring slices with those between shuffled ones."""
        entries, rng = self.entries, np.random.default_rng(0)
        modes = [k for k, own in enumerate(self.coordinates) if own is not None and len(own) > 3]
        if not modes:
            return ()
        levels = entries.group_means(self.variables, entries.values)
        centred = entries.with_values(entries.values - levels[entries.groups(self.variables)[0]])
        values, weights = centred.gridded()
        values, known = values.astype(np.float32), weights > 0

        def is_alike(mode: int) -> bool:
            seen = np.flatnonzero(entries.slice_sums(mode))
            near, far = (
                differences(values.take(order, mode), known.take(order, mode), mode)
                for order in (seen, rng.permutation(seen))
            )
            pairs = [np.count_nonzero(both) for _, both in (near, far)]
            near_size, far_size = (np.abs(steps).sum(dtype=float) for steps, _ in (near, far))
            # What chance could do, with so few pairs or slices.
            chance = 1 + 2 / math.sqrt(1 + min(pairs)) + 0.5 / math.sqrt(self.shape[mode])
            return chance * near_size * pairs[1] < math.sqrt(SETTINGS.alike) * far_size * pairs[0]

        return tuple(filter(is_alike, modes))
