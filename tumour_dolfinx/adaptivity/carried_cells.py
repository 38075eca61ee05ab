"""The error of a mesh in a carried species.

Its total is kept, so what is wrong in a cell only lies in the next one. That costs little even at
a sharp edge, which no mesh resolves. But a blurred edge is a mixture of cells that are not mixed,
and a formula that bends with them, as one for competition does, acts on that.
"""

import numpy as np

from ..arrays import TINY, Floats
from ..stepping.solution import Solution
from ..stepping.species_scales import pulse_weights
from ..subproblems.surroundings import rows_for
from .gradient_jumps import pointwise_errors

_MISPLACED, _MIXED = 0.5, 20  # the two errors over their estimates; fitted to exact solutions
# Over the radius. Finer cells keep the moments of a total too, so an error in them counts less.
_FINE = {2: 0.03, 3: 0.4}


def carried_errors(
    solution: Solution, rate: float, name: str, gradients: Floats, weight: float
) -> Floats:
    """Each cell's share of the relative error. `weight` is that of an error in the species, and
    `rate` the run's. Collective."""
    bulk, own = solution.domain.bulk, solution.level.limits[name]
    errors = pointwise_errors(bulk, gradients)
    edges = bulk.edges / solution.measured.radius
    reach = edges * np.minimum(edges / _FINE[bulk.dim], 1) ** 2
    misplaced = weight * errors / (own.size or 1) * reach
    unresolved = np.minimum(errors / (bulk.variation(solution.level.values[name]) + TINY), 1)
    mixed = unresolved * _bending(solution, name, rate)
    return bulk.cell_shares * (_MISPLACED * misplaced + _MIXED * mixed)


def _bending(solution: Solution, name: str, rate: float) -> Floats:
    """The effect of the formulas' second differences, across the carried species in each cell."""
    model, bulk = solution.model, solution.domain.bulk
    found = np.zeros(len(bulk.cells))
    weights = pulse_weights(solution, solution.t + 1 / rate)
    for key, weight in weights.items():
        written = model.written[key]
        if (
            model.lives_on(key) != "bulk"
            or not written.uses(name)
            or written.formula.is_linear_in(model.carried)
        ):
            continue
        quantity = written.within(solution.level.limits, ())
        rows = rows_for(quantity, "bulk", solution.domain, model, solution.level.values)
        rows = bulk.nodes.spread(rows)[bulk.cells]
        middle = rows.mean(axis=1, keepdims=True)
        is_carried = [False] * solution.domain.dim + [n in model.carried for n in quantity.extras]
        across = is_carried * (rows - middle)
        low, mid, high = (
            quantity.values(middle + s * across, np.array(solution.t)) for s in (-1, 0, 1)
        )
        found += (
            weight
            / rate
            * np.abs(np.nan_to_num(low + high - 2 * mid, posinf=0, neginf=0).mean(axis=1))
        )
    return found
