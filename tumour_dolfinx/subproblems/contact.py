"""A rigid wall, as a pressure that rises by a factor of e over each thin layer of depth.

That law is smooth, so steps of high order pass the edge of a contact. It bears the pressure of
surface tension at no depth, and a thousand times as much at 7 layers.
"""

import math

import numpy as np

from ..arrays import Floats, dot, unit
from ..domain.domain import Domain
from ..errors import ModelFails
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.wall_distance import WallDistance
from .source import finite

_LAYER = 7.5e-4  # of the radius of a ball of equal depth, at the default tolerance or a looser one
_FILLET = 12  # layers. No mesh could follow the kink that a sharp edge leaves in the tumour
_DEEPEST = 12  # layers; beyond them the pressure rises in a straight line
_FARTHEST = 200  # layers, at which it is nothing but still a float
_YIELD = 0.1  # the stiffness of a patch of the free boundary, over that of the wall at no depth


class Contact:
    """At the boundary's quadrature points of a level. A shift is along the normal, from there.

    Making one is collective. `size` is the volume over the area, and `before` the position that
    the boundary comes from.
    """

    def __init__(
        self,
        domain: Domain,
        model: Model,
        level: Level,
        size: float,
        tolerance: float,
        before: Floats | None = None,
    ) -> None:
        self.layer = _LAYER * domain.dim * size * min(math.sqrt(tolerance / Numerics.tolerance), 1)
        self.usual = model.beta / (model.alpha * size)  # the pressure at no depth
        self.wall = WallDistance(
            model.quantities["wall"], level.t, domain.dim * size, _FILLET * self.layer
        )
        self._comm, at_points = domain.comm, domain.boundary.rows_at_data_points
        self.points = at_points(level.position[domain.trace])
        if before is None:
            self.depth, self.direction = self._distance(self.points)
            self._known = self.depth
        else:
            self._follow(at_points(before[domain.trace]))
        normal = unit(at_points(level.normal))
        self.facing = np.maximum(dot(normal, self.direction), 0)

    def _distance(self, points: Floats) -> tuple[Floats, Floats]:
        def checked() -> tuple[Floats, Floats]:
            depth, direction = self.wall.at(points)
            if (is_flat := (depth == 0) & ~direction.any(axis=-1)).any():
                reason = "model.wall is flat and 0 there. It must be negative in free space."
                raise ModelFails("diverged", reason, place=points[is_flat][0].tolist())
            return finite(self.wall.wall, depth, points, self.wall.t), direction

        return on_all(self._comm, checked)

    def _follow(self, start: Floats) -> None:
        """An extrapolated point may lie beyond a thin wall. So the wall is looked at where the
        point would have met it."""
        depth, direction = self._distance(start)
        self._known = np.maximum(depth, 0)
        excess = np.maximum(depth + dot(self.points - start, direction) - self._known, 0)
        back = excess[..., None] * direction
        depth, self.direction = self._distance(self.points - back)
        self.depth = depth + dot(back, self.direction)

    def first_pivot(self, shift: Floats) -> Floats:
        """A pivot is the depth, in layers, at which Newton's method draws its tangent."""
        return np.minimum(self.depth + self.facing * shift, self._known) / self.layer

    def tangent(self, pivot: Floats) -> tuple[Floats, Floats]:
        """The pressure at no shift, and its slope."""
        pivot = np.clip(pivot, -_FARTHEST, _DEEPEST)
        pressure = self.usual * np.exp(pivot)
        return pressure * (1 + self.depth / self.layer - pivot), pressure * self.facing / self.layer

    def pressure(self) -> Floats:
        return self.tangent(self.depth / self.layer)[0]

    def next_pivot(self, pivot: Floats, shift: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        """After a solve with the tangent at `pivot`, which gave this `shift`. Also how far each
        point still is from its place.

        Plain Newton would overshoot on so steep a law. Here each point moves to where the law meets
        the response of the rest of the tumour, which has about this `stiffness`.
        """
        from scipy.special import wrightomega

        intercept, slope = self.tangent(pivot)
        borne = (intercept + slope * shift) / self.usual
        depth = (self.depth + self.facing * shift) / self.layer
        stiffness = stiffness * self.layer / self.usual + _YIELD
        reach = depth + borne / stiffness
        omega = wrightomega(reach - np.log(stiffness))
        # The two are equal, and each loses its digits where the other keeps them.
        found = np.where(omega > 1, np.log(stiffness * np.maximum(omega, 1)), reach - omega)
        is_straight = np.minimum(pivot, found) >= _DEEPEST
        return found, np.where(is_straight, 0, np.abs(found - depth) * self.layer)
