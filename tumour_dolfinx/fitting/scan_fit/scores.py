"""Score the forecast of a scan that was held out, beside two that need no model."""

from typing import Any

import numpy as np
from scipy import ndimage

from ...arrays import Floats
from ...export.overlap import overlap_of
from ...shapes.preparation.bodies import Body
from ...shapes.preparation.contour import contour
from ...shapes.raster import filled
from ..scans import Scan

_NODES = {2: 600, 3: 90}  # across the box in which a margin is added


def scan_score(scan: Scan, forecast: Body, last: Body) -> dict[str, Any]:
    """`last` is the latest shape that the fit saw."""
    truth, margin = body_of(scan.corners, scan.volume), _with_margin(last, forecast.volume)
    ours, unchanged, even = (
        dict(overlap_of(one, truth, scan.voxels)) for one in (forecast, last, margin)
    )
    return {"file": scan.name, "t": scan.t, **ours, "no_change": unchanged, "even_margin": even}


def body_of(corners: Floats, volume: float) -> Body:
    count, dim = corners.shape[:2]
    return Body(corners.reshape(-1, dim), np.arange(count * dim).reshape(count, dim), volume)


def _with_margin(body: Body, volume: float) -> Body:
    """The same on all sides, and as wide as gives that volume. It may be negative."""
    low, high = body.points.min(axis=0), body.points.max(axis=0)
    # No body gains volume more slowly than a ball, whose radius is under this root.
    room = max(volume ** (1 / body.dim) - body.volume ** (1 / body.dim), 0)
    side = float((high - low).max() + 2 * room) / _NODES[body.dim]
    origin, shape = low - room - 2 * side, ((high - low + 2 * room) / side).astype(int) + 6
    inside = filled((body.points[body.facets] - origin) / side, tuple(shape))
    outward, inward = map(ndimage.distance_transform_edt, (~inside, inside))
    distance = ndimage.gaussian_filter(np.where(inside, 0.5 - inward, outward - 0.5), 1)
    count = max(round(volume / side**body.dim), 1)
    level = np.partition(distance, count, axis=None)[count] + 1e-6
    points, facets = contour(distance - level)
    return Body(origin + side * points, facets, volume)
