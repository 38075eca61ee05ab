"""Measure what the quadrature rule misses of the spots and edges in a formula.

In such a cell the rule is right or wrong by chance. So each gives a variance, and the mesh is
refined where these add up to more than the tolerance.
"""

import numpy as np

from ..arrays import Floats
from ..domain.region import Region
from ..settings.quantity import Quantity
from ..subproblems.hidden_cells import hiding_pieces


def hidden_errors(
    quantity: Quantity, region: Region, rows: Floats, t: float
) -> tuple[Floats, Floats]:
    """For each of this rank's cells: the error in the quantity's mean over it, and that mean. They
    are 0 and NaN where nothing hides. Collective."""
    weights, means = region.quadrature(region.data_degree)[1], []
    hides = np.zeros(len(region.cells), dtype=bool)
    for pieces in hiding_pieces(quantity, region, rows, np.array([t])):
        hides[pieces.cells] = True
        values = np.nan_to_num(quantity.values(pieces.rows, np.array(t)), posinf=0, neginf=0)
        shares = pieces.share * values @ weights / weights.sum()
        means.append(np.bincount(pieces.cells, shares, len(region.cells)))
    coarse, fine = means[0], sum(means[1:], 0.0 * means[0])
    return fine - coarse, np.where(hides, fine, np.nan)
