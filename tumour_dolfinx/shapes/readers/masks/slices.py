"""Drawings on parallel planes, each standing for a slab, and the even slices that hold them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints, Mask
from ..limits import check_claim
from .cutout import box_round, fullest

THICKEST = 10.0  # mm; no scan's slices lie farther apart
_JITTER = 0.1  # of a slice


def distinct_planes(heights: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The planes in rising order, and the one that each height belongs to."""
    order, owners = np.argsort(heights), np.empty(len(heights), dtype=int)
    rising = heights[order]
    while True:
        is_first = np.append(True, np.diff(rising) > tolerance)
        # Slices that are finer than the tolerance would all chain up into one plane.
        if (rising[np.roll(is_first, -1)] - rising[is_first]).max() <= tolerance:
            break
        tolerance /= 2
    owners[order] = np.cumsum(is_first) - 1
    return np.bincount(owners, heights) / np.bincount(owners), owners


def is_multiple(lengths: Floats, step: float) -> Mask:
    return np.abs(lengths / step - np.rint(lengths / step)) <= _JITTER


@dataclass(frozen=True)
class Stack:
    """The drawing on each plane holds from `low` to `high`."""

    planes: Floats
    low: Floats
    high: Floats

    @classmethod
    def half_way(cls, planes: Floats, is_break: Mask, usual: float) -> "Stack":
        """Beside a gap that stays empty, a slab has the `usual` thickness."""
        reach = np.where(is_break, usual, np.diff(planes)) / 2
        reach = np.pad(reach, 1, "edge") if len(reach) else np.full(2, usual / 2)
        return cls(planes, planes - reach[:-1], planes + reach[1:])

    @classmethod
    def of_thicknesses(cls, planes: Floats, thicknesses: Floats) -> "Stack":
        """Slabs that overlap, or leave less than half a slab between them, are made to meet."""
        gaps, both = np.diff(planes), thicknesses[:-1] + thicknesses[1:]
        share = np.where(gaps > 0.75 * both, 0.5, gaps / both)
        low = planes - thicknesses * np.append(0.5, share)
        return cls(planes, low, planes + thicknesses * np.append(share, 0.5))

    @property
    def is_break(self) -> Mask:
        return self.low[1:] - self.high[:-1] > _JITTER * (self.high - self.low).min()


@dataclass(frozen=True)
class Slices:
    """Evenly spaced. They are the planes themselves, if those lie evenly."""

    first: float
    step: float
    count: int
    is_even: bool

    @classmethod
    def holding(cls, stacks: Sequence[Stack]) -> "Slices":
        planes, low, high = np.hstack([[one.planes, one.low, one.high] for one in stacks])
        thicknesses, rise = high - low, float(np.ptp(planes))
        usual = float(thicknesses.mean())
        count = round(rise / usual)
        step = rise / count if count else usual
        is_even = abs(step / usual - 1) <= 0.02 and np.allclose(thicknesses, step, _JITTER, 0)
        if is_even and is_multiple(planes - planes.min(), step).all():
            return cls(float(planes.min()), step, count + 1, True)
        count = round((high.max() - low.min()) / thicknesses.min())
        check_claim(count, "slices", 10_000)
        step = float(high.max() - low.min()) / count
        return cls(float(low.min()) + step / 2, step, count, False)

    def cut(self, index: int, stack: Stack, drawing: Callable[[int], np.ndarray]) -> np.ndarray:
        """What one slice holds of a stack. It is a lone False if that is nothing."""
        middle, half = self.first + index * self.step, self.step / 2
        if self.is_even:
            shares = 1.0 * (np.abs(stack.planes - middle) < half)
        else:
            within = np.minimum(stack.high, middle + half) - np.maximum(stack.low, middle - half)
            shares = np.round(within / self.step, 3)
        used = np.flatnonzero(shares > 0)
        drawings = [drawing(plane) for plane in used.tolist()]
        if len(used) == 0 or shares.max() == 1:
            return drawings[0] if drawings else np.array(False)
        mean = np.tensordot(shares[used], drawings, 1)
        is_mask = all(one.dtype == bool for one in drawings)
        return _between(drawings, shares[used], mean) if is_mask else mean


def _between(masks: list[Mask], shares: Floats, mean: Floats) -> Mask:
    """An outline between those of the masks, in which each patch has their mean area."""
    from scipy.ndimage import distance_transform_edt, find_objects, label

    found = np.zeros(mean.shape, dtype=bool)
    if not mean.any():
        return found
    whole = box_round(mean > 0)
    patches = label(mean[whole] > 0)[0]
    for number, box in enumerate(find_objects(patches), 1):
        patch = patches[box] == number
        depth = np.zeros(patch.shape)
        for mask, share in zip(masks, shares, strict=True):
            if (own := np.pad(mask[whole][box] & patch, 1)).any():
                signed = distance_transform_edt(own) - distance_transform_edt(~own)
                depth += share * signed[1:-1, 1:-1]
        if area := round(float(mean[whole][box][patch].sum())):
            found[whole][box] |= fullest(np.where(patch, depth, -np.inf), area)
    return found
