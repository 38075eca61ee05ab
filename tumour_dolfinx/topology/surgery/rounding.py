"""Round the shape within a zone, on a grid.

The body is blurred and cut at one half, again and again until nothing sharp is left. That closes
narrow gaps and breaks thin necks alike, whatever their shape, and always leaves a smooth surface.
"""

import numpy as np
from scipy import ndimage
from scipy.special import erf

from ...arrays import Floats, Mask, dot
from ...errors import MeshingError
from ...shapes.preparation.blur import Grid
from ...shapes.preparation.spline import SplineLevelSet
from ...shapes.raster import windings
from .zones import REACH, Samples, Zone

_CELLS = 2  # in a size
_BAND = 4  # cells on each side of the surface, in which the distance to it is measured
_FREE = 3.0  # sizes from the sites, at which the rounding has faded to a half
_LEAST_SLOPE = 0.55  # of the blurred body, where that of a plane is 1
_MOST_ROUNDS, _MOST_SHIFT = 16, 0.6  # cells in a round
_MOST_NODES = 40_000_000


def rounded(zone: Zone, samples: Samples, corners: Floats) -> tuple[SplineLevelSet, Floats]:
    """A function that is negative within the rounded body, and its values on its grid. Towards the
    zone's rim it has the old surface, of which `corners` are flat facets."""
    grid, distance = distance_on_grid(zone, samples, corners)
    free = ndimage.distance_transform_edt(~_marked(zone.sites, grid)) < _FREE * _CELLS
    values = _blur(_after_rounds(distance, free).astype(float), 0.7)
    return SplineLevelSet(values, grid), values


def distance_on_grid(zone: Zone, samples: Samples, corners: Floats) -> tuple[Grid, Floats]:
    """A grid that holds the zone, and the signed distance from the old surface in its cells."""
    spacing, margin = zone.size / _CELLS, (REACH + 1) * zone.size
    low, high = zone.sites.min(axis=0) - margin, zone.sites.max(axis=0) + margin
    low = spacing * np.floor(low / spacing)
    grid = Grid(low, spacing, tuple(np.ceil((high - low) / spacing).astype(int).tolist()))
    if np.prod(grid.shape) > _MOST_NODES:
        raise MeshingError("the place to mend is too wide for so fine a mend")
    samples = samples.within(low - 2 * zone.size, high + 2 * zone.size)
    return grid, _signed_distance(samples, corners, grid)


def _after_rounds(distance: Floats, free: Mask) -> Floats:
    """Lengths are in cells here. The first rounds change the topology. The later ones also move
    what is left of the surface, until it gives back the volume that those took or added."""
    weight = _blur(free.astype(np.float32), _CELLS)
    values = (1.5 * np.sqrt(np.pi / 2) * erf(distance / (1.5 * np.sqrt(2)))).astype(np.float32)
    inside = _indicator(distance)
    volume, most = inside.sum(dtype=float), 0.0
    for rounds in range(_MOST_ROUNDS):
        values += weight * (_blurred_level(inside) - values)
        slope = _slope(values)
        inside = _indicator(values / slope)
        surplus = float(inside.sum(dtype=float) - volume)
        most, is_even = max(most, abs(surplus)), True
        if rounds:
            probed = _indicator((values + 0.1 * weight) / slope).sum(dtype=float)
            rate = float(surplus + volume - probed) / 0.1
            if rate > 1:  # or else all of the surface here is gone
                shift = min(max(surplus / rate, -_MOST_SHIFT), _MOST_SHIFT)
                values += shift * weight
                slope = _slope(values)
                inside = _indicator(values / slope)
                is_even = abs(surplus - shift * rate) < 0.1 * most
            if is_even and slope[_beside_zero(values) & free].min(initial=1) > _LEAST_SLOPE:
                break
    return values


def _indicator(distance: Floats) -> Floats:
    """The share of each cell that is inside."""
    return np.asarray(0.5 - np.tanh(1.35 * distance) / 2)


def _slope(values: Floats) -> Floats:
    return np.asarray(np.sqrt(sum(part**2 for part in np.gradient(values))) + 1e-6)


def _blurred_level(inside: Floats) -> Floats:
    """Near a plane, the signed distance in cells. One blur would shrink every convex part, so a
    wider one is taken off."""
    once = _blur(inside, _CELLS)
    slope = (2 - np.sqrt(0.5)) / (_CELLS * np.sqrt(2 * np.pi))
    return (0.5 - 2 * once + _blur(once, _CELLS)) / np.float32(slope)


def _blur(values: Floats, cells: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(values, cells, mode="nearest"))


def _beside_zero(values: Floats) -> Mask:
    negative = values < 0
    return np.asarray(ndimage.maximum_filter(negative, 2) != ndimage.minimum_filter(negative, 2))


def _marked(points: Floats, grid: Grid) -> Mask:
    nodes = np.rint((points - grid.origin) / grid.spacing).astype(int)
    marked = np.zeros(grid.shape, dtype=bool)
    marked[*np.clip(nodes, 0, np.array(grid.shape) - 1).T] = True
    return marked


def _signed_distance(samples: Samples, corners: Floats, grid: Grid) -> Floats:
    """In cells, and cut off beyond the band."""
    is_inside = windings((corners - grid.origin) / grid.spacing, grid.shape) > 0
    distance = np.where(is_inside, np.float32(-_BAND), np.float32(_BAND))
    band = ndimage.maximum_filter(_marked(samples.points, grid), 2 * _BAND + 1)
    nodes = grid.origin + grid.spacing * np.argwhere(band)
    apart, nearest = samples.tree.query(nodes, distance_upper_bound=_BAND * grid.spacing)
    band[band] = near = np.isfinite(apart)
    nodes, nearest = nodes[near], nearest[near]
    heights = dot(nodes - samples.points[nearest], samples.normals[nearest]) / grid.spacing
    # The nearest sample may lie on a sheet that is buried, but the flat facets cut every bulge.
    distance[band] = np.where(np.abs(heights) < 0.5, heights, np.copysign(heights, distance[band]))
    return distance
