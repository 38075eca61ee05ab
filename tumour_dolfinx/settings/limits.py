"""What is known of a species' values: the range that its formulas allow, and the sizes that matter.

A level is a barrier if no formula drives the species across it. By the maximum principle, a species
that starts on one side of a barrier stays there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import TINY, Floats, Mask

_RUNGS = 33  # levels that are tried at once
_NARROWINGS = 8  # each by the number of rungs, which together reach about the last digit
_FALLING = np.r_[np.linspace(0.9, 0.1, 9), np.geomspace(0.03, 1e-12, 22)]
_RISING = np.r_[np.linspace(1.1, 2, 10), np.geomspace(3, 1e12, 24)]


@dataclass(frozen=True)
class Limits:
    low: float = -math.inf
    high: float = math.inf
    size: float = 0.0  # against which errors count, where the species is large
    least: float = math.inf  # against which they count where it is smallest
    gain: float = 1.0  # the relative effect of a relative error in the values between
    grain: float = 0.0  # the share of its scale within which two values count as one

    def scale(self, values: Any) -> Any:
        """What an error at each of these values counts against."""
        if self.least >= self.size:
            return self.size or TINY
        return np.clip(np.abs(values) / self.gain, self.least or TINY, self.size)

    def width(self, values: Any) -> Any:
        return self.grain * self.scale(values) + TINY


def barrier_below(
    holds: Callable[[Floats], Mask], start: float, size: float, is_sharp: bool
) -> float:
    """A barrier at or a little below `start`, or -inf. `holds` says which levels are barriers.

    Where the formulas jump (`is_sharp`), the species may rest on the jump, so that is found exactly.
    """
    if start == -math.inf or holds(np.array([start]))[0]:
        return start
    negative = -(size or 1.0) * np.r_[_FALLING[::-1], 1, _RISING]
    # A formula such as c*log(c) has a value just above 0, but none at 0.
    levels = np.r_[start * _FALLING, 0, TINY, negative] if start > 0 else start + negative
    if not (found := holds(levels)).any():
        return -math.inf
    first = int(found.argmax())
    barrier, above = levels[first], levels[first - 1] if first else start
    for _ in range(_NARROWINGS if is_sharp and barrier else 0):
        levels = np.linspace(above, barrier, _RUNGS)
        first = 1 + int(np.append(holds(levels[1:-1]), True).argmax())
        barrier, above = levels[first], levels[first - 1]
    return float(barrier)
