"""The error of a mesh in a carried species.

Its total is kept, so what is wrong in a cell only lies in the next one. That costs little even at
a sharp edge, which no mesh resolves. It costs more where the formulas tell the two cells apart:

- A blurred edge is a mixture of cells that are not mixed, and competition acts on that.
- Cells that the blur takes out of a sheltered place share the fate of those outside it.
- A formula on the boundary sees only the cells that are there.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import TINY, Floats
from ..domain.region import Region
from ..parallel import extremes
from ..settings.quantity import PLACE
from ..stepping.solution import Solution
from ..stepping.species_scales import pulse_weights
from ..subproblems.named_values import rows_for
from ..subproblems.source import Source
from .gradient_jumps import pointwise_errors
from .survivors import survivors

# The errors over their estimates; fitted to exact solutions.
_MISPLACED, _MIXED, _SELECTED = 0.5, 20, 1.5
# Over the radius. Finer cells keep the moments of a total too, so an error in them counts less.
_FINE = {2: 0.03, 3: 0.4}


def carried_errors(
    solution: Solution, rate: float, name: str, gradients: Floats, weight: float
) -> Iterator[tuple[Region, Floats]]:
    """Each cell's share of the relative error. `weight` is that of an error in the species, and
    `rate` the run's. Collective."""
    domain, level = solution.domain, solution.level
    bulk, size = domain.bulk, level.limits[name].size or 1
    errors = pointwise_errors(bulk, gradients)
    effects = {
        key: one / rate for key, one in pulse_weights(solution, solution.t + 1 / rate).items()
    }
    edges = bulk.edges / solution.measured.radius
    costs = _MISPLACED * weight * edges * np.minimum(edges / _FINE[bulk.dim], 1) ** 2
    if exposure := _effect_on_boundary(solution, name, effects):
        boundary, beside = domain.boundary, bulk.mean_at_nodes(errors)[domain.trace]
        births = Source(domain, solution.model, level).at_nodes
        if (key := f"species.{name}.boundary") in solution.model.quantities:
            born = solution.quantity(key)(solution.rows(key), solution.t)
            beside += (births > 0) * np.abs(born - level.values[name][domain.trace])
        beside = boundary.nodes.spread(beside)[boundary.cells].mean(axis=1)
        yield boundary, boundary.cell_shares * exposure * beside / size
        if extremes(domain.comm, births)[0] < 0:  # the boundary will come to the cells inside
            costs += exposure
    unresolved = np.minimum(errors / (bulk.variation(level.values[name]) + TINY), 1)
    blurred = unresolved * _effect_of_blur(solution, name, rate, effects)
    yield bulk, bulk.cell_shares * (costs * errors / size + blurred)


def _effect_of_blur(
    solution: Solution, name: str, rate: float, effects: dict[str, float]
) -> Floats:
    """What the formulas would make of the carried species, were those even within each cell."""
    model, bulk, limits = solution.model, solution.domain.bulk, solution.level.limits
    found = np.zeros(len(bulk.cells))
    for key, effect in effects.items():
        written = model.written[key]
        if model.lives_on(key) != "bulk" or not written.uses(name):
            continue
        if written.formula.is_linear_in([*PLACE, *model.species, "pressure"]):
            continue  # it makes the same of any blur
        quantity = written.within(limits, ())
        rows = rows_for(quantity, "bulk", solution.domain, model, solution.level.values)
        rows = bulk.nodes.spread(rows)[bulk.cells]
        is_carried = [False] * bulk.dim + [one in model.carried for one in quantity.extras]
        across = is_carried * (rows - rows.mean(axis=1, keepdims=True))
        own, even, reverse = (
            np.nan_to_num(
                quantity.values(rows - s * across, np.array(solution.t)), posinf=0, neginf=0
            ).mean(axis=1)
            for s in (0, 1, 2)
        )
        selected = np.abs(own - reverse) / 2
        if key == f"species.{name}.reaction":
            fitness, mean = survivors(solution, name, rate)
            selected *= fitness * limits[name].size / mean
        found += effect * (_MIXED * np.abs(own + reverse - 2 * even) + _SELECTED * selected)
    return found


def _effect_on_boundary(solution: Solution, name: str, effects: dict[str, float]) -> float:
    """Of a change in the species by its size, through the formulas that are evaluated there."""
    model, own, found = solution.model, solution.level.limits[name], 0.0
    for key, quantity in model.quantities.items():
        if model.lives_on(key) != "boundary" or not quantity.uses(name):
            continue
        if key not in effects:  # an integral that acts on nothing
            found += 1
            continue
        named = quantity.named(solution.rows(key), solution.t)
        none, full = (
            solution.quantity(key).of(named | {name: 0 * named[name] + one})
            for one in (0, own.size)
        )
        changes = np.nan_to_num(np.abs(full - none), posinf=0)
        found += effects[key] * extremes(solution.domain.comm, changes)[1]
    return found
