"""Close in on the spots, edges and thin rings that a formula has within the cells.

A cell is halved for as long as the formula may switch or peak between its samples. A small spot
keeps few pieces in play, and so is followed far down. A long edge soon uses up the work allowed.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..domain.region import Region
from ..geometry import reference
from ..parallel import summed
from ..settings.quantity import Quantity

_MOST_HALVINGS, _MOST_PIECES = 12, 4000


class Pieces(NamedTuple):
    """Of equal size."""

    cells: Ints  # that each lies in
    share: float  # of its cell
    rows: Floats  # of the quantity, by piece and quadrature point
    nodes: Floats  # the same by piece and node


@cache
def _tables(dim: int, degree: int, rule: int) -> tuple[Floats, Floats]:
    """What takes a cell's nodal values to its quadrature points, and to its halves' nodes."""
    points = reference.quadrature(dim, rule, fewest=True)[0]
    return reference.tabulate(degree, points)[0], reference.halves(dim, degree)


def hiding_pieces(
    quantity: Quantity, region: Region, rows: Floats, times: Floats
) -> Iterator[Pieces]:
    """First the cells that may hide something at any of the `times`, and then pieces that fill
    them. `rows` are those of the owned nodes. Collective."""
    basis, halves = _tables(region.dim, region.degree, region.data_degree)
    nodes, cells = region.nodes.spread(rows)[region.cells], np.arange(len(region.cells))
    for level in range(_MOST_HALVINGS + 1):
        points = basis @ nodes
        hides = _hides(quantity, np.concatenate([nodes, points], axis=1), times)
        count = len(halves) * summed(region.nodes.comm, int(hides.sum()))
        is_last = not count or level == _MOST_HALVINGS or (level > 0 and count > _MOST_PIECES)
        done = ~hides | is_last if level else hides
        yield Pieces(cells[done], len(halves) ** -level, points[done], nodes[done])
        if is_last:
            return
        nodes = (halves @ nodes[hides, None]).reshape(-1, *nodes.shape[1:])
        cells = np.repeat(cells[hides], len(halves))


def _hides(quantity: Quantity, rows: Floats, times: Floats) -> Mask:
    if len(times) == 1:
        return quantity.hides(rows, float(times[0]))
    return quantity.hides(np.tile(rows, (1, len(times), 1)), np.repeat(times, rows.shape[1]))
