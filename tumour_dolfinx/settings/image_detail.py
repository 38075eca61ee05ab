"""Where a map has detail that a few samples would miss.

Between samples that are n voxels apart, a map strays from a straight line by n² times its second
difference, at most. The largest of these is kept for blocks of 2, 4, 8, ... voxels, so a box of
any size takes a few look-ups. A smooth map then costs as little on a fine grid as on a coarse one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Floats, Ints, Mask

_FAINTEST = 1e-6  # of the map's range: smaller values are as good as 0, as on the foot of exp
_SLAB = 2**19  # voxels at a time, to bound the memory
_BLOCKS = 3  # along each axis, that cover a box


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Beyond its edge, and where it is `missing`, the map is `outside` if that is given."""

    values: np.ndarray
    missing: Mask | None
    outside: float | None

    def voxels(self, at: slice | Ints) -> np.ndarray:
        """By their numbers in C order. A whole copy with `outside` put in would be large."""
        found = self.values.reshape(-1)[at].astype(float, copy=False)
        if self.outside is None or self.missing is None:
            return found
        return np.where(self.missing.reshape(-1)[at], self.outside, found)

    @cached_property
    def ends(self) -> tuple[float, float]:
        known = [self.values.min(), self.values.max()]
        known += [] if self.outside is None else [self.outside]
        return float(min(known)), float(max(known))

    def has_detail(self, low: Floats, high: Floats) -> Mask:
        """For boxes from `low` to `high`, which have a row for each axis, in voxels."""
        last = np.array(self.values.shape)[:, None] - 1
        extent, span = (high - low).max(axis=0), self.ends[1] - self.ends[0]
        asked = extent > 1
        if self.outside is not None:
            asked &= ((high > -1) & (low < last + 1)).all(axis=0)
        found = np.zeros(len(extent), dtype=bool)
        low, high = (np.clip(one[:, asked], 0, last) for one in (low, high))
        extent, hides = extent[asked], found[asked]
        depths = np.ceil(np.log2(extent / (_BLOCKS - 1))).clip(1, len(self._levels)).astype(int)
        for depth in np.unique(depths) if len(extent) else ():
            own, table = depths == depth, self._levels[depth - 1]
            first, final = (np.rint(one[:, own]).astype(int) >> depth for one in (low, high))
            largest = np.zeros((2, own.sum()))
            for shift in product(range(_BLOCKS), repeat=len(last)):
                blocks = np.minimum(first + np.array(shift)[:, None], final)
                np.maximum(largest, table[:, *blocks], out=largest)
            bend, size = largest
            # A bright place far off must not make the detail here seem slight.
            hides[own] = bend * extent[own] ** 2 > np.clip(size, _FAINTEST * span, span)
        found[asked] = hides
        return found

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """For each size of block: its largest second difference, and its largest value."""
        step = 2 * max(_SLAB // (2 * self.values[0].size), 1)
        slabs = [_halved(self._slab(at, at + step)) for at in range(0, len(self.values), step)]
        levels = [np.concatenate(slabs, axis=1)]
        while max(levels[-1].shape[1:]) > 1:
            levels.append(_halved(levels[-1]))
        return levels

    def _slab(self, start: int, stop: int) -> np.ndarray:
        size, dim = self.values[0].size, self.values.ndim
        part = self.voxels(slice(max(start - 1, 0) * size, (stop + 1) * size))
        part = part.reshape(-1, *self.values.shape[1:]).astype(self.values.dtype)
        widths = [(int(start == 0), int(stop >= len(self.values))), *[(1, 1)] * (dim - 1)]
        if self.outside is None:
            padded = np.pad(part, widths, mode="edge")
        else:
            padded = np.pad(part, widths, constant_values=self.outside)
        inner = (slice(1, -1),) * dim
        bend = np.zeros_like(padded[inner])
        for axis in range(dim):
            line = padded[*inner[:axis], :, *inner[axis + 1 :]]
            np.maximum(bend, np.abs(np.diff(line, 2, axis)), out=bend)
        return np.stack([bend, np.abs(padded[inner])])


def _halved(table: np.ndarray) -> np.ndarray:
    """The largest of each two neighbours, along all axes but the first."""
    for axis in range(1, table.ndim):
        count = table.shape[axis]
        even = np.arange(0, count, 2)
        table = np.maximum(
            table.take(even, axis), table.take(np.minimum(even + 1, count - 1), axis)
        )
    return table
