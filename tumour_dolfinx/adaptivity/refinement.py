"""From the cells' shares of the tolerance to the edges of a new mesh."""

from collections.abc import Sequence

import numpy as np

from ..arrays import TINY, Floats
from ..domain.region import Region
from ..meshing.sizing import Refinement
from ..parallel import summed
from ..settings.numerics import Numerics
from ..stepping.solution import Solution
from .estimators import Shares

ERROR_ORDER = 4  # errors in volume and area go as this power of the edges
_AIM = 0.5  # of the tolerance, so that a new mesh has room to grow
_MOST_REFINEMENT = 3.0  # in one remesh
# The radius over the shortest edge, at the default tolerance. A thinner layer would need millions
# of unknowns, and gets a warning instead. A spot is cheap, so a few cells may be finer.
_FINEST, _FEW = {2: 300, 3: 24}, {2: 4000, 3: 10_000}
_FINER = 2 ** (-np.arange(1, 13) / 2)


def refinement(solution: Solution, shares: Sequence[Shares], tolerance: float) -> Refinement | None:
    """What a new mesh must resolve beyond the shape, on rank 0. Collective."""
    domain, radius = solution.domain, solution.measured.radius
    shortest = radius / _FINEST[domain.dim] * (tolerance / Numerics.tolerance) ** (1 / ERROR_ORDER)
    wanted: dict[Region, Floats] = {}
    for region in (domain.bulk, domain.boundary):
        if parts := [one.values for one in shares if one.region is region]:
            edges = _equidistributed(region, np.sum(parts, axis=0))
            least = _affordable(region, edges, shortest)
            wanted[region] = np.clip(region.nodes.gather(edges), least, 2 * radius)
    if not wanted or (whole := domain.gather_mesh(solution.level.position)) is None:
        return None
    inside, limits = wanted.get(domain.bulk), wanted.get(domain.boundary, np.inf)
    if inside is not None:
        limits = np.minimum(limits, inside[whole.boundary_nodes])
    return Refinement(np.asarray(limits), whole, inside)


def _affordable(region: Region, edges: Floats, shortest: float) -> float:
    """The least edge with which no more than a few cells are finer than `shortest`."""
    in_cells = region.nodes.spread(edges)[region.cells]
    cells, nodes = np.nonzero(in_cells < shortest)
    limited = np.maximum(in_cells[cells, nodes], shortest * _FINER[:, None])
    counts = ((region.edges[cells] / limited) ** region.dim).sum(axis=1) / in_cells.shape[1]
    layers = 1 if region.dim == region.position.shape[1] else 2 * region.dim + 1  # under a facet
    fits = layers * summed(region.nodes.comm, counts) < _FEW[region.position.shape[1]]
    return shortest * float(_FINER[fits].min(initial=1))


def _equidistributed(region: Region, shares: Floats) -> Floats:
    """The edge at each node with which the fewest cells share the allowed error equally."""
    nodes, order, edges = region.nodes, 2 * region.degree, region.edges
    power = 1 / (order + region.dim)
    cost = summed(nodes.comm, float(np.sum(shares ** (region.dim * power))))
    finer = np.minimum((cost / _AIM) ** (1 / order) * shares**power, _MOST_REFINEMENT)
    # Of the cells round a node, the finest count most.
    sums = np.zeros((len(nodes.numbers), 2))
    terms = np.column_stack([(finer / edges) ** ERROR_ORDER, np.ones(len(edges))])
    np.add.at(sums, region.cells, terms[:, None])
    total, count = nodes.collect(sums).T
    return np.maximum(total / count, TINY) ** (-1 / ERROR_ORDER)
