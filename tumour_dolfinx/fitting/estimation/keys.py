"""The free keys, and the coordinates in which the search moves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Mask

_FARTHEST = 200.0  # of a logarithm, so that squares do not overflow


@dataclass(frozen=True)
class Keys:
    """The coordinate of a positive key is its logarithm, and that of any other is its value.

    A key of `each` has unrelated values in the series. Those of a key of `population` scatter
    normally, in coordinates, about a centre. All other keys are shared.
    """

    names: list[str]
    guess: Floats
    positive: Mask
    low: Floats
    high: Floats
    each: Mask
    population: Mask
    may_vanish: Mask  # the positive keys for which a tiny value only means no effect

    @property
    def own(self) -> Mask:
        return self.each | self.population

    @property
    def pooled(self) -> "Keys":
        """With one value for each whole population."""
        return replace(self, population=np.zeros_like(self.population))

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The bounds, in coordinates."""
        return self.coordinates(self.low), self.coordinates(self.high)

    def coordinates(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.positive, np.log(values).clip(-_FARTHEST, _FARTHEST), values)

    def values(self, x: Floats) -> Floats:
        found = np.where(self.positive, np.exp(np.clip(x, -_FARTHEST, _FARTHEST)), x)
        return np.clip(found, self.low, self.high)

    def slopes(self, x: Floats) -> Floats:
        """Of the values against the coordinates."""
        return np.where(self.positive, self.values(x), 1.0)

    def confined(self, x: Floats) -> Floats:
        return np.clip(x, *self.box)
