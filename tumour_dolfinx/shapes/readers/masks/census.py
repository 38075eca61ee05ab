"""The values of an image, which may be too large to hold at once."""

from collections import Counter

import numpy as np

from ....arrays import Mask
from ...contents import Unusable
from ..naming import Region, listed
from .image import Values

FEW_LABELS = 16
_MOST_LABELS = 1000


def matching(slab: np.ndarray, labels: tuple[float, ...]) -> Mask:
    """A label that was stored as a float, or scaled on saving, may be a little off."""
    inside = np.zeros_like(slab, dtype=bool)
    for label in labels:
        if slab.dtype.kind == "f":
            inside |= np.abs(slab - label) <= max(1e-4 * min(abs(label), 10), 1e-7 * abs(label))
        else:
            inside |= slab == label
    return inside


class Census:
    """The values other than zero and NaN, and how often they change between neighbours."""

    def __init__(self) -> None:
        self.counts: Counter[float] = Counter()  # it stops once there are too many
        self.voxels = self.marked = self.whole = self.changes = self.missing = 0
        self.least, self.most = np.inf, -np.inf
        self.fraction = 0.0  # the farthest that a value is from a whole number

    def add(self, slab: np.ndarray) -> Mask:
        """Count a slab, and return where it is neither zero nor NaN."""
        if slab.dtype.kind not in "biuf":
            raise Unusable(f"is not a mask: its voxels are of type {slab.dtype}, not real numbers.")
        marked = slab != 0
        if slab.dtype.kind == "f":
            missing = np.isnan(slab)
            self.missing += int(np.count_nonzero(missing))
            marked &= ~missing
        values = slab.T[marked.T]  # in the order of the file
        self.voxels += slab.size
        self.marked += len(values)
        if len(values) == 0:
            return marked
        runs = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        lengths, values = np.diff(runs, append=len(values)), values[runs].astype(float)
        self.changes += len(runs)
        self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
        finite = np.nan_to_num(values)
        fractions = np.abs(finite - np.rint(finite))
        self.fraction = max(self.fraction, fractions.max())
        self.whole += int(lengths[(fractions < 1e-3) & (np.abs(values) > 0.5)].sum())
        if len(self.counts) <= _MOST_LABELS:
            distinct, which = np.unique(values, return_inverse=True)
            counts = np.bincount(which, lengths).astype(np.int64)[: _MOST_LABELS + 1]
            self.counts.update(dict(zip(distinct.tolist(), counts.tolist(), strict=False)))
        return marked

    @property
    def has_zero(self) -> bool:
        return self.marked < self.voxels

    @property
    def tones(self) -> int:
        return len(self.counts) + self.has_zero

    @property
    def span(self) -> tuple[float, float]:
        return (min(self.least, 0), max(self.most, 0)) if self.has_zero else (self.least, self.most)

    def check(self, labels: tuple[float, ...], values: Values) -> None:
        """Refuse an image in which the labels do not say what the tumour is."""
        found = sorted(self.counts)
        if not found and values.picked:
            raise Unusable(f"is empty in {values.picked}. Choose another with shape.label.")
        if not found:
            raise Unusable("is an empty mask: every voxel is zero.")
        if len(found) > _MOST_LABELS:
            raise grey(f"over {_MOST_LABELS}")
        if len(found) > FEW_LABELS and self.changes > 0.3 * self.marked:
            raise grey(str(len(found)))
        counts = {value: self.counts[value] for value in found}
        if values.either_tone and self.has_zero:
            counts = {0: self.voxels - self.marked, **counts}
        known = listed([f"{named(v, values)} ({count} voxels)" for v, count in counts.items()])
        if not labels and len(found) > 1:
            raise Unusable(
                f"has several labels: {known}. Choose one, or a list of them, with shape.label. "
                "If it is a grey-value scan and not a mask, segment it first."
            )
        for label in labels:
            if not (matching(np.array(found), (label,)).any() or (label == 0 and self.has_zero)):
                raise Unusable(
                    f"has no voxel with shape.label = {named(label, values)}. Its labels: {known}."
                )


def named(value: float, values: Values) -> str:
    if values.coloured:
        return f'"#{int(value):06x}"'
    name = values.names.get(value)
    return f"{value:.7g} {Region(None, name)}" if name else f"{value:.7g}"


def grey(count: str) -> Unusable:
    return Unusable(
        f"is a grey-value scan, not a mask: it has {count} different values. "
        "Segment it first, and give the mask."
    )
