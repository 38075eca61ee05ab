"""How far the mean of each species is from ending the run by its `until`.

The time of that end is a result. Where a mean has to move only a little, as just after a jump on
the boundary, the species' largest value is no measure of an error in it.
"""

import numpy as np

from ..parallel import summed
from ..settings.formula import Formula
from .solution import Solution
from .species_scales import FLOOR_SHARE, Sizes
from .watch import Row
from .watched import sources, values_of

_SHIFTS = np.outer(np.geomspace(1e-6, 1, 120), [1, -1]).ravel()  # of a species' height


def distances(solution: Solution, row: Row, until: Formula, floors: Sizes) -> Sizes:
    """For each unsteady species in the bulk that could end the run. Collective."""
    model, found = solution.model, {}
    named, formula = {**model.parameters, **row}, until.expanded(values_of(model))
    for name, species in model.species.items():
        columns = sorted(one for one in formula.variables if name in sources(model, one))
        height = floors[name] / FLOOR_SHARE
        if species.steady or species.on != "bulk" or not (columns and height):
            continue
        shifted = {
            one: named[one] + _SHIFTS * _change(solution, one, name, height) for one in columns
        }
        if (passed := formula(named | shifted) * formula(named) < 0).any():
            found[name] = height * float(abs(_SHIFTS[passed.argmax()]))
    return found


def _change(solution: Solution, column: str, name: str, height: float) -> float:
    """In a mean or an integral, as the species goes from 0 to its height everywhere."""
    if (key := f"variables.{column}.integral") not in solution.model.quantities:
        return height
    if solution.model.lives_on(key) != "bulk":
        return 0.0
    quantity, bulk = solution.quantity(key), solution.domain.bulk
    named = quantity.named(rows := solution.rows(key), solution.t)
    none, full = (quantity.of(named | {name: np.full(len(rows), one)}) for one in (0.0, height))
    changes = np.nan_to_num(full - none + np.zeros(len(rows)), posinf=0, neginf=0)
    mean = summed(bulk.nodes.comm, float(bulk.cell_means(changes) @ bulk.cell_shares))
    return mean * solution.measured.volume
