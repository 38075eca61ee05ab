"""The error of a mesh. Each estimator gives the relative error that every cell leaves in a run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import ROUNDING, TINY, Floats
from ..domain.region import Region
from ..parallel import summed
from ..settings.limits import Limits
from ..settings.linearisation import secant
from ..settings.quantity import PLACE, Quantity
from ..settings.timetable import Changes
from ..stepping.dosing import fitted
from ..stepping.solution import Solution
from ..stepping.species_scales import FLOOR_SHARE, responses, shape_weights
from .carried_cells import carried_errors
from .gradient_jumps import jump_errors, pointwise_errors, squared_jumps
from .hidden_data import hidden_errors
from .integral_errors import integral_effects
from .survivors import survivors

_DRIVING = 1.3  # the volume's error over that of a species; fitted against independent solvers
_NUDGE = 0.1  # of a species; large, so that a switch nearby shows in the difference quotient
# Where the total is put right afterwards, the nodes may miss it by so many times more.
_MADE_GOOD = 30
_SCREENED = 1.0  # the error in the total growth over its estimate; fitted to exact solutions
_AT_A_LEVEL = 0.5  # the share of a cell's mean error that does not cancel along a level set


@dataclass(frozen=True)
class Demand:
    """What the errors of a mesh count against."""

    tolerance: float
    rate: float  # errors add up over its inverse
    scales: Mapping[str, Limits]  # of the species
    at_start: bool = False
    distances: Mapping[str, float] = field(default_factory=dict)  # of the means from an `until`


class Shares(NamedTuple):
    """Of the tolerance, for each of this rank's cells in a region."""

    region: Region
    values: Floats
    are_squares: bool = False  # errors that are a matter of chance add up by their squares
    haste: float = 1.0  # for now the error counts so many times less


type Estimator = Callable[[Solution, Demand], Iterator[Shares]]


def source_detail(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """Detail in Q raises ripples, which the facets must follow."""
    if (lost := solution.measured.lost_flux) is not None:
        allowed = demand.tolerance * demand.rate * solution.measured.volume
        yield Shares(solution.domain.boundary, lost / allowed)


def surroundings_detail(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """So does detail in the outside pressure and in the drag."""
    if (found := solution.measured.surroundings) is not None and found.may_have_edges:
        allowed = demand.tolerance * demand.rate * solution.measured.volume
        yield Shares(solution.domain.boundary, found.lost_flux / allowed)


def unmet_wall(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """Facets that are too large for an obstacle, or that have gone into the wall. Each has to be
    fine enough by itself, so their errors are averaged and do not add up."""
    if (wall := solution.measured.wall) is not None:
        weights = wall.coarseness**2
        total = max(summed(solution.domain.comm, float(weights.sum())), 1)
        yield Shares(solution.domain.boundary, weights**3 / total)


def species_layers(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """A species counts for more if it drives the volume, and for less while it changes fast."""
    for name, species in solution.model.species.items():
        region = solution.domain.on(species.on)
        weight = species_weight(solution, demand, name)
        gradients = solution.discretisation.diagnostics.gradients[name]()
        if species.carried and not species.is_held and species.flux is None:
            for where, errors in carried_errors(solution, demand.rate, name, gradients, weight):
                yield Shares(where, errors / demand.tolerance)
            continue
        errors = jump_errors(region, solution.level.values[name], gradients, demand.scales[name])
        haste = _haste(solution, demand, name)
        yield Shares(region, weight * errors / demand.tolerance, haste=haste)
        for quantity, effects in integral_effects(solution, name):
            if name in quantity.formula.switching:  # a level set lies in few cells, by chance
                errors = pointwise_errors(region, gradients) / (demand.scales[name].size or 1)
                squares = (_AT_A_LEVEL * effects * errors / demand.tolerance) ** 2
                yield Shares(region, squares, are_squares=True, haste=haste**2)


def pressure_layers(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """A growth that falls steeply with the pressure goes on only in a thin rim. Its total is then
    as exact as the pressure's energy."""
    if not (growth := solution.quantity("growth")).uses("pressure"):
        return
    bulk, measured = solution.domain.bulk, solution.measured
    gradients = solution.discretisation.diagnostics.gradients["pressure"]()
    named, steepness = (
        growth.named(solution.rows("growth"), solution.t),
        np.sum(gradients**2, axis=2).mean(axis=1),
    )
    slopes = secant(
        growth, named, "pressure", _NUDGE * solution.level.limits["pressure"].size + TINY
    )
    mine = [np.abs(bulk.nodes.spread(slopes)[bulk.cells]).mean(axis=1), steepness]
    slope, energy = summed(bulk.nodes.comm, np.array(mine) @ bulk.cell_shares)
    screened = slope / (slope + 1 / measured.depth**2)
    weight = _SCREENED * screened * measured.pace / demand.rate / (energy + TINY) / demand.tolerance
    yield Shares(bulk, weight * bulk.cell_shares * squared_jumps(bulk, gradients))


def hidden_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """The growth and the species' formulas may have spots and edges that are finer than a cell."""
    yield from _spots(solution, demand, "growth", demand.rate)
    for key, (name, response) in responses(solution, demand.rate).items():
        if _may_hide(solution, key):
            size = _mean_size(solution, demand, name)
            if not solution.model.quantities[key].uses(*PLACE):
                size = _haste(solution, demand, name) * demand.scales[name].size or TINY
            gain = 1.0
            if name in solution.model.carried and solution.model.lives_on(key) == "bulk":
                gain = max(size / survivors(solution, name, demand.rate).mean, 1)
            size *= 1 / response + _loss(solution, key)
            for shares in _spots(solution, demand, key, size):
                yield shares._replace(values=gain**2 * shares.values)


def initial_spots(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """So may the initial values."""
    for name in solution.model.species:
        key = f"species.{name}.initial"
        if key in solution.model.quantities and _may_hide(solution, key):
            yield from _set_spots(
                solution, demand, name, solution.quantity(key), solution.rows(key)
            )


def dose_spots(changes: Changes, solution: Solution, demand: Demand) -> Iterator[Shares]:
    """So may a dose, which is yet to be given."""
    for name, change in changes.items():
        if name in solution.model.species and _has_features(solution, change):
            yield from _set_spots(solution, demand, name, *fitted(solution, name, change))


def _set_spots(
    solution: Solution, demand: Demand, name: str, quantity: Quantity, rows: Floats
) -> Iterator[Shares]:
    """New values of a species count against their own amount, however small that is."""
    region, t = solution.domain.on(solution.model.species[name].on), solution.t
    at_nodes = region.cell_means(quantity(rows, t))
    means = hidden_errors(quantity, region, rows, t)[1]
    means = np.where(np.isfinite(means), means, at_nodes)
    size = summed(region.nodes.comm, float(np.abs(means) @ region.cell_shares))
    size *= _MADE_GOOD if region is solution.domain.bulk else 1
    yield _by_chance(region, means - at_nodes, (size + TINY) * demand.tolerance)


def _spots(solution: Solution, demand: Demand, key: str, size: float) -> Iterator[Shares]:
    """An error in the quantity's mean counts against this `size`, or against that mean."""
    if not _may_hide(solution, key):
        return
    region, t = solution.domain.on(solution.model.lives_on(key)), solution.t
    quantity, rows = solution.quantity(key), solution.rows(key)
    errors, means = hidden_errors(quantity, region, rows, t)
    at_nodes = region.cell_means(np.nan_to_num(quantity(rows, t), posinf=0, neginf=0))
    means = np.where(np.isfinite(means), means, at_nodes)
    mean = summed(region.nodes.comm, float(means @ region.cell_shares))
    yield _by_chance(region, errors, max(size, abs(mean)) * demand.tolerance)


def _by_chance(region: Region, errors: Floats, allowed: float) -> Shares:
    """From the errors in the cells' means, and what is allowed in the mean of all."""
    errors = errors * region.cell_shares
    bias, variance = summed(region.nodes.comm, np.array([errors.sum(), errors @ errors]))
    # Along a layer that is thinner than the cells, they all err the same way.
    weight = max(bias**2 / (variance or 1), 1)
    return Shares(region, weight * (errors / allowed) ** 2, are_squares=True)


def _may_hide(solution: Solution, key: str) -> bool:
    return _has_features(solution, solution.model.written[key])


def _has_features(solution: Solution, quantity: Quantity) -> bool:
    formula, varying = (
        quantity.formula,
        quantity.variables & {*PLACE, *solution.model.species, "pressure"},
    )
    return formula.has_features and not formula.curved.isdisjoint(varying)


def _loss(solution: Solution, key: str) -> float:
    """How fast a formula falls as its own species rises. That makes up for an error in it."""
    nodes = solution.domain.on(solution.model.lives_on(key)).nodes
    return max(-summed(nodes.comm, float(own_slopes(solution, key).sum())) / nodes.total, 0)


def own_slopes(solution: Solution, key: str) -> Floats:
    """Of a species' formula in that species, at the nodes."""
    quantity, rows, name = solution.quantity(key), solution.rows(key), key.split(".")[1]
    if not quantity.uses(name):
        return np.zeros(len(rows))
    named, own = quantity.named(rows, solution.t), solution.level.limits[name]
    return secant(quantity, named, name, own.width(named[name]) if own.size else ROUNDING)


def _mean_size(solution: Solution, demand: Demand, name: str) -> float:
    """A mean may be far below the species' largest value."""
    return max(abs(solution.measured.means[name]), FLOOR_SHARE * demand.scales[name].size, TINY)


def _haste(solution: Solution, demand: Demand, name: str) -> float:
    """While a species changes fast, as a dose sets in, an error is no worse than a slight delay,
    and the layer that causes it is soon wider. So it counts for this many times less."""
    species = solution.model.species[name]
    if species.steady or (demand.at_start and len(solution.levels) < 2):
        return 1.0
    if len(solution.levels) < 2:  # just after a jump
        return 1 / ROUNDING
    new, old = (level.values[name] for level in solution.levels[:2])
    change, size = map(solution.domain.on(species.on).nodes.root_mean_square, (new - old, new))
    return 1 + change / (size or 1) / (solution.t - solution.levels[1].t) / demand.rate


def species_weight(solution: Solution, demand: Demand, name: str) -> float:
    """A species' error counts for itself or an integral, and for what it does to the volume."""
    effects = [
        summed(solution.domain.comm, float(one.sum()))
        for _, one in integral_effects(solution, name)
    ]
    return max([1.0, *effects]) + _DRIVING * _sensitivity(solution, name) / demand.rate


def _sensitivity(solution: Solution, name: str) -> float:
    """The change in the shape's relative rate, over a relative change in the species."""
    domain, total = solution.domain, 0.0
    for key, weight in shape_weights(solution).items():
        if (quantity := solution.quantity(key)).uses(name):
            region, rows = domain.on(solution.model.lives_on(key)), solution.rows(key)
            before = quantity(rows, solution.t)
            rows[:, domain.dim + quantity.extras.index(name)] *= 1 - _NUDGE
            change = np.nan_to_num(quantity(rows, solution.t) - before, posinf=0, neginf=0)
            squares = np.abs(region.cell_means(change**2)) @ region.cell_shares
            total += weight * summed(domain.comm, float(squares)) ** 0.5 / _NUDGE
    return total
