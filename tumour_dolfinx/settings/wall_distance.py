"""How far points lie beyond a wall, whose formula need not be a distance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Floats, length
from .quantity import Quantity

_NUDGE = 1e-5  # of the length, for the formula's gradient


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
