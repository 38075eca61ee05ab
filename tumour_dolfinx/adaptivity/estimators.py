"""The error of a mesh. Each estimator gives the relative error that every cell leaves in a run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Floats
from ..domain.region import Region
from ..parallel import summed
from ..settings.limits import Limits
from ..settings.linearisation import secant
from ..settings.quantity import PLACE
from ..stepping.solution import Solution
from ..stepping.species_scales import FLOOR_SHARE, Sizes, responses
from .gradient_jumps import jump_errors
from .hidden_data import hidden_errors

_DRIVING = 1.3  # the volume's error over that of a species; fitted against independent solvers
_NUDGE = 0.1  # of a species; large, so that a switch nearby shows in the difference quotient


@dataclass(frozen=True)
class Demand:
    """What the errors of a mesh count against."""

    tolerance: float
    rate: float  # errors add up over its inverse
    scales: Mapping[str, Limits]  # of the species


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
        region = solution.domain.on(species.on)
        weight = 1 + _DRIVING * _sensitivity(solution, name) / demand.rate
        if not species.steady:
            weight /= 1 + _rate_of_change(solution, region, name) / demand.rate
        gradients = solution.discretisation.diagnostics.gradients[name]()
        errors = jump_errors(region, solution.level.values[name], gradients, demand.scales[name])
        yield Shares(region, weight * errors / demand.tolerance)


def hidden_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """The growth and the species' formulas may have spots and edges that are finer than a cell."""
    yield from _spots(solution, demand, "growth", demand.rate)
    for key, (name, response) in responses(solution, demand.rate).items():
        if _may_hide(solution, key):
            size = _mean_size(solution, demand, name)
            yield from _spots(solution, demand, key, size * (1 / response + _loss(solution, key)))


def initial_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """So may the initial values."""
    for name in solution.model.species:
        if (key := f"species.{name}.initial") in solution.model.quantities:
            yield from _spots(solution, demand, key, _mean_size(solution, demand, name))


def _spots(solution: Solution, demand: Demand, key: str, size: float) -> Iterator[Shares]:
    """An error in the quantity's mean counts against this `size`, or against what it hides. The
    errors of the cells are a matter of chance, so their squares add up."""
    if _may_hide(solution, key):
        region = solution.domain.on(solution.model.lives_on(key))
        errors, means = hidden_errors(solution.quantity(key), region, solution.rows(key), solution.t)
        size = max(size, abs(summed(region.nodes.comm, float(means @ region.cell_shares))))
        yield Shares(region, (region.cell_shares * errors / size / demand.tolerance) ** 2)


def _may_hide(solution: Solution, key: str) -> bool:
    formula = solution.model.quantities[key].formula
    return formula.has_features and not formula.curved.isdisjoint([*PLACE, *solution.model.species])


def _loss(solution: Solution, key: str) -> float:
    """How fast a formula falls as its own species rises. That makes up for an error in it."""
    quantity, name = solution.quantity(key), key.split(".")[1]
    if not quantity.uses(name):
        return 0.0
    nodes = solution.domain.on(solution.model.lives_on(key)).nodes
    named = quantity.named(solution.rows(key), solution.t)
    slopes = secant(quantity, named, name, solution.level.limits[name].width(named[name]))
    return max(-summed(nodes.comm, float(slopes.sum())) / nodes.total, 0)


def _mean_size(solution: Solution, demand: Demand, name: str) -> float:
    """A mean may be far below the species' largest value."""
    return max(abs(solution.measured.means[name]), FLOOR_SHARE * demand.scales[name].size, TINY)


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
    domain, total = solution.domain, 0.0
    sources = ("growth", domain.bulk, 1), ("Q", domain.boundary, 1 / solution.measured.depth)
    for key, region, weight in sources:
        if (quantity := solution.quantity(key)).uses(name):
            rows = solution.rows(key)
            before = quantity(rows, solution.t)
            rows[:, domain.dim + quantity.extras.index(name)] *= 1 - _NUDGE
            change = np.nan_to_num(quantity(rows, solution.t) - before, posinf=0, neginf=0)
            total += weight * region.nodes.root_mean_square(change) / _NUDGE
    return total
