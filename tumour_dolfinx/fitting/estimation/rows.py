"""The measured values, and the likelihood of their misfits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from ...arrays import Floats, Ints, Mask

_LEAST_RATIO = 1e-9  # of the model's size to the data's
_ROUNDS = 30
_ENOUGH = 5  # degrees of freedom, for a group to show its own noise
_FAR = 1e3  # a bound that is broken by so many times the noise acts as a value
_SLACK = 1e-100  # the weight of a bound that is kept by far, since 0 cannot be divided by


class Sites(NamedTuple):
    """For each bound, a parabola in place of its cost: precision × misfit² - 2 pull × misfit."""

    precisions: Floats
    pulls: Floats


@dataclass(frozen=True)
class Rows:
    """In the order of their series, which are the rows that one run predicts. Errors are normal
    and independent, with a `noise` for each group. A misfit is the model less the data."""

    series: Ints
    group: Ints
    sides: Ints  # 0 for a value, -1 if the truth is below it, and 1 if above
    counts: Floats  # the number of measurements that each stands for
    measured: Floats  # 0 where the misfit is no difference from a value, as with a logarithm
    is_absent: Mask  # a size of 0 says that the tumour went, but not when
    typical: Floats  # for each group, the change that counts as a whole effect
    is_tied: bool = False  # whether all groups have the same noise for their size: the largest
    # Rows that err together, with an orthonormal basis of the patterns in which their noise counts.
    patterns: Sequence[tuple[slice, Floats]] = ()
    least_noise: Floats | float = 0.0  # for each group

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.series, prepend=-1))

    @cached_property
    def slices(self) -> list[slice]:
        return list(map(slice, self.starts, [*self.starts[1:], len(self.series)]))

    def by_series(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def by_group(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, len(self.typical))

    def wholes(self, misfits: Floats) -> Floats:
        """For each row, a whole effect on the model, which may be far off the data's size."""
        ours, theirs = (self.by_group(one**2) for one in (self.measured + misfits, self.measured))
        ratios = np.sqrt(np.divide(ours, theirs, out=np.ones_like(ours), where=theirs > 0))
        return (self.typical * np.maximum(ratios, _LEAST_RATIO))[self.group]

    def excess(self, misfits: Floats) -> Floats:
        """The misfits, but 0 where a bound is kept."""
        return np.where(self.sides * misfits > 0, 0, misfits)

    def coherent(self, misfits: Floats) -> Floats:
        """The part of the misfits that shows the noise."""
        found = misfits.copy()
        for some, basis in self.patterns:
            found[some] = basis @ (misfits[some] @ basis)
        return found

    def costs(self, misfits: Floats, noise: Floats, sites: Sites | None = None) -> Floats:
        """Each row's share of χ², which is -2 log of the likelihood but for a constant."""
        if sites:
            return self.working(misfits, noise, sites)[1] ** 2
        found = (scaled := misfits / noise[self.group]) ** 2
        found[self.bounds] = -2 * log_ndtr((self.sides * scaled)[self.bounds])
        return found

    def working(self, misfits: Floats, noise: Floats, sites: Sites | None) -> tuple[Floats, Floats]:
        """Weights w and residuals r, such that (r + w × change)² has each cost's Taylor series."""
        weights = 1 / noise[self.group]
        residuals = misfits * weights
        if len(bounds := self.bounds):
            precisions, pulls = sites or self.sites(misfits, noise)
            weights[bounds] = roots = np.sqrt(precisions)
            residuals[bounds] = roots * misfits[bounds] - pulls / roots
        return weights, residuals

    def sites(self, misfits: Floats, noise: Floats, variances: Floats | float = 0.0) -> Sites:
        """If the bounds' misfits are normal with these means and variances, then a parabola changes
        those two as its bound does. With no variance, it is the cost's Taylor series."""
        totals = noise[self.group[self.bounds]] ** 2 + variances
        margins, hazards = self._hazards(misfits, totals)
        cuts = np.where(margins < -_FAR, 1, np.clip(hazards * (hazards + margins), _SLACK, 1))
        left = noise[self.group[self.bounds]] ** 2 + (1 - cuts) * variances
        pulls = self.sides[self.bounds] * hazards * np.sqrt(totals) + cuts * misfits[self.bounds]
        return Sites(cuts / left, pulls / left)

    def freedom(self, leverages: Floats) -> Floats:
        """For each group, the number of its values that the keys have not used up."""
        return self.by_group((self.counts - leverages) * (self.sides == 0))

    def next_noise(
        self, misfits: Floats, noise: Floats, freedom: Floats, variances: Floats | float = 0.0
    ) -> Floats:
        """The most likely noise is a fixed point of this. The variances are as for `sites`."""
        squares, pulls = np.where(self.sides == 0, misfits**2, 0), np.zeros(len(misfits))
        own = noise[self.group[self.bounds]] ** 2
        pulls[self.bounds] = np.multiply(*self._hazards(misfits, own + variances))
        pulls[self.bounds] *= own / (own + variances)
        squares = self.by_group(squares) + noise**2 * self.by_group(np.maximum(-pulls, 0))
        freedom = freedom.clip(0) + self.by_group(np.maximum(pulls, 0))
        # A few values can be matched exactly, and would then overrule all others. So they borrow
        # up to one value's worth of the noise that all groups have for their size.
        borrowed = (1 - freedom / _ENOUGH).clip(0)
        pooled = np.sum(squares / self.typical**2) / max(freedom.sum(), 1) * self.typical**2
        found = np.sqrt((squares + borrowed * pooled) / (freedom + borrowed)).clip(self.least_noise)
        return self.typical * np.max(found / self.typical) if self.is_tied else found

    def likeliest_noise(self, misfits: Floats, accuracy: float) -> Floats:
        """It is no less than the error of the model's own solver."""
        noise, counts = self.typical, self.freedom(np.zeros(len(misfits)))
        for _ in range(_ROUNDS if len(self.bounds) else 1):
            noise = np.maximum(self.next_noise(misfits, noise, counts), accuracy * self.typical)
        return noise

    def deviance(self, misfits: Floats, accuracy: float) -> float:
        """Less is better. It compares fits that differ in their noise."""
        noise = self.likeliest_noise(misfits, accuracy)
        counts = self.freedom(np.zeros(len(misfits)))
        return float(self.costs(misfits, noise).sum() + 2 * counts @ np.log(noise))

    @cached_property
    def bounds(self) -> Ints:
        return np.flatnonzero(self.sides)

    def _hazards(self, misfits: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """For each bound, the margin z by which it is kept, and φ(z)/Φ(z)."""
        margins = (self.sides * misfits)[self.bounds] / np.sqrt(variances)
        return margins, np.sqrt(2 / np.pi) / erfcx(-margins / np.sqrt(2))
