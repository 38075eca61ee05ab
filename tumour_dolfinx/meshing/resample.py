"""New flat facets of given sizes on a closed surface."""

import numpy as np

from ..arrays import Floats, Ints, compacted, length, stacked
from ..errors import MeshingError
from ..geometry.facets import loops, part_labels, side_lengths
from .sizing import Sizing

_GRADATION, _STEEPEST = 0.25, 0.45  # how fast the edge length may change along the surface
_USUAL_ANGLE = 0.28  # of the default tolerance
_FEWEST_SEGMENTS = 8
_COARSEST_START = 4  # times the wanted edge


def resample(
    points: Floats,
    facets: Ints,
    edges: Floats,
    start: Ints | None = None,
    slope: float = _GRADATION,
) -> tuple[Floats, Ints]:
    """Facets with about the edge length that `edges` asks for at each of `points`.

    `start` holds fewer and larger triangles on the same points. Mmg is three times as quick on
    those, which are used unless they would pass over a dip in `edges`.
    """
    edges = graded(points, facets, edges, slope)
    if points.shape[1] == 2:
        return _resample_curves(points, facets, edges)
    if start is not None:
        sides = side_lengths(points, start).mean(axis=0)
        if (sides < _COARSEST_START * edges[start].min(axis=1)).all():
            facets = start[:, :3]
    # Mmg has one bound on how far it may stray, and that of a large part would ruin a small one.
    labels, pieces = part_labels(facets), []
    for part in range(labels.max() + 1):
        used, own = compacted(facets[labels == part])
        pieces.append(_resample_triangles(points[used], own, edges[used]))
    return stacked(pieces)


def gradation(sizing: Sizing, dim: int) -> float:
    """Most facets of a creased surface lie where the edges lengthen away from a crease. A loose
    tolerance saves on those only if that slope rises with the edges."""
    if dim == 2 or not sizing.growth:
        return _GRADATION
    return float(np.clip(_GRADATION * sizing.angle / _USUAL_ANGLE, _GRADATION, _STEEPEST))


def graded(points: Floats, facets: Ints, edges: Floats, slope: float) -> Floats:
    """Shorten `edges` until they vary slowly."""
    a, b = facets.ravel(), np.roll(facets, 1, axis=1).ravel()
    slack = slope * length(points.take(a, axis=0) - points.take(b, axis=0))
    edges = edges.copy()
    while (too_long := edges[a] > 1.0001 * (edges[b] + slack)).any():
        np.minimum.at(edges, a[too_long], (edges[b] + slack)[too_long])
    return edges


def _resample_curves(points: Floats, segments: Ints, edges: Floats) -> tuple[Floats, Ints]:
    pieces = []
    for loop in loops(segments):
        closed = np.append(loop, loop[0])
        density = 1 / edges[closed]
        shares = length(np.diff(points[closed], axis=0)) * (density[1:] + density[:-1]) / 2
        progress = np.append(0, np.cumsum(shares))
        count = max(int(np.ceil(progress[-1])), _FEWEST_SEGMENTS)
        marks = np.linspace(0, progress[-1], count, endpoint=False)
        corners = np.column_stack([np.interp(marks, progress, c) for c in points[closed].T])
        vertices = np.arange(count)
        pieces.append((corners, np.column_stack([vertices, np.roll(vertices, -1)])))
    return stacked(pieces)


def _resample_triangles(points: Floats, triangles: Ints, edges: Floats) -> tuple[Floats, Ints]:
    from mmgpy._mmgpy import MmgMeshS

    surface = MmgMeshS(np.ascontiguousarray(points), triangles.astype(np.int32))
    surface["metric"] = edges[:, None].astype(float)
    # The sizes already resolve the curvature: no ridges, and no refinement of Mmg's own.
    report = surface.remesh(angle=0, hausd=0.2 * float(edges.max()), hgrad=1.5, verbose=-1)
    if report["return_code"] != 0:
        raise MeshingError("Mmg could not remesh the boundary")
    return surface.get_vertices(), surface.get_triangles().astype(np.int64)
