"""Tell a mask with a soft edge, or a map of probabilities, from labels and from a grey scan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....arrays import Mask
from .census import Census
from .image import Slabs

_WIDEST_EDGE = 5  # voxels
_BINS = (0.1, 0.2, 0.4, 0.6, 0.8, 0.9)  # between the darkest and the lightest value


@dataclass(frozen=True)
class SoftEdge:
    low: float
    high: float
    is_narrow: bool

    @property
    def half(self) -> float:
        return (self.low + self.high) / 2

    def cut(self, slabs: Slabs) -> Iterator[Mask]:
        """Where the value is above half. Of the many at just half, every second counts."""
        start = 0
        for slab in slabs():
            inside = slab > self.half
            if (is_tied := slab == self.half).any():
                ties = np.nonzero(is_tied)
                inside[ties] = (sum(ties) + start) % 2 == 0
            start += slab.shape[-1]
            yield inside


def soft_edge(slabs: Slabs, census: Census, is_picture: bool) -> SoftEdge | None:
    low, high = census.span
    has_fractions = census.fraction > 1e-3
    is_graded = census.tones >= 6 and (is_picture or high - low >= 50)
    if not np.isfinite(high - low) or census.tones < 3 or not (has_fractions or is_graded):
        return None
    if not is_picture and not -0.3 * high <= low <= 0.1 * high:
        return None
    low, high = _plateaus(slabs, low, high, decimals=6 if has_fractions else 0)
    histogram, level, inside, faces = _tally(slabs, low, high)
    _, *between, sure = histogram
    # Labels are level inside, and noise has no runs of voxels above half.
    if level > 0.3 * sum(between) or inside < 1.5 * faces.min() or not faces.any():
        return None
    is_narrow = sum(between) <= _WIDEST_EDGE * faces.sum() and sure >= 0.25 * inside
    ground = max(histogram[0], sure) if is_picture else histogram[0]
    # The tissues of a scan make peaks in its histogram, and a slope makes none.
    is_slope = max(between[1:-1]) <= 6 * min(between[1:-1]) and ground >= histogram.sum() / 4
    if not (is_narrow or is_slope):
        return None
    if has_fractions and 0.5 < high < 1.3:
        low, high = 0, 1
    return SoftEdge(low, high, is_narrow)


def _plateaus(slabs: Slabs, low: float, high: float, decimals: int) -> tuple[float, float]:
    """JPEG and cubic resampling overshoot the two values that the mask had."""
    counts, sums = np.zeros((2, 64))
    for slab in slabs():
        values = slab[(slab != 0) & (slab == slab)].astype(float)
        bins = np.minimum(
            64 * (np.append(values, np.clip(0, low, high)) - low) / (high - low), 63
        ).astype(int)
        zeros = np.count_nonzero(slab == 0)
        counts += np.bincount(bins, np.append(np.ones(len(values)), zeros), 64)
        sums += np.bincount(bins[:-1], values, 64)
    ends = []
    for end, order in (low, 1), (high, -1):
        half, own = counts[::order][:32], sums[::order]
        peak = half[:16].argmax()
        is_plateau = half[peak] >= 0.2 * half.sum()
        ends.append(round(float(own[peak] / half[peak]), decimals) if is_plateau else end)
    return ends[0], ends[1]


def _tally(slabs: Slabs, low: float, high: float) -> tuple[np.ndarray, int, int, np.ndarray]:
    """The histogram, the level voxels between its ends, those above half, and their faces."""
    histogram, level, inside = np.zeros(len(_BINS) + 1, dtype=np.int64), 0, 0
    faces, last = np.zeros(3, dtype=np.int64), None
    for slab in slabs():
        shade = (np.nan_to_num(slab.astype(np.float32), nan=low) - low) / np.float32(high - low)
        lit = shade[shade >= _BINS[0]]
        histogram += np.bincount(np.digitize(lit, _BINS), minlength=len(histogram))
        histogram[0] += shade.size - len(lit)
        inside += int(np.count_nonzero(lit > 0.5))
        if last is not None:
            shade = np.concatenate([last, shade], axis=-1)
        last, after = shade[..., -1:], [slice(1, None)] * shade.ndim
        own = shade[tuple(after)]
        is_level = (own >= _BINS[0]) & (own < _BINS[-1])
        for axis in range(shade.ndim):
            before = shade[(*after[:axis], slice(-1), *after[axis + 1 :])]
            is_level &= own == before
            faces[axis] += np.count_nonzero((own > 0.5) != (before > 0.5))
        level += int(np.count_nonzero(is_level))
    return histogram, level, inside, faces[: shade.ndim]
