"""How far points lie beyond a wall, whose formula need not be a distance."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ..arrays import TINY, Floats, length
from .formula import evaluate, with_functions
from .quantity import Quantity

_NUDGE = 1e-5  # of the length, for the formula's gradient
_WIDE_NUDGE = 1e-2  # likewise, for its curvature
_EDGES = {"min": -1, "max": 1}
_INSTANT = 1e-7  # of the time so far, for its speed


@dataclass(frozen=True)
class WallDistance:
    """Of the model's "wall" at the time `t`, for a tumour whose radius is about `length`."""

    wall: Quantity
    t: float
    length: float
    fillet: float = 0.0  # about the radius to which the edges of a `min` or a `max` are rounded

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The depth of each point in the wall, and the direction in which that rises. It is
        negative in free space, and exact only near the wall. Where the formula is NaN, so is it."""
        values, gradient = self._with_gradient(points)
        with np.errstate(all="ignore"):
            slope = length(gradient) + TINY
            return np.clip(values / slope, -self.length, self.length), gradient / slope[..., None]

    def in_groups(self, points: Floats) -> Floats:
        """Depths that vary no more than the formula does, within each group of nearby points."""
        values, gradient = self._with_gradient(points)
        return values / (length(gradient).max(axis=-1, keepdims=True) + TINY)

    def _with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        dim, nudge = points.shape[-1], _NUDGE * self.length
        stencil = points[..., None, :] + nudge * np.vstack(
            [np.zeros(dim), np.eye(dim), -np.eye(dim)]
        )
        fillets = {
            name: partial(_rounded, side, self.fillet / nudge) for name, side in _EDGES.items()
        }
        program = with_functions(self.wall.formula.program, fillets if self.fillet else {})
        values = evaluate(program, self.wall.named(stencil, self.t))
        values = np.broadcast_to(values, stencil.shape[:-1])
        with np.errstate(all="ignore"):
            return values[..., 0], _differences(values) / nudge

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


def _differences(values: Floats) -> Floats:
    """The central ones along each axis, from the values on a stencil."""
    ahead, behind = np.split(values[..., 1:], 2, axis=-1)
    return (ahead - behind) / 2


def _rounded(side: int, nudges: float, *terms: Any) -> Any:
    """The least or the greatest of the terms, with a parabola where two are about to cross."""

    def joined(a: Any, b: Any) -> Any:
        sharp = side * np.maximum(side * a, side * b)
        if not np.ndim(a - b):
            return sharp
        width = nudges * length(_differences(a - b))[..., None] + TINY
        return sharp + side * np.maximum(width - np.abs(a - b), 0) ** 2 / (4 * width)

    return reduce(joined, terms)
