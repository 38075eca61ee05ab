"""Distances between surfaces of flat facets."""

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Floats, chunks, dot, length
from ...geometry.curved_mesh import area_vectors

_MOST_PROBES, _LOT = 3000, 100
_NEAREST = 8  # facets, among which the nearest point is sought
_ACROSS = {2: 4000, 3: 80}  # facets, at the least


def bisected(corners: Floats, longest: float) -> Floats:
    """Halve facets (facet, corner, coordinate) until no edge exceeds `longest`."""
    count, done = corners.shape[1], []
    while len(corners):
        sides = length(corners - np.roll(corners, -1, axis=1))
        short = sides.max(axis=1) <= longest
        done.append(corners[short])
        start = sides[~short].argmax(axis=1)[:, None] if count == 3 else np.zeros((1, 1), int)
        order = (start + np.arange(count)) % count
        first = np.take_along_axis(corners[~short], order[..., None], axis=1)
        second = first.copy()
        first[:, 1] = second[:, 0] = first[:, :2].mean(axis=1)
        corners = np.concatenate([first, second])
    return np.concatenate(done)


def normals_of(corners: Floats) -> Floats:
    """Their lengths are in proportion to the facets' areas."""
    return area_vectors(np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0))


def depths(points: Floats, corners: Floats) -> Floats:
    """The distances to a closed surface of small outward facets. They are positive within it."""
    tree = KDTree(corners.mean(axis=1), balanced_tree=False, compact_nodes=False)
    found = np.empty(len(points))
    for lot in chunks(len(points), _MOST_PROBES):
        some = points[lot]
        near = tree.query(some, k=range(1, 1 + min(_NEAREST, len(corners))))[1]
        distances = distance_to_facet(some[:, None], corners[near])
        facets = corners[near[np.arange(len(near)), distances.argmin(axis=1)]]
        found[lot] = np.sign(dot(facets[:, 0] - some, normals_of(facets))) * distances.min(axis=1)
    return found


def largest_distance(first: Floats, second: Floats) -> float:
    """The Hausdorff distance between two surfaces, each as the corners of small facets."""
    return max(_farthest(first, second), _farthest(second, first))


def distances_from(corners: Floats, others: Floats) -> tuple[float, float, float]:
    """Of the distance to another surface: its integral, the area, and its largest value."""
    # The nearest facet is sought among those with the nearest middles, so all must be small.
    corners, others = (
        bisected(own, float(length(np.ptp(own, axis=(0, 1)))) / _ACROSS[own.shape[1]])
        for own in (corners, others)
    )
    tree = KDTree(others.mean(axis=1), leafsize=64, balanced_tree=False)

    def distances(points: Floats, count: int) -> Floats:
        lots = np.array_split(points, 1 + len(points) // _MOST_PROBES)
        near = [(x, tree.query(x, k=range(1, 1 + min(count, len(others))))[1]) for x in lots]
        return np.concatenate(
            [distance_to_facet(x[:, None], others[i]).min(axis=1) for x, i in near]
        )

    areas = length(normals_of(corners)) / (corners.shape[1] - 1)
    middles = distances(corners.mean(axis=1), 4)
    worst = corners[np.argsort(middles)[-_MOST_PROBES // 3 :]].reshape(-1, corners.shape[2])
    return float(areas @ middles), float(areas.sum()), float(distances(worst, 24).max())


def _farthest(corners: Floats, others: Floats) -> float:
    tree = KDTree(others.mean(axis=1), balanced_tree=False, compact_nodes=False)
    points = corners[np.arange(len(corners)), np.arange(len(corners)) % corners.shape[1]]
    # The nearest facet bounds the distance from above. The worst points get a closer look.
    bound = distance_to_facet(points, others[tree.query(points, eps=0.2)[1]])
    worst, farthest = np.argsort(bound)[::-1][:_MOST_PROBES], 0.0
    for lot in chunks(len(worst), _LOT):
        if bound[worst[lot.start]] <= farthest:
            break
        probes = points[worst[lot]]
        near = tree.query(probes, k=min(24, len(others)))[1]
        distances = distance_to_facet(probes[:, None], others[near]).min(axis=1)
        farthest = max(farthest, float(distances.max()))
    return farthest


def distance_to_facet(points: Floats, corners: Floats) -> Floats:
    offsets, sides = points[..., None, :] - corners, np.roll(corners, -1, axis=-2) - corners
    along = np.clip(dot(offsets, sides) / np.maximum(dot(sides, sides), 1e-300), 0, 1)
    distance = length(offsets - along[..., None] * sides).min(axis=-1)
    if points.shape[-1] == 2:
        return distance
    normal = np.cross(sides[..., 0, :], sides[..., 1, :])
    above = (dot(np.cross(sides, offsets), normal[..., None, :]) > 0).all(axis=-1)
    height = np.abs(dot(offsets[..., 0, :], normal)) / np.maximum(length(normal), 1e-300)
    return np.where(above, height, distance)
