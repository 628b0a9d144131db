"""A column that says which rows are cells that exist."""

import numpy as np

from ttrie._data.containers.contents import Contents
from ttrie._data.containers.layout.placement import Placement
from ttrie._data.containers.layout.table import Field
from ttrie._data.labels.messages import shown
from ttrie._data.labels.spelling.cells import is_missing
from ttrie._limits import check_dense

_TRUTH = dict.fromkeys(("true", "t", "yes", "y"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n"), False)


def existing_cells(contents: Contents, field: Field) -> np.ndarray:
    """Return booleans that broadcast to the tensor, over as few of its modes as will do.

    So a mask of land, given at every time, holds for the times that the table lacks too.
    """
    placement: Placement = contents.origin
    exists = _truths(placement, field)
    assert contents.indices is not None
    indices, shape = contents.indices[: len(exists)], contents.labels.shape

    def over(modes: set[int]) -> tuple[np.ndarray, bool]:
        sizes = [size if k in modes else 1 for k, size in enumerate(shape)]
        check_dense(sizes, f"{placement.table.source}: the mask", "delete those rows instead", 1)
        cells = tuple((indices % sizes).T)
        mask = np.ones(sizes, bool)
        mask[tuple(index[~exists] for index in cells)] = False
        return mask, np.array_equal(mask[cells], exists)

    modes = set(range(len(placement.modes)))
    for mode in sorted(modes, key=lambda k: -shape[k]):
        if over(modes - {mode})[1]:
            modes -= {mode}
    return over(modes)[0]


def _truths(placement: Placement, field: Field) -> np.ndarray:
    if field.numbers is not None:
        return np.nan_to_num(field.numbers) != 0
    texts = [str(text).lower() for text in field.column.distinct]
    for code, text in enumerate(texts):
        if text not in _TRUTH and not is_missing(text):
            place = field.column.where_first(placement.table.where)(code)
            raise ValueError(
                f"{place}: {shown(field.column.distinct[code])} in column {shown(field.name)} is "
                "neither true nor false; give --where a column of 1 and 0"
            )
    return np.array([_TRUTH.get(text, False) for text in texts])[field.column.codes]
