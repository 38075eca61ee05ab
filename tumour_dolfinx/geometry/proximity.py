"""Where two sheets of a boundary face each other, across a gap or across a thin part."""

from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from ..arrays import Floats, Ints, dot, length, unit

OPPOSITE = -0.98  # the cosine between two normals that face each other squarely
_OPPOSED = -0.64  # cos 130°: a group's normals lie within 36° of its direction


@dataclass(frozen=True)
class Facing:
    """Pairs of points with roughly opposite normals."""

    here: Ints
    there: Ints
    gap: Floats  # positive across the outside, negative across the inside


def facing_points(
    points: Floats,
    normals: Floats,
    spacing: Floats,
    others: Floats,
    other_normals: Floats,
    reach: float,
) -> Facing:
    """Pair each of `points` with the nearest of `others` that faces it, if within `reach`."""
    there = _nearest_opponents(points, normals, others, other_normals, reach)
    # Round a thin neck or a tiny part, that is only a chord. There, ask for an opposite normal:
    # near in place and opposite in normal is near in one space of twice the dimension.
    close = reach / 6
    askew = (there >= 0) & (dot(normals, other_normals[there]) > OPPOSITE)
    chords = np.flatnonzero(askew & (length(others[there] - points) < close))
    if len(chords):
        queries = np.hstack([points, -close * normals])[chords]
        better = _nearest(np.hstack([others, close * other_normals]), queries, 1.2 * close)
        there[chords] = np.where(better >= 0, better, there[chords])
    here = np.flatnonzero(there >= 0)
    there = there[here]
    offset = others[there] - points[here]
    across = unit(normals[here] - other_normals[there])
    gap = dot(offset, across)
    # Up to one spacing, a sideways offset is only that of the samples.
    sideways = np.maximum(length(offset - gap[:, None] * across) - spacing[here], 0)
    return Facing(here, there, np.copysign(np.hypot(gap, sideways), gap))


def pairs_within(centres: Floats, radii: Floats, points: Floats) -> tuple[Ints, Ints]:
    """The indices of a ball and of a point, for every point in every ball."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    found = tree.query_ball_point(centres, radii, return_sorted=False)
    balls = np.repeat(np.arange(len(centres)), list(map(len, found)))
    return balls, np.fromiter(chain.from_iterable(found), np.int64, len(balls))


def _nearest_opponents(
    points: Floats, normals: Floats, others: Floats, other_normals: Floats, reach: float
) -> Ints:
    """Points are grouped by the direction of their normal, and each group has its own opponents."""
    directions = _directions(points.shape[1])
    groups, there = (normals @ directions.T).argmax(axis=1), np.full(len(points), -1)
    for group, direction in enumerate(directions):
        members = np.flatnonzero(groups == group)
        opponents = np.flatnonzero(other_normals @ direction < _OPPOSED)
        if len(members) and len(opponents):
            found = _nearest(others[opponents], points[members], reach)
            there[members] = np.append(opponents, -1)[found]
    return there


def _nearest(among: Floats, points: Floats, reach: float) -> Ints:
    """The index of the nearest, or −1 if none is within reach."""
    from scipy.spatial import KDTree

    tree = KDTree(among, leafsize=32, balanced_tree=False)
    found = tree.query(points, distance_upper_bound=reach)[1]
    return np.where(found < len(among), found, -1)


def _directions(dim: int) -> Floats:
    """Towards the faces and the corners of a cube."""
    corners = np.array(list(product((-1.0, 1.0), repeat=dim)))
    return np.vstack([np.eye(dim), -np.eye(dim), unit(corners)])
