"""A species' error in space, from the jumps of its gradient.

A gradient jumps from cell to cell by about its own error. The error of a mean, or of an uptake,
goes as the square of that.
"""

import numpy as np

from ..arrays import Floats
from ..domain.region import Region
from ..geometry import reference
from ..parallel import summed

_CALIBRATION = 3.0  # the error over the estimate; fitted against independent solvers
_LEAST_SIZE = 0.1  # of its scale, against which a species' error counts


class GradientJumps:
    """Arrays have the cells along their last axis, which is several times faster."""

    def __init__(self, region: Region) -> None:
        self._region, self._vertices = region, region.cells.T[: region.dim + 1]
        self._gradients = reference.tabulate(region.degree, reference.nodes(region.dim, 1))[1]
        nodes = region.position.T.take(region.cells.T, axis=1)
        tangents = list(self._gradients[:, None] @ nodes)  # each (coordinate, vertex, cell)
        if region.dim < len(nodes):
            across = _across(*tangents)
            tangents.append(across / np.sqrt((across**2).sum(axis=0)))
        if len(tangents) == 2:
            duals = [_across(tangents[1]), -_across(tangents[0])]
        else:
            duals = [_across(tangents[i - 2], tangents[i - 1]) for i in range(3)]
        determinants = (duals[0] * tangents[0]).sum(axis=0)
        self._duals = np.array(duals[: region.dim]) / determinants

    def errors(self, values: Floats, scale: float) -> Floats:
        """Each cell's share of the relative error in a species of this size."""
        nodes, comm = self._region.nodes, self._region.nodes.comm
        at_nodes = nodes.spread(values).take(self._region.cells.T)
        jumps, slopes = self._jumps(at_nodes)
        mean = summed(comm, at_nodes.mean(axis=0) @ self._region.cell_shares)
        mine = np.array([((at_nodes - mean) ** 2).mean(axis=0), slopes]) @ self._region.cell_shares
        variance, slope = summed(comm, mine)
        size = slope * max(mean**2 + variance, (_LEAST_SIZE * scale) ** 2)
        return self._region.cell_shares * jumps * (_CALIBRATION * variance / size if size else 0)

    def _jumps(self, at_nodes: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean square of the gradient's jump, and of the gradient itself."""
        nodes, vertices = self._region.nodes, self._vertices
        gradients = ((self._gradients @ at_nodes)[:, None] * self._duals).sum(axis=0)
        columns = [*gradients, np.ones(vertices.shape)]
        sums = [np.bincount(vertices.ravel(), c.ravel(), len(nodes.numbers)) for c in columns]
        totals = nodes.spread(nodes.collect(np.column_stack(sums).astype(float))).T.take(
            vertices, 1
        )
        gaps = gradients - totals[:-1] / totals[-1]
        return (gaps**2).sum(axis=0).mean(axis=0), (gradients**2).sum(axis=0).mean(axis=0)


def _across(a: Floats, b: Floats | None = None) -> Floats:
    """At right angles to one vector in the plane, or to two in space."""
    if b is None:
        return np.array([a[1], -a[0]])
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
