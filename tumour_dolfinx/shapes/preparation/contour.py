"""The zero level of values on a grid, as flat facets."""

import numpy as np
from skimage.measure import find_contours, marching_cubes

from ...arrays import Floats, Ints
from ...geometry.facets import volume_shares


def contour(values: Floats) -> tuple[Floats, Ints]:
    """Outward facets round the negative values, in grid units. The grid's rim must be positive."""
    if values.ndim == 3:
        points, facets, _, _ = marching_cubes(values, 0.0)
    else:
        loops = [loop[:-1] for loop in find_contours(values, 0.0, fully_connected="low")]
        points = np.vstack(loops)
        vertices = np.split(np.arange(len(points)), np.cumsum([len(loop) for loop in loops[:-1]]))
        facets = np.vstack([np.column_stack([v, np.roll(v, -1)]) for v in vertices if len(v)])
    return outward(points.astype(float), facets.astype(np.int64))


def outward(points: Floats, facets: Ints) -> tuple[Floats, Ints]:
    """Turn consistently oriented facets, if they enclose a negative volume."""
    return points, facets if volume_shares(points, facets).sum() > 0 else facets[:, ::-1]
