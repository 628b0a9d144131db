"""Masks and bounds, in any container, lined up with the modes of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttrie._arrays import as_array, to_numpy
from ttrie._data.containers.arrays import open_array
from ttrie._data.containers.contents import Contents
from ttrie._data.containers.frame_grids import frame_grid
from ttrie._data.containers.xarrays import xarray_labels
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.columns import axis_of, text_array
from ttrie._data.labels.lookup import UNSEEN
from ttrie._data.labels.matching import find_modes, find_slices, is_unnamed, mode_with
from ttrie._data.labels.messages import listed, shown
from ttrie._extras import is_instance, require
from ttrie._limits import check_dense
from ttrie._sampling.sharded import is_lazy


def plain_mask(mask: Any, data: Any) -> Any:
    """Line a labelled mask of the observed entries up with `data`, and drop its labels."""
    if all(is_instance(array, "xarray", "DataArray") for array in (mask, data)):
        aligned = mask.reindex_like(data, fill_value=False).broadcast_like(data)
        return aligned.transpose(*data.dims).data
    if all(is_instance(array, "pandas", "DataFrame") for array in (mask, data)):
        return mask.reindex(index=data.index, columns=data.columns, fill_value=False).to_numpy()
    return mask


@dataclass(frozen=True)
class GridReader:
    """Turns one `argument` into a grid, as `Domain` holds, for data with these `labels`.

    `default` stands where a mapping or a long table says nothing.
    """

    labels: Labels
    argument: str
    default: bool | float

    def read(self, given: Any) -> np.ndarray:
        """Return a copy, without the axes along which nothing changes."""
        if is_instance(given, "xarray", "Dataset"):
            given = self._variables(given)
        if isinstance(given, Mapping):
            grid = self._from_mapping(given)
        elif (contents := self._labelled(given)) is not None:
            grid = self._from_contents(contents)
        else:
            grid = self._broadcasting(given)
        return self._compact(grid)

    def _variables(self, dataset: Any) -> Any:
        """Keep those of a Dataset's variables that the data has."""
        if self.labels.value_name in dataset.data_vars:
            return dataset[self.labels.value_name]
        texts = [
            a.values for a in self.labels.axes if a.values is not None and a.name not in dataset
        ]
        known = {name for values in texts if values.dtype == object for name in values}
        return {name: dataset[name] for name in dataset.data_vars if name in known} or dict(dataset)

    def _from_mapping(self, given: Mapping[Any, Any]) -> np.ndarray:
        mode, slices = mode_with(self.labels, axis_of("", text_array(given)), self.argument)
        parts = [self.read(self.default if part is None else part) for part in given.values()]
        shape = list(np.broadcast_shapes((1,) * len(self.labels.axes), *(p.shape for p in parts)))
        shape[mode] = self.labels.shape[mode]
        grid = np.full(shape, self.default)
        for at, part in zip(slices, parts):
            place = (slice(None),) * mode + (at,)
            grid[place] = np.broadcast_to(part, shape)[place]
        return grid

    def _labelled(self, given: Any) -> Contents | None:
        if isinstance(given, Contents):
            return given
        if is_instance(given, "xarray", "DataArray"):
            names = self.labels.names
            is_bare = all(is_unnamed(name) and name not in given.dims for name in names)
            return None if is_bare else Contents(xarray_labels(given), given.data)
        if any(is_instance(given, "pandas", kind) for kind in ("Series", "DataFrame")):
            return frame_grid(given, self.labels, self.argument, self.default)
        return None

    def _from_contents(self, contents: Contents) -> Any:
        modes, grid = find_modes(self.labels, contents.labels), self._typed(contents.values)
        if modes is None:
            raise ValueError(
                f"{self.argument} has dimensions {listed(contents.labels.names, 20)}, but the "
                f"data has {listed(self.labels.names, 20)}; rename or drop the others"
            )
        for k, (mode, axis) in enumerate(zip(modes, contents.labels.axes)):
            wanted = self.labels.axes[mode]
            if (found := find_slices(axis, wanted)) is None:
                raise ValueError(
                    f"{self.argument} has {axis.size} slices along {shown(wanted.name)}, but the "
                    f"data has {wanted.size}; give one for each"
                )
            if (unseen := np.flatnonzero(found == UNSEEN)).size:
                raise ValueError(
                    f"{self.argument} says nothing of {self.labels.name_slices(mode, unseen)}; "
                    "give it the labels of the data"
                )
            if not np.array_equal(found, np.arange(axis.size)):
                grid = grid[(slice(None),) * k + (found,)]
        spaced = tuple(slice(None) if m in modes else None for m in range(len(self.labels.axes)))
        return grid.transpose(tuple(np.argsort(modes)))[spaced] if modes else grid

    def _broadcasting(self, given: Any) -> Any:
        is_labelled = is_instance(given, "xarray", "DataArray")
        grid, shape = self._typed(given.data if is_labelled else given), self.labels.shape
        sizes = zip(reversed(grid.shape), reversed(shape))
        if grid.ndim > len(shape) or any(size not in (1, full) for size, full in sizes):
            raise ValueError(
                f"{self.argument} has shape {grid.shape}, which does not broadcast to the data's "
                f"{shape}; give it an axis of size 1 for each later mode that it lacks"
            )
        return grid[(None,) * (len(shape) - grid.ndim)] if grid.ndim else grid

    def _typed(self, given: Any) -> Any:
        """Return a NumPy or Dask array of the type of `default`."""
        if isinstance(given, np.ma.MaskedArray):
            given = given.filled(False) if given.dtype == bool else (given * 1.0).filled(np.nan)
        grid = open_array(given).contents.values if is_lazy(given) else to_numpy(as_array(given))
        if isinstance(self.default, bool):
            if grid.dtype != bool:
                raise TypeError(
                    f"{self.argument} must be booleans that are True at the cells that exist, "
                    f"got {grid.dtype}; compare first, as in mask > 0"
                )
            return grid
        if grid.dtype.kind not in "iuf":
            raise TypeError(f"{self.argument} must be None, a number or numbers, got {grid.dtype}")
        return grid.astype(np.float64, copy=False)

    def _compact(self, grid: Any) -> np.ndarray:
        first = [(slice(None),) * k + (slice(1),) for k in range(grid.ndim)]
        constant = [(grid == grid[place]).all() for place in first]
        if is_lazy(grid):
            constant = require("dask", extra="dask").compute(*constant)
        grid = grid[tuple(slice(1 if flat else None) for flat in constant)]
        check_dense(grid.shape, self.argument, "give it for fewer modes", grid.dtype.itemsize)
        grid = np.array(grid.compute() if is_lazy(grid) else grid, order="C")
        return grid.reshape(()) if grid.size == 1 else grid
