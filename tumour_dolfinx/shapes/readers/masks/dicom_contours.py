"""What the contours on one plane of a structure enclose together."""

import numpy as np
import shapely

from ....arrays import Floats, Mask
from ...raster import filled

_SLIVER = 0.01  # of a contour's area
_WIDE_HOLE = 0.8  # a larger one may be the same contour, drawn again


def enclosed(loops: list[Floats], is_xor: bool) -> tuple[shapely.Geometry, set[str]]:
    """The region, and which of "repeated", "nested", "thin" and "overlapping" were met.

    A contour within another is a hole, and one within a hole is an island. Others are joined.
    """
    # A keyhole's channel has no area, and is left behind as a line.
    areas = [shapely.make_valid(shapely.Polygon(loop)).buffer(0) for loop in loops]
    areas = sorted((area for area in areas if not area.is_empty), key=shapely.area, reverse=True)
    if is_xor:
        region = shapely.Polygon()
        for area in areas:
            region ^= area
        return region, set()
    tree, met = shapely.STRtree(areas), set()
    solids: dict[int, shapely.Geometry] = {}
    holes: set[int] = set()
    for index, area in enumerate(areas):
        near = sorted(i for i in tree.query(area).tolist() if i in solids or i in holes)
        shares = {i: (areas[i] & area).area / area.area for i in near}
        around = [i for i in near if shares[i] > 1 - _SLIVER]
        if around and area.area > (1 - _SLIVER) * areas[around[-1]].area:
            met.add("repeated")
        elif around and around[-1] in solids:
            met.add("thin" if area.area > _WIDE_HOLE * areas[around[-1]].area else "nested")
            holes.add(index)
            solids |= {i: solids[i] - area for i in around if i in solids}
        else:
            if any(shares[i] > _SLIVER for i in near if i in solids and i not in around):
                met.add("overlapping")
            solids[index] = area
    return shapely.union_all(list(solids.values())), met


def drawn(region: shapely.Geometry, corner: Floats, pixel: float, shape: tuple[int, ...]) -> Mask:
    """The pixels whose centres lie in the region. The first one's is at `corner`."""
    rings = shapely.get_rings(shapely.get_parts(region))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    if len(points) == 0:
        return np.zeros(shape, dtype=bool)
    sides = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    return filled((sides - corner) / pixel, shape)
