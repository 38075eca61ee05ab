"""The point at which a 3D body is cut open."""

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.curved_mesh import CurvedMesh, boundary_quadrature
from ..geometry.facets import part_labels

X, Y, Z = range(3)


def middle_of(mesh: CurvedMesh) -> Floats:
    """The centroid. If the cut through it misses the largest cavity, then that one's, and if it
    misses the body, the largest part's, or else the nearest cell's."""
    middle, shells = _centroid(mesh, mesh.facets), part_labels(mesh.facets)
    volumes = np.bincount(shells, mesh.volume_shares())
    if volumes.min() < 0:
        wall = mesh.facets[shells == volumes.argmin()]
        offsets = mesh.points[wall.ravel()] - middle
        low, high = np.quantile(offsets, [0.2, 0.8], axis=0)
        if not (low[Y] < 0 < high[Y] and high[X] > 0):
            return _centroid(mesh, wall)
    corners = mesh.points[mesh.cells[:, :4]]
    if _is_cut(corners, middle):
        return middle
    if _is_cut(corners, largest := _centroid(mesh, mesh.facets[shells == volumes.argmax()])):
        return largest
    centres = corners.mean(axis=1)
    return centres[np.abs(centres[:, Y] - middle[Y]).argmin()]


def _is_cut(corners: Floats, point: Floats) -> bool:
    heights = corners[..., Y] - point[Y]
    return bool(((heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)).any())


def _centroid(mesh: CurvedMesh, facets: Ints) -> Floats:
    origin = mesh.points[facets[0, 0]]
    x, normal = boundary_quadrature(mesh.points - origin, facets, mesh.degree)
    return origin + (x**2 * normal).sum(axis=(0, 1)) / (2 * x * normal).sum(axis=(0, 1))
