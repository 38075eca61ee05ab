"""From the cells' shares of the tolerance to the edges of a new mesh."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import ROUNDING, Floats
from ..domain.region import Region
from ..meshing.sizing import Refinement
from ..parallel import summed
from ..settings.numerics import Numerics
from ..stepping.solution import Solution
from .estimators import Shares

ERROR_ORDER = 4  # errors in volume and area go as this power of the edges
_AIM = 0.5  # of the tolerance, so that a new mesh has room to grow
_DEAR, _LOOSEST_AIM = 5000, 1.0  # with more cells than so many, the aim gives way this far
# In one remesh. A spot lies in a few cells, and their neighbours dilute what those ask for.
_MOST_REFINEMENT, _AT_A_SPOT = 3.0, 6.0
# The radius over the shortest edge, at the default tolerance. A thinner layer would need millions
# of unknowns, and gets a warning instead. A spot is cheap, so a few cells may be finer.
_FINEST, _FEW = {2: 300, 3: 24}, {2: 2500, 3: 10_000}
_FINER = 2 ** (-np.arange(1, 13) / 2)


def refinement(solution: Solution, shares: Sequence[Shares], tolerance: float) -> Refinement | None:
    """What a new mesh must resolve beyond the shape, on rank 0. Collective."""
    from ..meshing.fill import smoothed  # the meshers load only when they are needed

    domain, radius = solution.domain, solution.measured.radius
    shortest = radius / _FINEST[domain.dim] * (tolerance / Numerics.tolerance) ** (1 / ERROR_ORDER)
    wanted: dict[Region, Floats] = {}
    for region, values, are_squares, haste in shares:
        spread = partial(_equidistributed, region, _AT_A_SPOT if are_squares else _MOST_REFINEMENT)
        lasting = spread(values, _aim(region, values))
        aim = _aim(region, values / haste)
        least = _affordable(region, spread(values / haste, aim), shortest)
        # Beside an error that the least edge leaves, a far smaller one elsewhere would buy nothing.
        left = values / haste @ np.minimum(least / region.edges, 1) ** (2 * region.degree)
        pressing = spread(values / haste, max(aim, summed(domain.comm, left)))
        # But detail that a coarser mesh drops is lost for good.
        kept = np.maximum(lasting, _at_nodes(region, region.edges))
        edges = np.clip(region.nodes.gather(np.minimum(pressing, kept)), least, 2 * radius)
        wanted[region] = np.minimum(wanted.get(region, np.inf), edges)
    if not wanted or (whole := domain.gather_mesh(solution.level.position)) is None:
        return None
    limits = wanted.get(domain.boundary, np.full(len(whole.boundary_nodes), 2 * radius))
    return smoothed(Refinement(limits, whole, wanted.get(domain.bulk)))


def _aim(region: Region, shares: Floats) -> float:
    """A dear mesh keeps less in reserve."""
    order = 2 * region.degree
    power = region.dim / (order + region.dim)
    cost = summed(region.nodes.comm, float(np.sum(shares**power)))
    return float(np.clip(cost ** (1 / power) / _DEAR ** (order / region.dim), _AIM, _LOOSEST_AIM))


def _affordable(region: Region, edges: Floats, shortest: float) -> float:
    """The least edge with which no more than a few cells are finer than `shortest`."""
    in_cells = region.nodes.spread(edges)[region.cells]
    cells, nodes = np.nonzero(in_cells < shortest)
    limited = np.maximum(in_cells[cells, nodes], shortest * _FINER[:, None])
    counts = ((region.edges[cells] / limited) ** region.dim).sum(axis=1) / in_cells.shape[1]
    layers = 1 if region.dim == region.position.shape[1] else 2 * region.dim + 1  # under a facet
    fits = layers * summed(region.nodes.comm, counts) < _FEW[region.position.shape[1]]
    return shortest * float(_FINER[fits].min(initial=1))


def _equidistributed(region: Region, most: float, shares: Floats, aim: float) -> Floats:
    """The edge at each node with which the fewest cells share the error `aim` equally."""
    order = 2 * region.degree
    power = 1 / (order + region.dim)
    cost = summed(region.nodes.comm, float(np.sum(shares ** (region.dim * power))))
    finer = np.minimum((cost / aim) ** (1 / order) * shares**power, most)
    return _at_nodes(region, region.edges / (finer + ROUNDING))


def _at_nodes(region: Region, edges: Floats) -> Floats:
    """Of the cells round a node, the finest count most."""
    cells, count = region.cells.ravel(), len(region.nodes.numbers)
    terms = np.repeat(edges**-ERROR_ORDER, region.cells.shape[1])
    sums = np.column_stack([np.bincount(cells, terms, count), np.bincount(cells, minlength=count)])
    total, number = region.nodes.collect(sums.astype(float)).T
    return (total / number) ** (-1 / ERROR_ORDER)
