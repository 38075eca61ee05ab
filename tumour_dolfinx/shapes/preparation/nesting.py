"""Which shells lie inside others, and whether any cross, found by casting rays along the axes."""

import numpy as np

from ...arrays import Floats, Ints
from ...geometry.facets import encloses, facet_areas
from ..contents import Unusable
from ..raster import lattice_hits
from .wording import place

_RAYS = {2: 8192, 3: 256}  # across the shape
_OFFSETS = np.array([0.5 + 2**0.5 / 10, 0.5 - 3**0.5 / 10])  # keep the rays off regular edges
_SLIGHT = 1e-3  # of a shell's area: a fold of this size vanishes in the smoothing


def nesting(points: Floats, facets: Ints, shell: Ints) -> tuple[Ints, list[str]]:
    """How many others enclose each outward shell, and a note on any slight crossing.

    Just outside a shell that nothing crosses, the winding number is the same everywhere.
    """
    found = [_windings(points, facets, axis) for axis in range(points.shape[1])]
    facet, winding = (np.concatenate(column) for column in zip(*found, strict=True))
    count = shell.max() + 1
    tally = np.zeros((count, max(winding.max(initial=0), 0) + 1))
    np.add.at(tally, (shell[facet[winding >= 0]], winding[winding >= 0]), 1)
    depth, hits = tally.argmax(axis=1), np.bincount(shell[facet], minlength=count)
    if (hits == 0).any():
        depth[hits == 0] = _depths(points, facets, shell, np.flatnonzero(hits == 0))

    crossed = facet[winding != depth[shell[facet]]]
    if len(crossed) == 0:
        return depth, []
    share = np.bincount(shell[crossed], minlength=count) / np.maximum(hits, hits.sum() / 10)
    worst = crossed[shell[crossed] == share.argmax()]
    where = place(points[facets[worst[len(worst) // 2]]].mean(axis=0))
    if share.max() > _SLIGHT:
        raise Unusable(
            f"crosses itself near {where}: it is self-intersecting, or two of its parts overlap, "
            "so that its inside is not defined. Repair it, or join the parts into one."
        )
    return depth, [f"it crosses itself slightly near {where}, which the smoothing removes"]


def _windings(points: Floats, facets: Ints, axis: int) -> tuple[Ints, Ints]:
    """For each hit of a ray, the facet and the winding number on its outer side."""
    dim, extent = points.shape[1], np.ptp(points, axis=0)
    spacing = np.maximum(np.delete(extent, axis), 1e-9 * extent.max()) / _RAYS[dim]
    across = np.delete(points - points.min(axis=0), axis, axis=1) / spacing - _OFFSETS[: dim - 1]
    facet, ray, weights = lattice_hits(across[facets], (_RAYS[dim] + 1,) * (dim - 1))
    step = -np.sign(facet_areas(points, facets)[facet, axis]).astype(np.int64)  # +1 on entering
    along = (weights * points[facets[facet], axis]).sum(axis=1)
    # Where two parts touch, a ray leaves one before it enters the other.
    order = np.lexsort([along + 1e-7 * extent.max() * step, *ray.T])
    facet, step = facet[order], step[order]
    ray = np.ravel_multi_index(tuple(ray[order].T), (_RAYS[dim] + 1,) * (dim - 1))
    whole = np.bincount(ray, step)[ray] == 0  # rounding can lose a hit on an edge
    facet, step = facet[whole], step[whole]
    return facet, np.cumsum(step) - (step > 0)


def _depths(points: Floats, facets: Ints, shell: Ints, missed: Ints) -> list[int]:
    """The depths of shells so small that no ray hit them."""
    corners = points[facets[:, 0]]
    low, high = np.full((2, shell.max() + 1, points.shape[1]), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, shell, corners)
    np.maximum.at(high, shell, corners)
    depths = []
    for own, first in zip(missed, np.unique(shell, return_index=True)[1][missed], strict=True):
        point = points[facets[first]].mean(axis=0)
        around = np.flatnonzero(((low < point) & (point < high)).all(axis=1))
        depths.append(sum(encloses(points, facets[shell == s], point) for s in around if s != own))
    return depths
