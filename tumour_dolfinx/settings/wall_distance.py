"""How far points lie beyond a wall, whose formula need not be a distance."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Floats, length
from .quantity import Quantity

_NUDGE = 1e-5  # of the length, for the formula's gradient
_WIDE_NUDGE = 1e-2  # likewise, for its curvature
_INSTANT = 1e-7  # of the time so far, for its speed


@dataclass(frozen=True)
class WallDistance:
    """Of the model's "wall" at the time `t`, for a tumour whose radius is about `length`."""

    wall: Quantity
    t: float
    length: float

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The depth of each point in the wall, and the direction in which that rises. It is
        negative in free space, and exact only near the wall. Where the formula is NaN, so is it."""
        shifts, t = _NUDGE * self.length * np.eye(points.shape[-1]), np.array(self.t)
        with np.errstate(all="ignore"):
            rises = [
                self.wall.values(points + s, t) - self.wall.values(points - s, t) for s in shifts
            ]
            gradient = np.stack(rises, axis=-1) / (2 * _NUDGE * self.length)
            slope = length(gradient) + TINY
            depth = np.clip(self.wall.values(points, t) / slope, -self.length, self.length)
            return depth, gradient / slope[..., None]

    def curvature_and_speed(self, points: Floats) -> tuple[Floats, Floats]:
        """H and V of a boundary that rests on the wall near these points."""
        step, curvature = _WIDE_NUDGE * self.length, np.zeros(len(points))
        clear = points - step * self.at(points)[1]  # beyond its middle, a thin wall faces away
        for axis, shift in enumerate(step * np.eye(points.shape[-1])):
            turn = self.at(clear + shift)[1] - self.at(clear - shift)[1]
            curvature += turn[:, axis] / (2 * step)
        if not (self.wall.uses("t") and self.t):
            return curvature, np.zeros(len(points))
        before = replace(self, t=(1 - _INSTANT) * self.t)
        return curvature, (before.at(points)[0] - self.at(points)[0]) / (self.t - before.t)
