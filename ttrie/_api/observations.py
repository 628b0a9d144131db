"""The entries of a tensor that a user knows."""

from collections.abc import Sequence
from typing import Any

from ttrie._arrays import Array
from ttrie._sampling import source
from ttrie._sampling.source import Source


class Observations:
    """Known entries of a tensor, checked once and copied, so that they cannot change.

    Parameters
    ----------
    indices : array of shape (m, d)
        Zero-based integers. A repeated row is a repeated measurement.
    values : array of shape (m,)
        Finite real numbers. Their library, device and precision become those of the result;
        integers are promoted to float64.
    shape : sequence of int, optional
        By default, one more than the largest index of each mode.
    weights : array of shape (m,), optional
        What each squared misfit counts for: at least 0, such as 1 / variance.

    Examples
    --------
    >>> Observations([[0, 0], [1, 2]], [1.0, 6.0])
    Observations(2 samples of shape (2, 3))
    """

    _source: Source
    _labels: Any = None
    _ordered: tuple[bool | None, ...] = ()

    def __init__(
        self, indices: Any, values: Any, shape: Sequence[int] | None = None, *, weights: Any = None
    ) -> None:
        self._source = source.from_arrays(indices, values, weights, shape)

    @classmethod
    def from_dense(cls, array: Any, observed: Any = None) -> "Observations":
        """Take the entries of `array` that are neither NaN nor masked.

        `observed`, a boolean array of the same shape, marks further holes with False.

        Examples
        --------
        >>> Observations.from_dense([[1.0, float("nan")], [3.0, 4.0]])
        Observations(3 samples of shape (2, 2))
        """
        observations = cls.__new__(cls)
        observations._source = source.from_dense(array, observed)
        return observations

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole tensor."""
        return self._source.shape

    @property
    def indices(self) -> Array:
        """A copy of the `(m, d)` indices."""
        return source.export(self._source, "indices")

    @property
    def values(self) -> Array:
        """A copy of the `(m,)` values."""
        return source.export(self._source, "values")

    @property
    def weights(self) -> Array | None:
        """A copy of the `(m,)` weights, if there are any."""
        return source.export(self._source, "weights")

    def __len__(self) -> int:
        return self._source.size

    def __repr__(self) -> str:
        return f"Observations({len(self)} samples of shape {self.shape})"


def as_observations(data: Any) -> Observations:
    """Take whatever `complete` accepts as data."""
    return data if isinstance(data, Observations) else Observations.from_dense(data)
