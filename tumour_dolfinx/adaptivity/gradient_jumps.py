"""A species' error in space, from the jumps of its gradient.

A gradient jumps from cell to cell by about its own error. The error of a mean, or of an uptake,
goes as the square of that.
"""

import numpy as np

from ..arrays import Floats
from ..domain.region import Region
from ..parallel import summed
from ..settings.limits import Limits

_CALIBRATION = 3.0  # the error over the estimate; fitted against independent solvers
_POINTWISE = 0.2  # the mean error in a cell, over its edge times the jump
_LEAST_SIZE = 0.1  # of its scale, against which a species' error counts


def mean_gradients(region: Region, gradients: Floats) -> Floats:
    """Over the cells round each owned vertex, and 0 at other nodes. Collective."""
    nodes, vertices = region.nodes, region.cells[:, : region.dim + 1]
    columns = [*np.moveaxis(gradients, -1, 0), np.ones(vertices.shape)]
    sums = [np.bincount(vertices.ravel(), one.ravel(), len(nodes.numbers)) for one in columns]
    totals = nodes.collect(np.column_stack(sums).astype(float))
    return totals[:, :-1] / np.maximum(totals[:, -1:], 1)


def squared_jumps(region: Region, gradients: Floats) -> Floats:
    """Their mean over each cell's vertices. Collective."""
    means = region.nodes.spread(mean_gradients(region, gradients))
    jumps = gradients - means.take(region.cells[:, : region.dim + 1], axis=0)
    return np.einsum("cvi,cvi->c", jumps, jumps) / (region.dim + 1)


def pointwise_errors(region: Region, gradients: Floats) -> Floats:
    """The mean error of a species in each cell. Collective."""
    return _POINTWISE * region.edges * np.sqrt(squared_jumps(region, gradients))


def jump_errors(region: Region, values: Floats, gradients: Floats, scale: Limits) -> Floats:
    """Each cell's share of the relative error in a species. Its `gradients` are given by cell,
    vertex and coordinate. Collective."""
    nodes, vertices, shares = region.nodes, region.cells[:, : region.dim + 1], region.cell_shares
    jumps = vertices.shape[1] * squared_jumps(region, gradients)
    slopes = np.einsum("cvi,cvi->c", gradients, gradients)
    in_cells = nodes.spread(values).take(region.cells.T)
    mean = summed(nodes.comm, in_cells.mean(axis=0) @ shares)
    mine = np.array([((in_cells - mean) ** 2).mean(axis=0), slopes]) @ shares
    variance, slope = summed(nodes.comm, mine)
    if not slope:
        return np.zeros(len(shares))
    size = max(mean**2 + variance, (_LEAST_SIZE * scale.size) ** 2)
    sizes = near = np.full(len(shares), min(size, max(scale.departure**2, variance / _LEAST_SIZE)))
    if scale.least < scale.size:
        # Where a species passes through 0, its errors count against the values beside it.
        local = np.sqrt((in_cells**2).mean(axis=0) + slopes * variance / slope)
        near = np.minimum(sizes, np.maximum(np.abs(in_cells).max(axis=0), scale.least) ** 2)
        sizes = np.minimum(sizes, scale.scale(local) ** 2)
    # At a front that no cell resolves, the square never falls. The plain error bounds it there.
    plain = _POINTWISE * region.edges * np.sqrt(jumps / vertices.shape[1] / near)
    return shares * np.minimum(_CALIBRATION * jumps * (variance / slope) / sizes, plain)
