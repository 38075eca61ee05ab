"""Give one dose to a solution."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..levels.history import Level
from ..parallel import extremes, on_all
from ..settings.quantity import Quantity
from ..settings.timetable import Changes
from ..subproblems.integrals import mean
from ..subproblems.limiter import with_means
from ..subproblems.named_values import rows_for
from ..subproblems.shares import found_shares
from ..subproblems.source import finite
from ..subproblems.variables import first_limits
from .solution import Solution


def dosed(solution: Solution, changes: Changes) -> Solution:
    """The solution just after, without a past. Collective."""
    domain, model, old = solution.domain, solution.model, solution.level
    tolerance = solution.discretisation.numerics.tolerance
    solution.show()
    values, limits, means = dict(old.values), dict(old.limits), {}
    for name, written in changes.items():
        quantity, rows = fitted(solution, name, written)
        values[name] = _values(solution, quantity, rows)
        if name not in limits:
            continue
        # Ripples beyond the old range say nothing of the new one.
        within = rows_of(solution, name, written, within_ranges=True)
        low, high = extremes(domain.comm, _values(solution, quantity, within))
        size = max(limits[name].size, -low, high)
        if name in model.variables:
            low, high = first_limits(low, tolerance).low, np.inf
        elif model.species[name].on == "bulk":
            means[name] = mean(quantity, domain.bulk, rows, old.t)
        limits[name] = replace(limits[name], low=low, high=high, size=size)
    level = Level(old.t, values, limits)
    if means:
        level = replace(level, limits=found_shares(domain, model, level))
        level = with_means(domain.bulk, level, model.carried, means)
    given = {name: one for name, one in level.values.items() if name != "pressure"}
    level = solution.discretisation.scheme.level_of(old.t, given, level.limits)
    return Solution.of(solution.discretisation, [level])


def fitted(solution: Solution, name: str, change: Quantity) -> tuple[Quantity, Floats]:
    """The formula for this name, made fit for the solution's ripples, and its rows."""
    return change.within(solution.level.limits, ()), rows_of(solution, name, change)


def rows_of(solution: Solution, name: str, change: Quantity, within_ranges: bool = False) -> Floats:
    """A variable has one row, which is the same on every rank."""
    model, level, measured = solution.model, solution.level, solution.measured
    values = level.values | {n: np.array([one]) for n, one in measured.variables.items()}
    for other, own in level.limits.items() if within_ranges else ():
        values[other] = np.clip(values[other], own.low, own.high)
    if name in model.species:
        return rows_for(change, model.species[name].on, solution.domain, model, values)
    numbers = measured.columns | measured.variables
    return np.array([[0.0] * measured.dim + [numbers[extra] for extra in change.extras]])


def _values(solution: Solution, quantity: Quantity, rows: Floats) -> Floats:
    t = solution.t
    return on_all(solution.domain.comm, lambda: finite(quantity, quantity(rows, t), rows, t))
