"""Measure the spots and edges in a formula that are smaller than a cell.

The rule that integrates over such a cell is right or wrong by chance. So each gives a variance, and
the mesh is refined where these add up to more than the tolerance.
"""

from functools import cache

import numpy as np

from ..arrays import Floats, chunks
from ..domain.region import Region
from ..geometry import reference
from ..settings.quantity import Quantity

_SAMPLES = 400
_CHANCE = 0.2  # the error of a cell's mean, over the spread of the formula in it


@cache
def _basis(dim: int, degree: int) -> Floats:
    """At random points all over the reference cell."""
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), _SAMPLES)
    return reference.tabulate(degree, weights[:, 1:])[0]


def hidden_errors(quantity: Quantity, region: Region, rows: Floats, t: float) -> Floats:
    """For each of this rank's cells, the likely error in the quantity's mean over it."""
    in_cells = region.nodes.spread(rows)[region.cells]
    at_nodes, hidden = quantity.survey(in_cells, t)
    errors, basis = np.zeros(len(in_cells)), _basis(region.dim, region.degree)
    suspects = np.flatnonzero(hidden)
    for cells in (suspects[chunk] for chunk in chunks(len(suspects))):
        missed = quantity.values(basis @ in_cells[cells], np.array(t)) - at_nodes[cells] @ basis.T
        errors[cells] = _CHANCE * np.sqrt(
            np.mean(np.nan_to_num(missed, posinf=0, neginf=0) ** 2, axis=1)
        )
    return errors
