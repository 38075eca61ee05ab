"""The sizes against which errors in the species count, and how formulas move the species.

A species' errors count against its largest value. But a drug starts from nothing and ends in it,
and no step is exact relative to nothing. So its scale has a floor: a share of the most that it has
been, and of what its formulas are about to bring.
"""

from dataclasses import replace

import numpy as np

from ..arrays import ROUNDING, TINY
from ..parallel import extremes
from ..settings.limits import Limits
from ..subproblems.named_values import barriers
from .solution import Solution

FLOOR_SHARE = 0.03
SOME_NODES = 40  # stand for all, where a formula has no place in it
_AHEAD = 3  # over the run's rate: the time for which formulas are looked ahead
_SOON = np.sort(np.append(np.geomspace(ROUNDING, 1, SOME_NODES), np.linspace(0, 1, SOME_NODES)))
_NUDGE = np.sqrt(ROUNDING)  # relative, for a difference quotient

type Sizes = dict[str, float]  # by the name of a field, or the key of a quantity


def scales(solution: Solution) -> dict[str, Limits]:
    """Of each field that has its own."""
    limits, peaks = solution.level.limits, solution.measured.peaks
    return {name: limits.get(name) or Limits(size=peak) for name, peak in peaks.items()}


def trial_scales(start: Solution, trial: Solution, end: float) -> dict[str, Limits]:
    """Those of a step. A species that was nothing may be fed by another that was. Collective."""
    found = scales(trial)
    new = [n for n in start.model.kinetics if not start.level.limits[n].size and found[n].size]
    for name, supply in supplies(trial, end).items() if new else ():
        if name in new:
            found[name] = replace(found[name], size=max(found[name].size, FLOOR_SHARE * supply))
    return found


def raised_floors(floors: Sizes, solution: Solution, end: float) -> Sizes:
    """The floors with this solution taken into account, in a run to `end`. Collective."""
    peaks = solution.measured.peaks
    # Supplies are dear, and matter only to a species that is still nothing or is on the rise.
    is_rising = any(
        not 0 < floors[name] >= FLOOR_SHARE * peak
        for name, peak in peaks.items()
        if name in solution.model.kinetics
    )
    coming = supplies(solution, end) if is_rising else {}
    return {
        name: max(floors.get(name, 0), FLOOR_SHARE * max(peak, coming.get(name, 0)))
        for name, peak in peaks.items()
    }


def turnover(old: Solution, new: Solution) -> float:
    """The largest relative change in the mean of a species."""
    changes = [0.0]
    for name, mean in new.measured.means.items():
        size = max(abs(mean), FLOOR_SHARE * new.level.limits[name].size, TINY)
        changes.append(min(abs(mean - old.measured.means[name]) / size, 1))
    return max(changes)


def relaxation_rate(solution: Solution, name: str, rate: float) -> float:
    """About how fast the species follows its sources. `rate` is the run's own."""
    species, measured = solution.model.kinetics[name], solution.measured
    spreading = species.diffusion / (measured.dim * measured.depth) ** 2
    if species.steady:
        return spreading or rate
    return rate if species.boundary is None else rate + spreading  # diffusion alone loses nothing


def responses(solution: Solution, rate: float) -> dict[str, tuple[str, float]]:
    """For each formula of a species: its name, and how far a lasting unit change would move it."""
    found = {}
    for name, species in solution.model.kinetics.items():
        lifetime = 1 / relaxation_rate(solution, name, rate)
        found[solution.model.reaction_key(name)] = name, lifetime
        for kind, response in {"flux": lifetime / solution.measured.depth, "boundary": 1.0}.items():
            if getattr(species, kind) is not None:
                found[f"species.{name}.{kind}"] = name, response
    return found


def shape_weights(solution: Solution) -> Sizes:
    """For the formulas that move the boundary: the speed, over the depth, of a unit change."""
    model, measured = solution.model, solution.measured
    yielding = measured.surroundings.yielding if measured.surroundings else 0.0
    speeds = {"outside_pressure": yielding, "drag": yielding * measured.speed / model.alpha}
    speeds = {"Q": 1.0} | {key: one for key, one in speeds.items() if key in model.surroundings}
    return {key: one / measured.depth for key, one in speeds.items()} | {"growth": 1.0}


def pulse_weights(solution: Solution, end: float) -> Sizes:
    """What turns the integral in time of each of the model's formulas into a relative effect."""
    weights, sizes, rate = shape_weights(solution), solution.level.limits, solution.rate(end)
    for key, (name, response) in responses(solution, rate).items():
        is_steady = solution.model.kinetics[name].steady
        uptake = rate if is_steady else relaxation_rate(solution, name, rate)
        weights[key] = uptake * response / (sizes[name].size or TINY)
    for name in solution.model.acting_integrals:
        key, measured = f"variables.{name}.integral", solution.measured
        measure = measured.volume if solution.model.lives_on(key) == "bulk" else measured.area
        height = sizes[name].size / measure if name in sizes else 0
        weights[key] = rate / (max(height, _largest(solution, key, end)) or 1.0)
    return weights


def _largest(solution: Solution, key: str, end: float) -> float:
    """Of a formula, now and soon."""
    quantity, rows = solution.quantity(key), solution.rows(key, SOME_NODES)
    times = solution.t + (_SOON if quantity.uses("t") else _SOON[:1]) * _AHEAD / solution.rate(end)
    values = quantity.values(np.repeat(rows[:, None], len(times), axis=1), times)
    return max(extremes(solution.domain.comm, np.nan_to_num(np.abs(values), posinf=0))[1], 0)


def supplies(solution: Solution, end: float) -> Sizes:
    """The most that each species' formulas would soon bring it to."""
    domain, model = solution.domain, solution.model
    rate = solution.rate(solution.t + 1 / solution.measured.fastest_rate)
    found, times = (
        dict.fromkeys(model.kinetics, 0.0),
        solution.t + _SOON * _AHEAD / solution.rate(end),
    )
    for key, (name, response) in responses(solution, rate).items():
        quantity, rows = solution.quantity(key), solution.rows(key, SOME_NODES)
        moments = times if quantity.uses("t") else times[:1]
        rows = np.repeat(rows[:, None], len(moments), axis=1)
        # As it is written, since how it is continued depends on the sizes that are sought here.
        named = quantity.clipped(quantity.named(rows, moments))
        values = np.broadcast_to(quantity.formula(named), rows.shape[:2])
        reach = np.nan_to_num(response * np.abs(values), posinf=0)
        # A pulse in a species or in the size cannot be foreseen, and its foot is no scale.
        lifted = np.abs(quantity.formula.envelope(named) - values)
        foot = ROUNDING * response * np.max(lifted, initial=0, where=np.isfinite(lifted))
        if name in quantity.extras:  # a formula that changes with the species brings it less far
            nudge = _NUDGE * reach + TINY
            slopes = np.abs(quantity.formula({**named, name: named[name] + nudge}) - values) / nudge
            reach = np.nan_to_num(reach / (1 + response * slopes))
        most = reach.max(axis=1)
        follows = key.endswith(".boundary") or model.kinetics[name].steady
        if quantity.uses("t") and not follows:  # a dose may be too brief to bring it that far
            amounts = relaxation_rate(solution, name, rate) * reach[:, 1:] @ np.diff(moments)
            most = np.minimum(most, amounts)
        found[name] = max(found[name], float(most.max(initial=foot)))
    for name, species in model.species.items():
        if species.steady and not solution.measured.peaks[name]:  # it may be about to take hold
            capacity = barriers(name, domain, model, solution.level).capacity()
            found[name] = max(found[name], capacity or 0)
    largest = np.max(domain.comm.allgather(list(found.values())), axis=0)
    return dict(zip(found, largest.tolist(), strict=True))
