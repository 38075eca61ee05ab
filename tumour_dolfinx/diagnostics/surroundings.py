"""Measure how a level meets its surroundings."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import extremes
from ..settings.model import Model
from ..subproblems.contact import Contact
from ..subproblems.surroundings import Surroundings

_REACH = 12  # layers; further from the wall its pressure is too small to count
_FAINT = 0.02  # of the usual pressure: a patch that would bear less is hardly in contact
_MOST_SHARE = 2  # the discrete pressure overshoots at the edge of a contact


@dataclass(frozen=True)
class WallMeasures:
    contact_area: float
    force: float
    depth: float  # of the deepest point
    layer: float  # as in `Contact`
    room: float  # the mean gap between the boundary and the wall
    gaps: Floats  # the least one of each of this rank's facets

    @property
    def is_touched(self) -> bool:
        return self.depth > -_REACH * self.layer


def measure_wall(
    domain: Domain, model: Model, level: Level, surroundings: Surroundings, contact: Contact
) -> WallMeasures:
    """The pressure fades over a few layers, and so over a wide strip beside the contact. So each
    point counts by its share of the pressure that it would bear if it lay on the wall.
    Collective."""
    layers, pressure = contact.depth / contact.layer, contact.pressure()
    pressure *= (is_near := layers > -_REACH)
    inside = domain.boundary.at_data_points(level.pressure[domain.trace])
    resting: Floats = inside - surroundings.outside(np.zeros_like(inside))
    curvature, speed = contact.wall.curvature_and_speed(contact.points[is_near])
    resting[is_near] -= (model.beta * curvature + surroundings.drag[is_near] * speed) / model.alpha
    shares = np.minimum(pressure / np.fmax(resting, _FAINT * contact.usual), _MOST_SHARE)
    return WallMeasures(
        contact_area=min(surroundings.integral(shares), surroundings.area),
        force=surroundings.integral(pressure),
        depth=extremes(domain.comm, contact.depth)[1],
        layer=contact.layer,
        room=surroundings.mean(gaps := np.maximum(-contact.depth, 0)),
        gaps=gaps.min(axis=1),
    )
