"""The error of a mesh where a species does not yet meet its condition on the boundary.

It is made once, within a few steps, and a later mesh cannot undo it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import TINY, Floats, dot
from ..parallel import extremes, summed
from ..stepping.solution import Solution
from ..subproblems.stabilisation import INFLOW
from .estimators import Demand, Shares, own_slopes, species_weight
from .gradient_jumps import mean_gradients

_FILLED = 0.08  # of an edge: the depth that a value on the boundary alone amounts to
_DIP = 0.04  # of an edge times a slope: how far the value there is off while that slope flattens
_LATE = 0.15  # of an edge: a layer this wide takes in at a wrong rate; fitted to exact solutions


def unmet_conditions(solution: Solution, demand: Demand) -> Iterator[Shares]:
    yield from _value_jumps(solution, demand)
    for name, species in solution.model.species.items():
        if species.on == "bulk" and species.boundary is None and not species.steady:
            yield from _kink(solution, demand, name)


def _kink(solution: Solution, demand: Demand, name: str) -> Iterator[Shares]:
    """A slope at an advancing boundary turns into a kink. An error in the value there is handed on
    to all the medium that comes in later."""
    domain, level, measured = solution.domain, solution.level, solution.measured
    boundary, diffusion = domain.boundary, solution.model.species[name].diffusion
    speeds, problem = (
        dot(level.velocity[domain.trace], level.normal),
        solution.discretisation.scheme.species,
    )
    if name in solution.model.carried and problem and problem.inflow:
        speeds = problem.inflow.speed(level)
    speeds, edges = boundary.cell_means(speeds), boundary.edges
    unresolved = np.maximum(1 - diffusion / np.maximum(INFLOW * speeds * edges, TINY), 0) * (
        speeds > 0
    )
    if not (demand.scales[name].size and extremes(domain.comm, unresolved)[1] > 0):
        return
    gradients = mean_gradients(domain.bulk, solution.discretisation.diagnostics.gradients[name]())
    gaps = dot(gradients[domain.trace], level.normal)
    if (key := f"species.{name}.flux") in solution.model.quantities:
        # An exchange with the outside makes the boundary forget its value.
        gaps -= solution.quantity(key)(solution.rows(key), solution.t) / diffusion
        gaps /= 1 + np.abs(own_slopes(solution, key)) * measured.depth / diffusion
    gaps = np.abs(
        boundary.nodes.spread(np.nan_to_num(gaps))[boundary.cells[:, : domain.dim]].mean(axis=1)
    )
    swept = np.clip(speeds / (demand.rate * measured.depth), 0, 1)
    errors = _DIP * edges * gaps * unresolved * swept / demand.scales[name].size
    weight = species_weight(solution, demand, name) / demand.tolerance
    yield Shares(boundary, weight * boundary.cell_shares * errors)


def _value_jumps(solution: Solution, demand: Demand) -> Iterator[Shares]:
    """A value on the boundary that is about to jump fills a share of each cell there at once. That
    is only a slight advance if diffusion would soon have done the same."""
    boundary = solution.domain.boundary
    for name, species in solution.model.species.items() if len(solution.levels) == 1 else ():
        if species.steady or (jumps := _jumps(solution, name)) is None:
            continue
        own = demand.scales[name]
        lasting = np.minimum((_FILLED * boundary.edges) ** 2 * demand.rate / species.diffusion, 1)
        size = max(own.size, extremes(boundary.nodes.comm, jumps)[1], TINY)
        # A species that acts far below its size does so all over those cells.
        filled = (_FILLED + (own.least < size) * own.gain / 2) * boundary.edges
        errors = np.abs(boundary.cell_means(jumps)) / size * filled / solution.measured.depth
        weight = species_weight(solution, demand, name) / demand.tolerance
        yield Shares(boundary, weight * lasting * boundary.cell_shares * errors)
        if name in demand.distances:
            yield _early_end(solution, demand, name, jumps)


def _early_end(solution: Solution, demand: Demand, name: str, jumps: Floats) -> Shares:
    """The layer that a jump starts may end the run while it is thinner than the cells. It holds
    2/√π of the jump times its width √(D t), which tells how wide it will be by then."""
    boundary, diffusion = solution.domain.boundary, solution.model.species[name].diffusion
    shares = np.abs(boundary.cell_means(jumps)) * boundary.cell_shares
    jump = summed(boundary.nodes.comm, float(shares.sum())) + TINY
    width = math.sqrt(math.pi) / 2 * solution.measured.depth * demand.distances[name] / jump
    width = min(width, solution.measured.radius)
    errors = np.minimum((_LATE * boundary.edges / width) ** (2 * boundary.degree), 1)
    of_the_run = width**2 / (width**2 + diffusion * solution.t)
    return Shares(boundary, shares / jump * errors * of_the_run / demand.tolerance)


def _jumps(solution: Solution, name: str) -> Floats | None:
    """How far its condition is about to move a species at each node of the boundary."""
    species, domain = solution.model.species[name], solution.domain
    if species.is_held:
        key = f"species.{name}.boundary"
        given = solution.quantity(key)(solution.rows(key), solution.t)
        return np.nan_to_num(np.abs(given - solution.level.values[name][domain.trace]))
    if species.flux is None:
        return None
    # An exchange that is fast beside the diffusion sets a value too.
    key, spreading = f"species.{name}.flux", species.diffusion / solution.measured.depth
    flux, slopes = solution.quantity(key)(solution.rows(key), solution.t), own_slopes(solution, key)
    return np.nan_to_num(np.abs(flux * slopes) / (np.abs(slopes) + spreading) ** 2)
