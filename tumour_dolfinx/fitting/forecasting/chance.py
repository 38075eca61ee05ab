"""For each voxel of a grid, the chance that it is tumour.

A voxel is tumour if its depth below the boundary is positive. The runs show how uncertain that
depth is, which gives smooth chances from a dozen runs where counting would need hundreds.
"""

import numpy as np
from scipy import ndimage
from scipy.special import stdtr

from ...arrays import ROUNDING, Floats, Ints, length
from ...meshing.sizing import equivalent_radius
from ...shapes.preparation.distance import depths
from ...shapes.raster import filled
from ...shapes.readers.masks.image import Grid
from ..trial import Prediction
from .ensemble import KINDS, OUTLINE, Ensemble

_NODES = {2: 120, 3: 26}  # across the box, at which the runs are compared
_REACH = 4.5  # standard deviations, beyond which a voxel is taken as certain
_POOLED = 0.15  # of the radius: a few outlines show their variance only on average over that
_SAMPLES = 200  # of the boundary, for the size of the box


def chances(ensemble: Ensemble, t: float, grid: Grid) -> np.ndarray:
    """In single precision, and 0 far from the tumour."""
    found = standard_scores(ensemble, t, grid)
    is_open = np.abs(found) < _REACH
    open_chances = stdtr(ensemble.freedom, found[is_open])
    np.greater(found, 0, out=found)
    found[is_open] = open_chances
    return found


def standard_scores(ensemble: Ensemble, t: float, grid: Grid) -> np.ndarray:
    """Each voxel's depth in the best run, over its standard deviation towards the boundary."""
    whole, (low, high) = np.full(grid.shape, -_REACH, np.float32), index_box(ensemble, t, grid)
    low, high = low.clip(0), np.minimum(high, np.array(grid.shape) - 1)
    if (high < low).any() or not any(ensemble.volume(run, t) for run in ensemble.runs):
        return whole
    extent = np.ptp(ensemble.boundary(ensemble.best, t), axis=(0, 1)).max()
    cell = max(extent, np.median((high - low) * grid.sizes)) / _NODES[len(low)]
    stride = (cell / grid.sizes).astype(int).clip(1)
    origin, counts = grid.origin + grid.axes @ low, -((low - high) // stride) + 1
    coarse = _on_lattice(ensemble, t, Grid(tuple(counts.tolist()), origin, grid.axes * stride))
    for layer in range(high[-1] - low[-1] + 1):
        indices = np.indices((*(high - low + 1)[:-1], 1)).reshape(len(low), -1).T
        indices[:, -1] = layer
        best, above, below = (
            ndimage.map_coordinates(one, (indices / stride).T, order=1, mode="nearest")
            for one in coarse
        )
        # Where the boundary is sure to within a cell, its place must be known better than that.
        if (stride > 1).any():
            is_near = (np.abs(best) < cell) & (np.minimum(above, below) < cell)
            points = origin + indices[is_near] @ grid.axes.T
            best[is_near] = depths(points, ensemble.boundary(ensemble.best, t))
        whole[*(indices + low).T] = best / (np.where(best > 0, below, above) + ROUNDING * cell)
    return whole


def index_box(ensemble: Ensemble, t: float, grid: Grid) -> tuple[Ints, Ints]:
    """The lowest and the highest indices that the tumour may reach, also beyond the grid."""
    corners = ensemble.boundary(ensemble.best, t)
    points = corners[:: -(-len(corners) // _SAMPLES), 0]
    found = ensemble.changes(lambda run: depths(points, ensemble.boundary(run, t)))
    margin = _REACH * float(ensemble.spread(*found).above.sum(axis=0).max()) ** 0.5
    inverse = np.linalg.inv(grid.axes)
    reached = np.vstack([ensemble.boundary(run, t)[:, 0] for run in ensemble.runs])
    own, every = ((one - grid.origin) @ inverse.T for one in (corners[:, 0], reached))
    low = np.minimum(own.min(axis=0) - margin * length(inverse), every.min(axis=0))
    high = np.maximum(own.max(axis=0) + margin * length(inverse), every.max(axis=0))
    return np.floor(low).astype(int), np.ceil(high).astype(int)


def _on_lattice(ensemble: Ensemble, t: float, lattice: Grid) -> tuple[Floats, Floats, Floats]:
    """The best run's depth, and its standard deviations upward and downward."""
    dim, inverse = len(lattice.shape), np.linalg.inv(lattice.axes)
    points = lattice.origin + np.indices(lattice.shape).reshape(dim, -1).T @ lattice.axes.T

    def depth(run: Prediction) -> Floats:
        corners = ensemble.boundary(run, t)
        is_inside = filled((corners - lattice.origin) @ inverse.T, lattice.shape)
        return np.abs(depths(points, corners)).reshape(lattice.shape) * np.where(is_inside, 1, -1)

    best, above, below = ensemble.spread(*ensemble.changes(depth))
    volume = ensemble.volume(ensemble.best, t)
    widths, outline = _POOLED * equivalent_radius(volume, dim) / lattice.sizes, KINDS.index(OUTLINE)
    above[outline] = below[outline] = ndimage.gaussian_filter(above[outline], widths)
    return best, np.sqrt(above.sum(axis=0)), np.sqrt(below.sum(axis=0))
