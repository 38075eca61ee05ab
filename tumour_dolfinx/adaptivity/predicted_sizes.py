"""Size a new mesh for the shape that is coming, where it would otherwise soon be too coarse."""

import numpy as np

from ..arrays import TINY, Floats
from ..geometry.curved_surface import CurvedSurface
from ..geometry.facets import mean_at_nodes, side_lengths, volume_shares
from ..meshing.sizing import Sizing, equivalent_radius

_FINEST = 1.5  # times finer than the rule, since a trend holds only so far


def lasting_edges(
    now: CurvedSurface, before: CurvedSurface, spans: float, sizing: Sizing, slack: float
) -> Floats:
    """The longest edge at each node that stays within `slack` of its rule, as the trend from
    `before` to `now` goes on for so many more such `spans`."""
    (radius, bend, edge), (old_radius, old_bend, old_edge) = _sizes(now), _sizes(before)
    new_radius = radius * _trend(radius / old_radius, spans)
    new_bend = bend * _trend(bend / np.maximum(old_bend, TINY), spans)
    rule = sizing.edges(bend, radius)
    lasting = slack * sizing.edges(new_bend, float(new_radius)) / _trend(edge / old_edge, spans)
    return np.clip(lasting, rule / _FINEST, rule)


def _trend(ratio: Floats | float, spans: float) -> Floats:
    """The further factor on a size. It grows in a straight line, and shrinks without reaching 0."""
    return (1 + spans * (1 - 1 / np.maximum(ratio, 1))) * np.minimum(ratio, 1) ** spans


def _sizes(surface: CurvedSurface) -> tuple[float, Floats, Floats]:
    """The radius, and at each node the largest curvature and the mean length of an edge."""
    points, dim = surface.points, surface.points.shape[1]
    corners = surface.facets[:, :dim]
    edges = mean_at_nodes(side_lengths(points, corners).mean(axis=0), surface.facets)
    radius = equivalent_radius(float(volume_shares(points, corners).sum()), dim)
    return radius, surface.bends, edges
