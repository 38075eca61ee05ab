"""Smooth one body while keeping its volume, and choose how much."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, dot, label_rows, length, unit
from ...geometry.facets import facet_areas, sum_at_nodes, volume_shares
from .blur import NODES_PER_WIDTH, Grid, blurred
from .bodies import Body
from .contour import contour
from .distance import bisected, largest_distance
from .spline import SplineLevelSet

MOST_NODES = 8_000_000
_SHARPEST = 2.0  # curvature times width: a sharper rim, neck or tunnel is blurred again
_COSTLY = 30  # about 50,000 unknowns in space, and less smoothing can double that
_AGAIN, _MOST_ROUNDS = 0.8, 8
_GENTLE = np.cos(np.radians(25))  # between neighbouring facets of a surface that is smooth already


@dataclass(frozen=True)
class Smoothed:
    source: Body
    level_set: SplineLevelSet
    body: Body  # facets with their vertices on the level set, and the level set's own volume
    normals: Floats
    width: float
    moved: float
    is_sharp: bool
    cost: float  # of meshing it, as a multiple of a ball's

    @property
    def lost_a_limb(self) -> bool:
        """Whether more went than steps and corners: a thin limb, or a deep cleft."""
        return self.moved > max(0.4 * self.source.girth, 1.5 * (self.source.voxel or 0))


def smooth(source: Body, width: float | None, most_tried: int = MOST_NODES) -> Smoothed | None:
    """Smooth over `width`, or else as much as keeps the body within a voxel or an edge. That search
    goes on only to grids of `most_tried` nodes."""
    least = least_width(source)
    if width is not None:
        return _smooth(source, max(min(width, source.girth), least))
    widest, allowed = _default_width(source)
    least = max(least, min(widest, least_width(source, most_tried)))
    tried: list[Smoothed] = []
    for rung, width in enumerate(dict.fromkeys(np.maximum(widest * 0.7 ** np.arange(5), least))):
        if found := _smooth(source, float(width)):
            if _is_whole(found) and found.moved <= allowed:
                return found
            tried.append(found)
        if found and source.dim == 3 and found.cost > _COSTLY:
            break
        # Go on to narrow widths only to save a limb or a neck.
        if rung >= 2 and any(_is_whole(s) and not s.lost_a_limb for s in tried):
            break
    # Less smoothing makes a dearer run, so it has to buy a clearly closer fit.
    tried = [s for s in tried if _is_whole(s)] or [s for s in tried if not s.is_sharp] or tried
    return next((s for s in tried if s.moved <= 1.5 * min(t.moved for t in tried)), None)


def least_width(source: Body, most: int = MOST_NODES) -> float:
    """The width below which the grid would be too large."""
    extent = np.ptp(source.points, axis=0)
    width = extent.max() / 1e4
    while np.prod(NODES_PER_WIDTH[source.dim] * (extent / width + 7)) > most:
        width *= 1.05
    return float(width)


def _is_whole(found: Smoothed) -> bool:
    """Specks and handles may go, but no neck may break and no thin plate get a hole."""
    (parts, cavities, genus), after = found.source.topology, found.body.topology
    return not found.is_sharp and after[0] <= parts and after[1] == cavities and after[2] <= genus


def _default_width(source: Body) -> tuple[float, float]:
    """The width to try first, and how far the surface may move."""
    girth = source.girth
    # Steps of height h, blurred over sqrt(h r) / 2, leave ripples no more curved than a ball of
    # radius r.
    if source.voxel is not None:
        return min(np.sqrt(source.voxel * girth) / 2, girth / 2), 0.9 * source.voxel
    corners = source.points[source.facets]
    edge = float(np.median(length(corners - np.roll(corners, 1, axis=1))))
    plane = 0.5 if source.dim == 2 else 1  # fine detail is cheap in the plane
    if _is_gentle(source):
        width = float(np.clip(0.7 * edge, 0.06 * plane * girth, 0.25 * girth))
        return width, np.clip(0.25 * edge, 0.005 * girth, 0.1 * girth)
    width = float(np.clip(np.sqrt(edge * girth) / 2, 0.1 * plane * girth, 0.25 * girth))
    return width, np.clip(0.9 * edge, 0.03 * girth, 0.15 * girth)


def _is_gentle(source: Body) -> bool:
    facets, areas = source.facets, facet_areas(source.points, source.facets)
    sides = facets.reshape(-1, 1) if source.dim == 2 else facets[:, [0, 1, 1, 2, 2, 0]]
    first, ridge = label_rows(np.sort(sides.reshape(facets.size, -1), axis=1))
    own = areas.repeat(source.dim, axis=0)
    other = own[first[ridge]]
    return bool((dot(own, other) >= _GENTLE * length(own) * length(other)).all())


def _smooth(source: Body, width: float) -> Smoothed | None:
    """None if the body is too thin to survive."""
    # However wide the blur, the grid must still resolve the body.
    detail = max(min(width, 0.4 * source.girth), least_width(source))
    grid, body = Grid.around(source.points, width, detail), source
    for again in range(_MOST_ROUNDS):
        values = blurred(body.points[body.facets], grid, width * (_AGAIN if again else 1))
        level_set = SplineLevelSet(values, grid)
        found = _with_volume(level_set, values, source.volume)
        if found is None:
            return None
        body = found
        geometry = level_set.geometry(body.points)
        areas = facet_areas(body.points, body.facets)
        is_sharp = bool(
            geometry.bend.max() * width > _SHARPEST
            or (dot(areas[:, None], geometry.normal[body.facets]) <= 0).any()
        )
        if not is_sharp:
            break
    moved = largest_distance(
        bisected(source.points[source.facets], width), body.points[body.facets]
    )
    turning = length(areas) @ geometry.bend[body.facets].mean(axis=1) ** (source.dim - 1)
    cost = float(turning) / (2 * np.pi * (source.dim - 1))
    return Smoothed(source, level_set, body, geometry.normal, width, moved, is_sharp, cost)


def _with_volume(level_set: SplineLevelSet, values: Floats, volume: float) -> Body | None:
    """Shift the level until it encloses `volume`."""
    grid = level_set.grid
    # The volume of the nodes inside gives a start, and the rim of the grid must stay outside.
    lowest = 0.05 - min(float(values.take([0, -1], axis).min()) for axis in range(values.ndim))
    count = max(round(volume / grid.spacing**values.ndim), 1)
    level_set.offset = max(-float(np.partition(values, count, axis=None)[count]), lowest)
    for _ in range(6):
        shifted = values + level_set.offset
        if shifted.min() >= 0:
            return None
        # Values kept off zero keep the facets from collapsing onto the grid's nodes.
        points, facets = contour(np.copysign(np.maximum(np.abs(shifted), 0.005), shifted))
        points = _relaxed(level_set, grid.origin + grid.spacing * points, facets)
        gradient = level_set.derivatives(points, 1)[1]
        slowness = 1 / np.maximum(length(gradient), 1e-3 / grid.spacing)
        rate = length(facet_areas(points, facets)) @ slowness[facets].mean(axis=1)
        excess = _volume(points, facets, gradient * slowness[:, None]) - volume
        change = max(float(excess / rate), lowest - level_set.offset)
        level_set.offset += change
        if abs(change) * slowness.mean() < 0.04 * grid.spacing:
            break
    points = level_set.descend(points, 2)
    return Body(points, facets, _volume(points, facets, unit(level_set.derivatives(points, 1)[1])))


def _relaxed(level_set: SplineLevelSet, points: Floats, facets: Ints) -> Floats:
    """Even out the slivers of a contour, and put its vertices on the surface."""
    count = np.bincount(facets.ravel())[:, None]
    for _ in range(2):
        points = sum_at_nodes(points[facets].mean(axis=1), facets, len(points)) / count
        points = level_set.descend(points, 1)
    return level_set.descend(points, 1)


def _volume(points: Floats, facets: Ints, normals: Floats) -> float:
    """The volume within the facets, and the caps between them and the surface."""
    following = np.roll(facets, 1, axis=1)
    sag = dot(normals[facets] - normals[following], points[facets] - points[following]) / 8
    caps = length(facet_areas(points, facets)) @ sag.mean(axis=1)
    return float(volume_shares(points, facets).sum() + caps * (2 / 3 if len(facets.T) == 2 else 1))
