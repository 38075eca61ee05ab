"""Closed surfaces of flat facets: segments in the plane, triangles in space."""

import numpy as np

from ..arrays import Floats, Ints, dot, length, unit
from ..errors import MeshingError
from .curved_mesh import area_vectors


def facet_areas(points: Floats, facets: Ints) -> Floats:
    """Outer normals, each as long as its facet's area."""
    tangents = points[facets[:, 1:].T] - points[facets[:, 0]]
    return area_vectors(tangents) / len(tangents)


def volume_shares(points: Floats, facets: Ints) -> Floats:
    """Terms that sum to the enclosed volume over each closed part."""
    reach = points[facets[:, 0]] - points.mean(axis=0)
    return dot(reach, facet_areas(points, facets)) / points.shape[1]


def sum_at_nodes(values: Floats, facets: Ints, count: int) -> Floats:
    """For each node, the sum of `values` over the facets that hold it."""
    columns = values[None] if values.ndim == 1 else values.T
    sums = [np.bincount(facets.T.ravel(), np.tile(one, facets.shape[1]), count) for one in columns]
    return np.column_stack(sums).astype(float).reshape(count, *values.shape[1:])


def mean_at_nodes(values: Floats, facets: Ints) -> Floats:
    """Over the facets round each node, of a value for each facet or for each of its nodes."""
    each = np.broadcast_to(values.reshape(len(facets), -1), facets.shape)
    return np.bincount(facets.ravel(), each.ravel()) / np.bincount(facets.ravel())


def side_lengths(points: Floats, facets: Ints) -> Floats:
    """By side and facet. Only the vertices count, so the facets may be curved."""
    corners = points.take(facets[:, : points.shape[1]].T, axis=0)
    return length(corners - corners.take(range(-1, len(corners) - 1), axis=0))


def snapped(points: Floats, facets: Ints) -> Floats:
    """The points, rounded to a small share of their shortest edge.

    A mesher turns the least noise into another mesh. Rounding its input nearly always gives a run
    the same meshes on any number of ranks, and after a resume.
    """
    shortest = np.full(len(points), np.inf)
    corners = points.take(facets.T, axis=0)
    sides = length(corners - np.roll(corners, 1, axis=0)).min(axis=0)
    if not sides.all():
        raise MeshingError("two neighbouring points coincide")
    np.minimum.at(shortest, facets.ravel(), sides.repeat(facets.shape[1]))
    shortest[np.isinf(shortest)] = 1.0  # a point that no facet holds
    grid = 2.0 ** np.floor(np.log2(shortest / 50))[:, None]
    return np.round(points / grid) * grid + 0.0


def vertex_normals(points: Floats, facets: Ints) -> Floats:
    return unit(sum_at_nodes(facet_areas(points, facets), facets, len(points)))


def part_labels(facets: Ints) -> Ints:
    """The connected part of each facet."""
    labels = np.arange(facets.max() + 1)
    while True:
        least = labels[facets].min(axis=1)
        if (labels[facets] == least[:, None]).all():
            return np.unique(least, return_inverse=True)[1]
        np.minimum.at(labels, labels[facets], least[:, None])
        labels = labels[labels[labels]]


def node_labels(simplices: Ints, labels: Ints) -> Ints:
    """The label of each node, from those of the cells or facets that hold it."""
    found = np.zeros(simplices.max() + 1, dtype=np.int64)
    found[simplices] = labels[:, None]
    return found


def encloses(points: Floats, facets: Ints, place: Floats) -> bool:
    """Whether a closed surface winds round `place`."""
    rays = unit(points[facets] - place)
    a, b, c = rays[:, 0], rays[:, 1], rays[:, -1]
    cosines = dot(a, b) if len(place) == 2 else 1 + dot(a, b) + dot(b, c) + dot(c, a)
    return bool(abs(np.arctan2(np.linalg.det(rays), cosines).sum()) > np.pi)


def loops(segments: Ints) -> list[Ints]:
    """The vertices of each closed curve, in order."""
    following = dict(segments.tolist())
    found = []
    while following:
        loop = [next(iter(following))]
        while (vertex := following.pop(loop[-1])) != loop[0]:
            loop.append(vertex)
        found.append(np.array(loop))
    return found
