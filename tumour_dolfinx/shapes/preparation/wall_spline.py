"""The signed distance to a smoothed shape, as a cubic spline on a grid. It needs no mesh."""

import numpy as np
from scipy import ndimage

from ...arrays import Floats, dot, length
from ...settings.placed import WALL_RIM
from ..raster import filled
from .smooth_surface import SmoothSurface
from .smoothing import MOST_NODES

_BAND = 4  # nodes from the wall, within which the distance is exact
_MARGIN = _BAND + WALL_RIM + 1


def distance_spline(surface: SmoothSurface) -> tuple[np.ndarray, Floats, float]:
    """Its coefficients, in grid spacings. Also the first node, and that spacing."""
    points, facets = surface.triangulation()
    extent, spacing = np.ptp(points, axis=0), surface.spacing
    while np.prod(extent / spacing + 2 * _MARGIN + 2) > MOST_NODES:
        spacing *= 1.05
    shape = tuple(int(n) + 2 * _MARGIN + 2 for n in extent / spacing)
    origin = points.min(axis=0) - _MARGIN * spacing
    inside = filled((points[facets] - origin) / spacing, shape)
    rim = ndimage.binary_dilation(inside) ^ ndimage.binary_erosion(inside)
    steps, nearest = ndimage.distance_transform_edt(~rim, return_indices=True)

    band = steps < _BAND
    nodes = np.argwhere(band)
    found = surface.nearest(origin + spacing * nodes)
    feet = (found.position - origin) / spacing
    numbers = np.zeros(shape, dtype=np.int32)
    numbers[band] = np.arange(len(nodes))

    # A node farther off takes the tangent plane at the foot of the nearest node on the rim.
    distance, heights = np.empty(shape), dot(feet, found.normal)
    across = np.moveaxis(np.indices(shape[1:], float), 0, -1)
    for index, own in enumerate(np.moveaxis(nearest, 1, 0)):
        normals = found.normal[foot := numbers[*own]]
        plane = np.abs(index * normals[..., 0] + dot(across, normals[..., 1:]) - heights[foot])
        distance[index] = np.clip(plane, steps[index] - 1, steps[index] + 1)
    distance[band] = length(nodes - feet)
    distance[inside] *= -1
    # The flat facets lie a little off the surface, and may put a node on the wrong side of it.
    signed = dot(nodes - feet, found.normal)
    distance[band] = np.where(np.abs(distance[band]) < 1, signed, distance[band])
    return ndimage.spline_filter(distance, 3, np.float32), origin, spacing
