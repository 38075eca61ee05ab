"""Whether a closed boundary wraps some place twice, as it does once it has run into itself."""

import numpy as np

from ..arrays import Floats, dot, length, unit
from .curved_mesh import area_vectors
from .gaps import shadow_coordinates
from .proximity import pairs_within

_DEPTH = 0.1  # of a facet's extent: a flat facet may cut that far into a sheet that it only faces


def overlapped_place(corners: Floats, normals: Floats) -> Floats | None:
    """A place that is inside twice over, if there is one. It takes a fair part of a facet to show.

    `corners` (facet, corner, coordinate) come in any order, and `normals` point out.
    """
    dim, centres = corners.shape[-1], corners.mean(axis=1)
    extents = length(corners - centres[:, None]).max(axis=1)
    probes = centres - _DEPTH * extents[:, None] * normals
    # Count the ways out, less the ways in, along a ray that no symmetric mesh has an edge on.
    frame = np.linalg.svd(unit(np.sqrt([[2.0, 3.0, 7.0][:dim]])))[2]
    ray, screen = frame[0], frame[1:].T
    facet, probe = pairs_within(centres @ screen, extents, probes @ screen)
    tangents = corners[:, 1:] - corners[:, :1]
    areas = area_vectors(tangents.transpose(1, 0, 2))
    areas *= np.sign(dot(areas, normals))[:, None]
    offset = probes[probe] - corners[facet, 0]
    local = shadow_coordinates(offset, tangents[facet], ray)
    way = np.sign(areas @ ray)[facet]
    met = (local.min(axis=1) >= 0) & (local.sum(axis=1) <= 1)
    met &= way * dot(offset, areas[facet]) < 0
    buried = probes[np.bincount(probe[met], way[met], len(probes)) > 1]
    if not len(buried):
        return None
    return buried[length(buried - buried.mean(axis=0)).argmin()]
