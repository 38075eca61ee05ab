"""What the source's detail asks of the mesh."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask
from ..meshing.curved_surface import CurvedSurface
from ..meshing.detail import integrate, longest_edges, lost_speeds
from ..settings.model import Model

_MOMENTS = 5


def edges_for_source(
    surface: CurvedSurface,
    velocity: Floats,
    model: Model,
    times: tuple[float, float],
    tolerance: float,
    depth: float,
) -> Floats:
    """The longest edge at each of the surface's points that serves between the two `times`.

    `depth` is the volume over the area. The mesh may lose the tolerance in each unit of time.
    """
    size = float(np.sqrt(np.mean(_finite(model.source(surface.points, times[0])) ** 2)))
    details = []
    for t in np.linspace(*times, _MOMENTS):

        def survey(points: Floats, t: float = t) -> tuple[Floats, Mask]:
            values, hidden = model.survey(points, t)
            return _finite(values), hidden

        nodes = (surface.points + (t - times[0]) * velocity)[surface.facets]
        details.append(integrate(survey, nodes, surface.degree, tolerance, size))
    mean = replace(details[0], squares=np.mean([detail.squares for detail in details], axis=0))
    wanted = longest_edges(mean, lost_speeds(mean, model, size), tolerance * depth, surface.degree)
    edges = np.full(len(surface.points), np.inf)
    np.minimum.at(edges, surface.facets, wanted[:, None])
    return edges


def _finite(values: Floats) -> Floats:
    """The run may never get there. If it does, the step reports it."""
    return np.nan_to_num(values, posinf=0, neginf=0)
