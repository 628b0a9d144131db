"""How a file stores numbers, and so which fills it can hold."""

from dataclasses import dataclass

import numpy as np

from ttrie._data.labels.messages import counted, note

_REMEDY = "for exact fills, write a file of another format"
_AMPLE_STEPS = 2**31  # a range this wide is not worth a mention


@dataclass(frozen=True)
class Storage:
    """value = stored * scale + offset, where stored is from `low` to `high` and is no marker."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    markers: tuple[float, ...] = ()

    @property
    def is_whole(self) -> bool:
        return self.dtype.kind != "f"

    def is_hole(self, stored: np.ndarray) -> np.ndarray:
        holes = (stored < self.low) | (stored > self.high)
        for marker in self.markers:
            holes |= stored == marker
        return holes

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        if (self.scale, self.offset) == (1, 0):
            return stored
        return stored * self.scale + self.offset

    def pack(self, values: np.ndarray, source: str) -> np.ndarray:
        """Store each value as the nearest that reads back as data. None wraps round."""
        low, high = self._limits()
        exact = (values.astype(np.float64) - self.offset) / self.scale
        exact = np.rint(exact) if self.is_whole else exact
        if outside := int(np.count_nonzero((exact < low) | (exact > high))):
            note(f"{source}: moved {counted(outside, 'fill')} into {self._range()}; {_REMEDY}")
        stored = np.clip(exact, low, high).astype(self.dtype)
        for marker in sorted(self.markers, key=lambda marker: -abs(marker - (low / 2 + high / 2))):
            up = marker < low / 2 + high / 2
            step = marker + (1 if up else -1)
            if not self.is_whole:
                step = np.nextafter(self.dtype.type(marker), self.dtype.type(high if up else low))
            stored[stored == marker] = step
        return stored

    def announce(self, source: str) -> None:
        """Say, before the fit, what will become of the fills."""
        if self.is_whole:
            steps = "whole numbers" if self.scale == 1 else f"steps of {abs(self.scale):.3g}"
            low, high = self._limits()
            within = f" in {self._range()}" if high - low < _AMPLE_STEPS else ""
            note(
                f"{source} is stored as {self.dtype.name}, so fills are rounded to {steps}"
                f"{within}; {_REMEDY}"
            )
        elif np.isfinite([self.low, self.high]).any():
            note(f"{source}: fills are kept in {self._range()}, which the file declares valid")

    def _limits(self) -> tuple[float, float]:
        if self.dtype.kind == "b":
            return 0, 1
        info = np.iinfo(self.dtype) if self.is_whole else np.finfo(self.dtype)
        least, most = float(info.min), float(info.max)
        if most > info.max:  # the largest 64-bit integers round up
            most = float(np.nextafter(most, 0))
        return max(float(self.low), least), min(float(self.high), most)

    def _range(self) -> str:
        low, high = sorted(end * float(self.scale) + float(self.offset) for end in self._limits())
        return f"the range {low:.6g} to {high:.6g}"
