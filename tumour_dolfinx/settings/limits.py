"""The range that a species' formulas allow, and the sizes of it that matter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import TINY

GRAIN = 0.5  # of the tolerance
LEAP = 0.3  # of its size: a steady species that changes by more at once has not moved smoothly


@dataclass(frozen=True)
class Limits:
    low: float = -math.inf
    high: float = math.inf
    size: float = 0.0  # against which errors count, where the species is large
    least: float = math.inf  # against which they count where it is smallest
    gain: float = 1.0  # the relative effect of a relative error in the values between
    departure: float = math.inf  # from a state of rest; errors count against no more than this
    grain: float = 0.0  # the share of its scale within which two values count as one
    is_share: bool = False  # all species that are shares add up to at most 1

    def scale(self, values: Any) -> Any:
        """What an error at each of these values counts against."""
        most = min(self.size, self.departure) or TINY
        if self.least >= most:
            return most
        return np.clip(np.abs(values) / self.gain, self.least or TINY, most)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Between these, a value is more than its width from the ends of the range."""
        return self.low + float(self.width(self.low)), self.high - float(self.width(self.high))

    def shown(self, values: Any) -> Any:
        """What cannot be negative is nearer to the truth with its ripples below 0 cut off."""
        return np.clip(values, 0, 1 if self.is_share else None) if self.low >= 0 else values

    def width(self, values: Any) -> Any:
        return self.grain * self.scale(values) + TINY
