"""Choose among outlines, undo the slips of a hand that traced them, and join them."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ....arrays import Floats, length
from ...contents import Contents, Facets, Request, Unusable
from ...preparation.wording import counted, place
from ...space import CORNER, PIXEL, Space
from ..limits import check_claim
from ..naming import Region, listed, matching, several

_SLIP = 0.03  # of the area: more of it traced backwards or twice is no slip
_UNNOTICED = 1e-3


@dataclass(frozen=True)
class Outline:
    loops: list[Floats]  # one within another is a hole
    names: tuple[str, ...] = ()
    number: float | None = None  # the default is its place in the file, from 1
    kind: str = ""  # outlines of different kinds are never joined unasked
    plane: tuple[object, ...] = ()  # its slice or time


def joined(outlines: list[Outline], request: Request, how: str, own: Space) -> Contents:
    """`how` says which numbers were taken for x and y, and `own` what the file says of them."""
    if not outlines:
        raise Unusable("holds no closed outline.")
    check_claim(sum(len(loop) for outline in outlines for loop in outline.loops), "points")
    outlines, taken = _chosen(outlines, request)
    pieces = [[_untangled(loop, request) for loop in outline.loops] for outline in outlines]
    loops = [loop for piece in pieces for untangled in piece for loop in untangled]
    rings = list(map(shapely.LinearRing, loops))
    if len(shapely.STRtree(rings).query(rings, predicate="intersects").T) > len(rings):
        loops = _merged(pieces, request)
    ends = np.cumsum([len(loop) for loop in loops])
    corners = np.split(np.arange(ends[-1]), ends[:-1])
    facets = np.vstack([np.column_stack([own, np.roll(own, -1)]) for own in corners])
    space = _space(request, own)
    points = np.vstack(loops) * (space.spacing or 1.0)
    if (run := request.run) and run.anchor and space.anchor:
        points, space = points + space.shift_to(run), replace(space, anchor=run.anchor)
    return Contents(Facets(points, facets), taken=f"{taken}, {how}", space=space)


def ellipse(centre: Floats, first: Floats, second: Floats) -> Floats:
    """From two of its half axes."""
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]
    return centre + np.cos(angles) * first + np.sin(angles) * second


def distinct(points: Floats) -> Floats:
    """Without the points that repeat the one before."""
    if not np.isfinite(points).all():
        raise Unusable("has coordinates that are not finite numbers.")
    extent = np.ptp(points, axis=0).max()
    return points[np.append(True, length(np.diff(points, axis=0)) > 1e-9 * extent)]


def _chosen(outlines: list[Outline], request: Request) -> tuple[list[Outline], str]:
    regions = [
        Region(index + 1 if outline.number is None else outline.number, name, index)
        for index, outline in enumerate(outlines)
        for name in outline.names or ("",)
    ]
    wanted = [region for label in request.labels for region in matching(regions, label, "outline")]
    kinds = list(dict.fromkeys(outline.kind for outline in outlines))
    if not wanted and len(kinds) > 1:
        raise several(
            [Region(None, kind) if kind else "no name" for kind in kinds], "named outline"
        )
    first = {region.key: region for region in reversed(wanted or regions)}
    kept, names = [outlines[key] for key in sorted(first)], [first[key] for key in sorted(first)]
    if len({outline.plane for outline in kept}) > 1:
        raise Unusable(
            f"has outlines on several slices or times: {listed(names)}. Choose those of one with "
            "shape.label. For a body in 3D, save the outlines as a mask."
        )
    if len(outlines) == 1:
        return kept, "its outline"
    return kept, f"{counted(len(kept), 'outline')} of {len(outlines)}: {listed(names)}"


def _untangled(points: Floats, request: Request) -> list[Floats]:
    """Simple loops round all that a trace goes round in its main direction."""
    points = distinct(points.astype(float))
    points = distinct(np.vstack([points, points[:1]]))[:-1]
    if len(points) < 3:
        raise Unusable("holds an outline with fewer than three different points.")
    ring = shapely.LinearRing(points)
    if ring.is_simple:
        return [points]
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.node(ring))))
    areas = shapely.area(faces)
    if areas.sum() <= 1e-9 * np.ptp(points, axis=0).max() ** 2:
        raise Unusable("encloses nothing: it is flat.")
    check_claim(len(faces), "loops where it crosses itself", 10_000)
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    turns = np.array([_turns(points - point) for point in inner])
    turns *= 1 if turns @ areas >= 0 else -1
    slips = np.where((turns < 0) | (turns > 1), areas, 0)
    if slips.sum() > _SLIP * areas[turns > 0].sum():
        raise Unusable(
            f"crosses itself near {place(inner[slips.argmax()])}, so that its inside is not "
            "defined. Trace it again, or put its points in order."
        )
    sides = length(points - np.roll(points, 1, axis=0))
    has_jump = sides.max() > 20 * np.median(sides) and slips.any()
    words = "it touches or crosses itself, and was untangled"
    if has_jump or slips.sum() > _UNNOTICED * areas.sum():
        request.doubts.append(f"{words}: look near {place(inner[slips.argmax()])}")
    elif words not in request.notes:
        request.notes.append(words)
    # A shaking hand leaves specks, and a run would stop as soon as one of them vanished.
    loops = _loops_of(shapely.union_all(faces[turns > 0]))
    return [loop for loop in loops if shapely.Polygon(loop).area > _UNNOTICED * areas.max()]


def _turns(rays: Floats) -> int:
    angles = np.angle(np.roll(rays @ [1, 1j], -1) * (rays @ [1, -1j]))
    return round(angles.sum() / (2 * np.pi))


def _merged(pieces: list[list[list[Floats]]], request: Request) -> list[Floats]:
    regions = []
    for piece in pieces:
        polygons = [shapely.Polygon(loop) for loops in piece for loop in loops]
        own: list[shapely.Geometry] = []
        for polygon in sorted(polygons, key=shapely.area, reverse=True):
            around = next((i for i, region in enumerate(own) if _is_hole(polygon, region)), None)
            if around is None:
                own.append(polygon)
            else:
                own[around] -= polygon
        regions += own
    whole = shapely.union_all(regions)
    if shapely.area(regions).sum() > (1 + _UNNOTICED) * whole.area and len(request.labels) < 2:
        request.doubts.append(
            "its outlines overlap, and were joined. To take one, give its number as shape.label"
        )
    return _loops_of(whole)


def _is_hole(polygon: shapely.Polygon, region: shapely.Geometry) -> bool:
    """An outline that was saved twice is none."""
    is_within = (polygon & region).area > (1 - _UNNOTICED) * polygon.area
    return is_within and polygon.area < (1 - _SLIP) * region.area


def _loops_of(region: shapely.Geometry) -> list[Floats]:
    """Grown by a hair, so that no two loops share a point."""
    grown = region.buffer(1e-6 * region.area**0.5, join_style="mitre")
    rings = shapely.get_rings(shapely.get_parts(grown))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]


def _space(request: Request, own: Space) -> Space:
    spacing, run = request.spacing, request.run
    if isinstance(spacing, str):
        raise Unusable(
            'is an outline, and has no calibration for shape.spacing = "file". Give the size of a '
            "pixel, as in shape.spacing = [0.5, 0.5]."
        )
    if spacing is not None:
        if len(spacing) != 2:
            raise Unusable("has 2 axes, so shape.spacing must be a list of 2 sizes.")
        return Space(spacing=spacing, anchor=own.anchor)
    if run and run.spacing and len(run.spacing) == 2 and own.unit in (None, PIXEL):
        if own.unit == PIXEL or own.anchor == run.anchor == CORNER:
            return Space(run.unit, spacing=run.spacing, anchor=own.anchor)
        request.doubts.append(
            "it does not say its unit, and was taken to be in the run's. If it is in pixels, "
            f"give spacing = {list(run.spacing)}"
        )
        return Space(run.unit)
    return own
