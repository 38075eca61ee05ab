"""How small a value of each species still matters.

An error counts by what it will do. A drug may act far below its peak, and cells that were killed
to a trace grow back. So the formulas are probed at ever smaller values of each species.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, product

import numpy as np

from ..arrays import ROUNDING, TINY, Floats
from ..diagnostics.species import REST
from ..parallel import extremes
from ..settings.limits import Limits
from ..settings.probing import LATER, Probe
from .ratios import ratios
from .solution import Solution
from .species_scales import FLOOR_SHARE, Sizes, pulse_weights, supplies
from .watched import Reading

_RUNGS, _BELOW_PEAK = 28, 8  # factors of e that are probed below a floor, and below a peak
_NODES = 12
_MOST_GAIN = 1e16  # of a trace that multiplies; a smaller one is lost in rounding
_DEEPEST = 1e-12  # of its usual floor, for what is followed even if it cannot grow back
_NUDGE = 1e-6  # of its height
_NOISE = 1e-12  # of its size: what rounding in the solves adds up to in a species
_BLURRED = 0.1  # of the finest departure that can be followed; a smaller one is lost
_LONGER = 4  # times the run's end
_MARGIN = 4  # factors of e by which a trace may outgrow what was allowed for
_PLATEAU = 0.1  # of its peak: a species that varies by less lies on one
_SLOW = 0.01  # of the run's rate: a slower multiplication is taken for none


def weighed(
    solution: Solution, floors: Sizes, end: float, readings: Mapping[str, Reading], distances: Sizes
) -> tuple[dict[str, Limits], float]:
    """The limits of the newest level, with the sizes that errors count against in a run to `end`.
    Also the time up to which they would serve. Collective."""
    if not (model := solution.model).kinetics:
        return dict(solution.level.limits), math.inf
    probe, found = _probe(solution, floors, end), dict(solution.level.limits)
    levels = {name: _acting_level(solution, probe, name, end) for name in model.kinetics}
    rates = probe.multiplication_rates()
    multiplying = {name for name, rate in rates.items() if rate > _SLOW * solution.rate(end)}
    departures, horizon = _departures(solution, probe, end)
    readings = dict(readings)
    for name, reading in ratios(solution, probe, floors, end):
        readings[name] = reading.joined(readings.get(name, reading))
    coming = supplies(solution, end) if multiplying or model.may_revive or readings else {}
    rest = _size_of_rest(solution, probe, end)
    for name in model.acting_integrals:
        found[name] = Limits(size=floors[name] / FLOOR_SHARE)
    for name in model.kinetics:
        (least, gain), peak, old = levels[name], solution.measured.peaks[name], found[name]
        for other in _fed_by(solution, name):  # a prodrug matters for as long as its drug does
            if levels[other][0] < floors[other]:
                least = min(least, levels[other][0] / floors[other] * floors[name])
        floor = min(floors[name], least)
        if name in model.may_revive:
            floor = min(floor, _deepest(floors[name], peak, coming[name]))
        # No step is exact relative to what is about to be nothing.
        lasts = bool(readings) and not probe.runs_out(name)
        floor = min(floor, read := _read_floor(solution, name, floors, readings, coming, lasts))
        if name in multiplying:
            capacity = max(probe.heights[name], old.high if old.high < math.inf else 0)
            # The first mesh is made before the run's end is known.
            fading = old.grain if end == math.inf else math.exp(rates[name] * (solution.t - end))
            spreads = name in model.species and name not in model.carried
            if spreads:  # a trace of a clone stays with its cells, and grows only as they do
                least, gain = min(least, capacity * max(fading, 1 / _MOST_GAIN)), 1.0
            # To follow a trace in time is cheap, so that allows for a far longer run.
            trace = capacity * max(math.exp(-_LONGER * rates[name] * end), TINY)
            floor = min(floor, max(FLOOR_SHARE * coming[name], trace))
            if spreads and peak and _has_tail(solution, name, min(least, max(peak, floor))):
                folds = math.log(capacity / min(least, max(peak, floor))) + _MARGIN
                horizon = min(horizon, solution.t + folds / rates[name] if end < math.inf else end)
        size, departure = max(peak, floor), departures.get(name, math.inf)
        if name in model.carried and peak:  # a small clone counts against its own total
            filled = solution.domain.bulk.mean_magnitude(solution.level.values[name])
            departure = min(departure, size / peak * filled)
        if name in readings and len(solution.levels) > 2:
            leeway = readings[name].leeway * size
            departure = min(departure, max(_movement(solution, name, end), leeway))
        if name in distances and (lasts or peak >= floors[name]):
            departure = min(departure, max(distances[name], _mean_movement(solution, name, end)))
        if lasts and 0 < read < floors[name]:
            departure = min(departure, _share_of_budget(max(peak, read), floors[name]))
        departure = min(departure, _range_on_a_plateau(solution, probe, name, end))
        if old.is_share:
            departure = min(departure, rest)
        departure = max(departure, _finest(solution, name) * size) if size else math.inf
        found[name] = replace(old, size=size, least=least, gain=gain, departure=departure)
    return found, horizon


def _finest(solution: Solution, name: str) -> float:
    """The least share of its size that errors can count against. Below it, steps chase noise."""
    is_solved = name in solution.model.species
    return max(ROUNDING, is_solved * _NOISE / solution.discretisation.numerics.tolerance)


def _deepest(floor: float, peak: float, coming: float) -> float:
    """The floor of what is followed however small. No step is exact relative to nothing, so that
    which is nothing, or is about to be supplied, keeps one."""
    return max(FLOOR_SHARE * coming, _DEEPEST * floor) if peak else floor


def _read_floor(
    solution: Solution,
    name: str,
    floors: Sizes,
    readings: Mapping[str, Reading],
    coming: Sizes,
    lasts: bool,
) -> float:
    """The floor that is needed by what is read off a species, or off one that it feeds."""
    found, peaks = floors[name], solution.measured.peaks
    for other in readings.keys() & {name, *_fed_by(solution, name)} if peaks[name] else ():
        leeway, is_proven = readings[other]
        if (needed := peaks[other] * (1 + leeway) / (floors[other] or TINY)) < 1:
            usual = TINY if is_proven and lasts else floors[name]
            deepest = _deepest(usual, peaks[name], coming[name])
            found = min(found, max(needed * floors[name], deepest))
    return found


def _share_of_budget(size: float, floor: float) -> float:
    """Each factor of e by which a value decays adds about a tolerance to its relative error. So the
    n-th below its floor gets a share that goes as 1/n², which keeps the sum bounded."""
    return size / (1 + math.log(min(size / floor, 1)) / math.log(FLOOR_SHARE)) ** 2


def _size_of_rest(solution: Solution, probe: Probe, end: float) -> float:
    """The cells that no share describes may be killed to a trace, and grow back like any others."""
    if (rest := solution.measured.peaks.get(REST)) is None:
        return math.inf
    model = solution.model
    shares = [name for name in model.carried if solution.level.limits[name].is_share]
    none = dict.fromkeys(shares, np.zeros(1))
    # A dose may yet raise a variable above all that it has been.
    trials = [none, *(none | {n: np.full(1, probe.heights[n] + 1)} for n in model.held)]
    if not shares or all(probe.most(probe.values("growth", one))[0] <= 0 for one in trials):
        return math.inf
    # Where the shares turn into them, they are about to be so many.
    full = {name: np.full(1, 1 / len(shares)) for name in shares}
    lost = -sum(probe.values(model.reaction_key(name), full)[:, :1] for name in shares)
    return max(rest, FLOOR_SHARE * float(np.nan_to_num(lost).max()) / solution.rate(end))


def _departures(solution: Solution, probe: Probe, end: float) -> tuple[Sizes, float]:
    """How far each species is from an unstable state. An error moves the time of its escape.
    Also the time at which an escape from within rounding would show."""
    found, horizon, peaks = {}, math.inf, solution.measured.peaks
    for name, (group, rate, speed) in probe.escapes().items():
        ranges = [extremes(solution.domain.comm, solution.level.values[one]) for one in group]
        spreads = [
            (high - low) / probe.heights[one]
            for one, (low, high) in zip(group, ranges, strict=True)
        ]
        fading = math.exp(rate * (solution.t - _LONGER * end))
        found[name] = probe.heights[name] * max(away := max(speed / rate, *spreads), fading)
        if 0 < away * probe.heights[name] < _BLURRED * _finest(solution, name) * peaks[name]:
            shows = solution.discretisation.numerics.tolerance / away
            horizon = min(horizon, solution.t + math.log(shows) / rate)
    for name, one in solution.model.kinetics.items():
        if not (one.steady or name in found or solution.level.limits[name].is_share):
            found[name] = _later_departure(solution, probe, name, end)
    return found, horizon


def _later_departure(solution: Solution, probe: Probe, name: str, end: float) -> float:
    """A nearly uniform state may turn unstable later, as when a drug has gone."""
    key, nudge = solution.model.reaction_key(name), _NUDGE * probe.heights[name]
    if not solution.model.quantities[key].uses(name):
        return math.inf
    low, high = extremes(solution.domain.comm, solution.level.values[name])
    if abs(level := (low + high) / 2) <= max(nudge, (high - low) / _PLATEAU):
        return math.inf  # near 0, its floor serves
    below, rates, above = probe.values(key, {name: level + np.array([-nudge, 0, nudge])})
    slopes = (above - below) / (2 * nudge + TINY)
    if not (rises := slopes > _SLOW * solution.rate(end)).any():
        return math.inf
    fading = math.exp(-_LONGER * slopes[rises].max() * end) * probe.heights[name]
    return max(float(np.min(np.abs(rates[rises]) / slopes[rises])), high - low, fading)


def _mean_movement(solution: Solution, name: str, end: float) -> float:
    if len(solution.levels) < 3:
        return solution.domain.bulk.mean_magnitude(solution.level.values[name])
    return _movement(solution, name, end, in_the_mean=True)


def _movement(solution: Solution, name: str, end: float, in_the_mean: bool = False) -> float:
    """How far a species would move at its present speed, in the time over which that changes."""

    def largest(change: Floats) -> float:
        return extremes(solution.domain.comm, np.abs(change))[1]

    norm, levels = (
        solution.domain.bulk.mean_magnitude if in_the_mean else largest,
        solution.levels[:3],
    )
    now, before = (
        norm(new.values[name] - old.values[name]) / (new.t - old.t) for new, old in pairwise(levels)
    )
    slowing = 2 * (before - now) / (levels[0].t - levels[2].t) / (now or 1)
    return now / max(slowing, solution.rate(end))


def _range_on_a_plateau(solution: Solution, probe: Probe, name: str, end: float) -> float:
    """A species may stay near a level that is far from 0, as a temperature does, while formulas
    tell its values there apart. Then its size is no measure of an error, but their range is."""
    model, peak = solution.model, solution.measured.peaks[name]
    keys = [key for key in model.acting if name in model.written[key].formula.curved]
    readings = [
        model.quantities[f"variables.{n}.integral"].formula for n in model.equations.integrals
    ]
    readings += [formula for dose in model.doses for formula in dose.formulas]
    is_read, is_known = any(name in one.curved for one in readings), len(solution.levels) > 2
    if not (keys or is_read) or not (is_known or model.kinetics[name].steady):
        return math.inf
    low, high = extremes(solution.domain.comm, solution.level.values[name])
    now, reach = (low + high) / 2, high - low
    if reach < _PLATEAU * peak and is_known:
        reach = max(reach, _movement(solution, name, end), _drive(solution, probe, name, now, end))
    if not reach < _PLATEAU * peak:
        return math.inf
    shifts = _PLATEAU * peak * np.exp(-np.arange(_RUNGS))
    effects, weights = np.zeros(_RUNGS), pulse_weights(solution, end)
    for key, level in product(keys, (now, probe.rest(name, now, _PLATEAU * peak))):
        below, above = (probe.values(key, {name: level + one}) for one in (-shifts, shifts))
        # A reaction that falls as its species rises only damps an error.
        changes = above - below if key.split(".")[1:2] == [name] else np.abs(above - below)
        effects = np.maximum(effects, weights[key] * probe.most(changes) / 2)
    effects = np.minimum(effects / solution.rate(end), 1)
    least = solution.level.limits[name].grain * peak if is_read else math.inf
    return max(reach, min(least, float(np.min(shifts / (effects + TINY)))))


def _drive(solution: Solution, probe: Probe, name: str, level: float, end: float) -> float:
    """Where a species is driven onto a jump in its reaction, an error is no more than a delay."""
    if solution.model.kinetics[name].steady:
        return 0.0
    beside = level + solution.level.limits[name].width(level) * np.array([-2, 2])
    below, above = probe.values(solution.model.reaction_key(name), {name: beside}, is_now=True)
    return FLOOR_SHARE * float(np.nan_to_num(np.abs(above - below)).max()) / solution.rate(end)


def _has_tail(solution: Solution, name: str, level: float) -> bool:
    """Whether the species is far below this level anywhere but on the boundary."""
    values, domain = np.abs(solution.level.values[name]), solution.domain
    inside = values[domain.interior] if solution.model.species[name].on == "bulk" else values
    return extremes(domain.comm, inside)[0] < math.exp(-_MARGIN) * level


def _probe(solution: Solution, floors: Sizes, end: float) -> Probe:
    span = end - solution.t if solution.t < end < math.inf else 1 / solution.rate(end)
    heights = {name: floor / FLOOR_SHARE for name, floor in floors.items()}
    return Probe(
        solution.model, cache(partial(_rows, solution)), solution.t + span * LATER, heights
    )


def _rows(solution: Solution, key: str) -> Floats:
    """The same on every rank."""
    rows = np.vstack(solution.domain.comm.allgather(solution.rows(key, _NODES)))
    limits = solution.level.limits
    for column, name in enumerate(solution.model.quantities[key].extras, solution.domain.dim):
        if name in limits:
            rows[:, column] = np.clip(rows[:, column], limits[name].low, limits[name].high)
    return rows


def _fed_by(solution: Solution, name: str) -> list[str]:
    model = solution.model
    uses = (
        key.split(".")[1] for key in model.acting if "." in key and model.written[key].uses(name)
    )
    return [other for other in uses if other != name and other in model.kinetics]


def _acting_level(solution: Solution, probe: Probe, name: str, end: float) -> tuple[float, float]:
    """`Limits.least` and `Limits.gain`, by what the species does in formulas that bend."""
    floor, peak = FLOOR_SHARE * probe.heights[name], solution.measured.peaks[name]
    fallen = math.log(floor / max(peak, TINY)) if floor and peak else 0
    levels = floor * np.exp(-np.arange(max(_RUNGS, math.ceil(fallen) + _BELOW_PEAK) + 1))
    effects = np.zeros(len(levels) - 1)
    for key, weight in pulse_weights(solution, end).items() if levels[0] else ():
        if name in solution.model.written[key].formula.curved:
            changes = -np.diff(probe.values(key, {name: levels}), axis=0)
            # A reaction that falls as its species rises only damps an error.
            changes = changes if key.split(".")[1:2] == [name] else np.abs(changes)
            effects = np.maximum(effects, weight * probe.most(changes))
    if not effects.any():
        return math.inf, 1.0
    effects = np.minimum(effects * _dwell(solution, probe, name, levels[:-1], end), 1)
    return float(np.min(levels[1:] / (effects + TINY**2))), min(float(effects.sum()), 1)


def _dwell(solution: Solution, probe: Probe, name: str, levels: Floats, end: float) -> Floats:
    """For how long the species stays near each level: as it decays, or in a layer."""
    species, rate = solution.model.kinetics[name], solution.rate(end)
    reactions = probe.values(solution.model.reaction_key(name), {name: levels}, is_now=True)
    decay = -probe.most(-np.abs(reactions)) / levels + (not species.steady) * rate
    layer = np.sqrt(species.diffusion / (decay + TINY)) / solution.measured.depth
    return np.maximum(np.minimum(layer, 1) / rate, 0 if species.steady else 1 / decay)
