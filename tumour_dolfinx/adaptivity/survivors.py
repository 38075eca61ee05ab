"""Which cells of a carried species will outgrow the others, if their rates stay as they are.

Under a harsh treatment the few in a sheltered place are all that counts, long before the rest
have died.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Floats
from ..parallel import extremes, summed
from ..stepping.solution import Solution
from ..subproblems.hidden_cells import hiding_pieces
from ..subproblems.named_values import rows_for

_PRESENT = 1e-3  # of the species' peak; less may be a ripple
_MOST_FOLDS = 20  # of e, by which cells may fall behind the fittest


class Survivors(NamedTuple):
    fitness: Floats  # of the best place in each of this rank's cells, over that of the best of all
    mean: float  # of the species, with each place counted by its fitness


def survivors(solution: Solution, name: str, rate: float) -> Survivors:
    """After the time 1/`rate`. Collective."""
    model, bulk, limits = solution.model, solution.domain.bulk, solution.level.limits
    quantity = model.written[f"species.{name}.reaction"].within(limits, ())
    size, weights = limits[name].size + TINY, bulk.quadrature(bulk.data_degree)[1]
    if not quantity.uses(name):
        return Survivors(np.ones(len(bulk.cells)), size)
    rows = rows_for(quantity, "bulk", solution.domain, model, solution.level.values)
    points = bulk.rows_at_data_points(rows)
    cells, shares = np.arange(len(points)), np.ones(len(points))
    if quantity.formula.has_features:
        whole, *finer = hiding_pieces(quantity, bulk, rows, np.array([solution.t]))
        shares[whole.cells] = 0
        points = np.concatenate([points, *(one.rows for one in finer)])
        cells = np.concatenate([cells, *(one.cells for one in finer)])
        shares = np.concatenate([shares, *(np.full(len(one.cells), one.share) for one in finer)])

    named = quantity.named(points, solution.t)
    amounts = np.abs(named[name])
    none, full = (quantity.of(named | {name: np.full_like(amounts, one)}) for one in (0, size))
    folds = np.nan_to_num((full - none) / size / rate, posinf=0, neginf=0)
    is_present = amounts >= _PRESENT * solution.measured.peaks[name]
    most = extremes(bulk.nodes.comm, folds[is_present])[1]
    fitness, best = np.exp(np.clip(folds - most, -_MOST_FOLDS, 0)), np.zeros(len(bulk.cells))
    np.maximum.at(best, cells, fitness.max(axis=1))
    mine = (amounts * fitness) @ weights / weights.sum() @ (shares * bulk.cell_shares[cells])
    # A species that is about to be supplied counts against what it will be.
    peak, mean = solution.measured.peaks[name], summed(bulk.nodes.comm, float(mine))
    return Survivors(best, mean * size / peak if mean and peak else size)
