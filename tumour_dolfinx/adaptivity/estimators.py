"""The error of a mesh. Each estimator gives the relative error that every cell leaves in a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Floats
from ..domain.region import Region
from ..settings.quantity import PLACE
from ..stepping.solution import Solution
from ..stepping.species_scales import FLOOR_SHARE, Sizes, responses
from ..subproblems.surroundings import rows_for
from .gradient_jumps import jump_errors
from .hidden_data import hidden_errors

_DRIVING = 1.3  # the volume's error over that of a species; fitted against independent solvers
_NUDGE = 0.1  # of a species; large, so that a switch nearby shows in the difference quotient


@dataclass(frozen=True)
class Demand:
    """What the errors of a mesh count against."""

    tolerance: float
    rate: float  # errors add up over its inverse
    scales: Sizes  # of the species


class Shares(NamedTuple):
    """Of the tolerance, for each of this rank's cells in a region."""

    region: Region
    values: Floats


type Estimator = Callable[[Solution, Demand], Iterator[Shares]]


def source_detail(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """Detail in Q raises ripples, which the facets must follow."""
    if (lost := solution.measured.lost_flux) is not None:
        allowed = demand.tolerance * demand.rate * solution.measured.volume
        yield Shares(solution.domain.boundary, lost / allowed)


def species_layers(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """A species counts for more if it drives the volume, and for less while it changes fast."""
    for name, species in solution.model.species.items():
        region = solution.domain.bulk if species.on == "bulk" else solution.domain.boundary
        weight = 1 + _DRIVING * _sensitivity(solution, name) / demand.rate
        if not species.steady:
            weight /= 1 + _rate_of_change(solution, region, name) / demand.rate
        gradients = solution.discretisation.diagnostics.gradients[name]()
        errors = jump_errors(region, solution.level.values[name], gradients, demand.scales[name])
        yield Shares(region, weight * errors / demand.tolerance)


def hidden_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """The growth and the species' formulas may have spots that are smaller than a cell."""
    effects = {"growth": 1 / demand.rate}
    for key, (name, response) in responses(solution, demand.rate).items():
        effects[key] = response / _mean_size(solution, demand, name) if demand.scales[name] else 0
    yield from _spots(solution, demand, effects)


def initial_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """So may the initial values."""
    names = [name for name, one in solution.model.species.items() if isinstance(one.initial, str)]
    effects = {f"species.{name}.initial": 1 / _mean_size(solution, demand, name) for name in names}
    yield from _spots(solution, demand, effects)


def _spots(solution: Solution, demand: Demand, effects: Sizes) -> Iterator[Shares]:
    """`effects` turn an error in the mean of each quantity into a relative one. The errors of the
    cells are a matter of chance, so their squares add up."""
    domain, model = solution.domain, solution.model
    for key, effect in effects.items():
        quantity, on = model.quantities[key], model.lives_on(key)
        if quantity.uses(*PLACE):
            region = domain.bulk if on == "bulk" else domain.boundary
            rows = rows_for(quantity, on, domain, model, solution.level.values)
            errors = region.cell_shares * hidden_errors(quantity, region, rows, solution.t)
            yield Shares(region, (effect * errors / demand.tolerance) ** 2)


def _mean_size(solution: Solution, demand: Demand, name: str) -> float:
    """A mean may be far below the species' largest value."""
    return max(abs(solution.measured.means[name]), FLOOR_SHARE * demand.scales[name], TINY)


def _rate_of_change(solution: Solution, region: Region, name: str) -> float:
    """While it is high, as a dose sets in, an error is no worse than a slight delay, and the layer
    that causes it is soon wider."""
    if len(solution.levels) < 2:
        return 0.0
    new, old = (level.values[name] for level in solution.levels[:2])
    change, size = map(region.nodes.root_mean_square, (new - old, new))
    return change / size / (solution.t - solution.levels[1].t) if size else 0.0


def _sensitivity(solution: Solution, name: str) -> float:
    """The change in the volume's relative rate, over a relative change in the species."""
    domain, model, total = solution.domain, solution.model, 0.0
    sources = ("growth", domain.bulk, 1), ("Q", domain.boundary, 1 / solution.measured.depth)
    for key, region, weight in sources:
        if (quantity := model.quantities[key]).uses(name):
            rows = rows_for(quantity, model.lives_on(key), domain, model, solution.level.values)
            before = quantity(rows, solution.t)
            rows[:, domain.dim + quantity.extras.index(name)] *= 1 - _NUDGE
            change = np.nan_to_num(quantity(rows, solution.t) - before, posinf=0, neginf=0)
            total += weight * region.nodes.root_mean_square(change) / _NUDGE
    return total
