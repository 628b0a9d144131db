"""What the files of named arrays share: choosing variables, joining them, and their fills."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ttrie._data.containers.contents import Contents, interval_names, unique_names, with_holes
from ttrie._data.files.storage import Storage
from ttrie._data.labels.axes import Axis, Labels
from ttrie._data.labels.columns import text_array
from ttrie._data.labels.messages import counted, listed, note, shown
from ttrie._data.labels.options import ReadOptions
from ttrie._data.labels.spelling.cells import name_key
from ttrie._limits import check_dense

Shapes = Mapping[str, Sequence[int]]


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as a file holds it, with NaN for what the file itself marks as a hole."""

    values: np.ndarray
    axes: tuple[Axis, ...]
    storage: Storage

    @classmethod
    def numbered(cls, array: np.ndarray, first: int) -> "Variable":
        return cls(array, Labels.numbered(array.shape, first).axes, Storage(array.dtype))


@dataclass(frozen=True, eq=False)
class Slot:
    """Where one variable stands in the tensor, and where its holes were."""

    key: str
    source: str
    storage: Storage
    holes: np.ndarray
    layer: int | None = None  # its slice of the first mode, if there are several variables
    modes: tuple[int, ...] | None = None  # the mode of that slice for each of its own axes

    def part(self, array: np.ndarray) -> np.ndarray:
        return (array if self.layer is None else array[self.layer]).transpose(self.modes)


@dataclass(frozen=True)
class Origin:
    path: Path
    slots: Sequence[Slot]

    def announce(self) -> None:
        for slot in self.slots:
            if slot.holes.any():
                slot.storage.announce(slot.source)


@dataclass(frozen=True, eq=False)
class Patch:
    """The `fills` of one variable, as the file stores them, for the entries `at`."""

    key: str
    at: np.ndarray
    fills: np.ndarray
    interval: Sequence[np.ndarray]

    def ends(self, taken: Sequence[str]) -> dict[str, np.ndarray]:
        """Name the ends of the interval, if there is one, among the `taken` names."""
        return dict(zip(interval_names(self.key, taken), self.interval))


def patches(contents: Contents) -> Iterator[Patch]:
    for slot in contents.origin.slots:
        values = slot.part(contents.values)
        at = slot.holes & ~np.isnan(values)
        fills = slot.storage.pack(values[at], slot.source)
        ends = [slot.part(end).copy() for end in contents.interval or ()]
        for end, widen in zip(ends, (np.minimum, np.maximum)):  # to hold a fill that was rounded
            end[at] = widen(end[at], slot.storage.unpack(fills))
        yield Patch(slot.key, at, fills, ends)


def choose_variables(shapes: Shapes, likely: Shapes, options: ReadOptions, name: str) -> list[str]:
    """Pick those that --value names, or else the only `likely` one with the most modes."""
    if options.values:
        return list(dict.fromkeys(find_variable(shapes, key, name) for key in options.values))
    mask = options.where and find_variable(shapes, options.where, name)
    others = {mask, *(end for key in likely for end in interval_names(key, ()))}
    orders = {key: sum(n > 1 for n in shape) for key, shape in likely.items() if key not in others}
    if not orders:
        raise ValueError(f"{name} holds no array of numbers; save one in it")
    most = max(orders.values())
    best = [key for key, order in orders.items() if order == most]
    if len(best) > 1:
        raise ValueError(
            f"{name} holds {listed(best, 20)}; choose one with --value, or repeat --value to fit "
            "several together"
        )
    if sum(order > 1 for order in orders.values()) > 1:
        note(f"{name}: using variable {shown(best[0])}; to choose another, pass --value")
    return best


def find_variable(shapes: Shapes, wanted: str, name: str) -> str:
    for key in (*(key for key in shapes if key == wanted), *shapes):
        if name_key(key) == name_key(wanted):
            return key
    raise ValueError(f"{name} has no variable {shown(wanted)}; it has {listed(shapes, 20)}")


def read_variables(
    path: Path,
    name: str,
    options: ReadOptions,
    keys: Sequence[str],
    shapes: Shapes,
    load: Callable[[str], Variable],
) -> Contents:
    """Make a tensor of one variable, or of several on one grid, along a new first mode."""
    is_stacked = len(keys) > 1
    sources = [f"{name} ({key})" if key else name for key in keys]
    for key, source in zip(keys, sources):
        check_dense([len(keys)] * is_stacked + list(shapes[key]), source)
    slots, layers = [], []
    for layer, (key, source) in enumerate(zip(keys, sources)):
        variable = load(key)
        values = _with_holes(variable, options.missing, source)
        if not layer:
            grid = variable.axes
        if len(grid) + is_stacked < 2:
            raise ValueError(
                f"{source} has shape {values.shape}; a tensor needs at least two modes"
            )
        if sorted(_sizes(variable.axes).items()) != sorted(_sizes(grid).items()):
            raise ValueError(
                f"{source} is on the grid {_sizes(variable.axes)}, but {shown(keys[0])} is on "
                f"{_sizes(grid)}; fill them one at a time"
            )
        modes = tuple(list(_sizes(grid)).index(axis.name) for axis in variable.axes)
        place = layer if is_stacked else None
        slots.append(Slot(key, source, variable.storage, np.isnan(values), place, modes))
        layers.append(values.transpose(np.argsort(modes)))
    contents = Contents(Labels(grid, keys[0] or "value"), layers[0])
    if is_stacked:
        mode = unique_names([*_sizes(grid), "variable"])[-1]
        axis = Axis(mode, len(keys), text_array(keys), ordered=False)
        contents = Contents(Labels((axis, *grid)), np.stack(layers))
    return with_cells(replace(contents, origin=Origin(path, slots)), name, options, shapes, load)


def with_cells(
    contents: Contents,
    name: str,
    options: ReadOptions,
    shapes: Shapes,
    load: Callable[[str], Variable],
) -> Contents:
    """Add the cells that exist: those where the --where variable is neither 0 nor missing."""
    if options.where is None:
        return contents
    key = find_variable(shapes, options.where, name)
    source = f"{name} ({key})"
    check_dense(shapes[key], source)
    variable, grid = load(key), _sizes(contents.labels.axes)
    sizes = {mode: size for mode, size in _sizes(variable.axes).items() if size != 1}
    if not sizes.items() <= grid.items():
        raise ValueError(
            f"{source} is on the grid {sizes}, which is no part of the data's {grid}; "
            "give --where a mask on some of those modes"
        )
    mask = _with_holes(variable, (), source).squeeze()
    mask = mask.transpose(np.argsort([list(grid).index(mode) for mode in sizes]))
    exists = ((mask != 0) & ~np.isnan(mask)).reshape([sizes.get(mode, 1) for mode in grid])
    if contents.indices is None:
        outside = np.count_nonzero(~np.isnan(contents.values) & ~exists)
        if outside:
            note(
                f"{source} is 0 or missing at {counted(int(outside), 'known value')}, which "
                "will not be fitted; --where marks the cells that exist"
            )
    return replace(contents, where=exists)


def refuse_cells(name: str, options: ReadOptions) -> None:
    if options.where is not None:
        raise ValueError(
            f"{name} has no variables for --where to name; save the data and its mask together, "
            "as .npz, .mat or NetCDF"
        )


def _sizes(axes: Sequence[Axis]) -> dict[str, int]:
    return {axis.name: axis.size for axis in axes}


def _with_holes(variable: Variable, missing: Sequence[str], source: str) -> np.ndarray:
    def where(at: int) -> str:
        index = np.unravel_index(at, variable.values.shape)
        return f"{source}, entry {tuple(int(i) + a.first for i, a in zip(index, variable.axes))}"

    return with_holes(variable.values, missing, source, where)


def new_variables(contents: Contents, key: str, taken: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """Name the values, and the ends of their interval if there is one."""
    return {key: contents.values} | dict(zip(interval_names(key, taken), contents.interval or ()))


@contextmanager
def library_errors(source: str, form: str) -> Iterator[None]:
    """Name the file when another library fails on it; each has its own kinds of exception."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"{source} cannot be read as {form} ({cause}); it may be cut short or damaged, so "
            "copy it again"
        ) from error
