"""The error of a step: how far the new level lies from the polynomial through the last ones.

Each field's difference is averaged over every cell. That leaves out the mesh's own ripples, which
no shorter step would lessen. The averages count by their norm over the area or the volume, and
more by their mean, since that adds up from step to step in what a run reports.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import TINY, Floats, dot, length
from ..diagnostics.measurements import Measurements
from ..domain.region import Region
from ..levels import bdf
from ..levels.history import combine
from ..parallel import extremes, summed
from ..settings.limits import Limits
from .solution import Solution
from .species_scales import FLOOR_SHARE

_MEAN_WEIGHT = 3
_EDGE_SHARE = 0.05  # of the mesh's error at a carried edge, that a step may add to it


def step_error(
    before: Measurements,
    trial: Solution,
    scales: Mapping[str, Limits],
    allowed: float,
    taken_at: int,
    order: int,
) -> float:
    """The largest of the fields' relative errors in the step that led to `trial`, had it been of
    this `order`, whichever it was `taken_at`. It started from what `before` measures. `scales` are
    those of each field that has its own. Collective."""
    domain, measured, levels = trial.domain, trial.measured, trial.levels[: order + 2]
    times, step = [level.t for level in levels[1:]], trial.t - levels[1].t
    weights, span = [-1.0, *bdf.extrapolation(times, trial.t)], len(times) * step
    factors = {
        "shift": 1 / measured.depth,
        "speed": span / measured.depth / 2,  # a step takes a new speed for about half its length
        "mean": measured.depth / 2 / _MEAN_WEIGHT,
        "lasting": 1,
        "passing": min(span * measured.pace, 1),
    }
    # After a cut in the step, the smooth solution's share of the difference would hide a kink.
    share, scheme = max(step / (trial.t - times[-1]), 1 / len(times)), trial.discretisation.scheme
    # The tension undoes the jolts at an edge in the surroundings, so such errors do not add up.
    errors, jolts = [], measured.surroundings.jolts if measured.surroundings else None
    slack = 1.0 if jolts is None else 1 + jolts / measured.depth / allowed
    for field in trial.model.fields:
        if field.error is None or not (own := scales.get(field.name, Limits(size=1))).size:
            continue
        values, factor = (
            [level.values[field.name] for level in levels],
            share * factors[field.error],
        )
        if field.error in ("shift", "speed"):
            change = combine(weights, [one.take(domain.trace, axis=0) for one in values])
            # The fourth power heeds a small neck or part, which a mean square would lose.
            change = dot(change, trial.level.normal)
            errors.append(factor * _norm(domain.boundary, change, slack, 4))
            if field.error == "shift" and jolts is not None:  # the volume gets no slack
                errors.append(factor * _norm(domain.boundary, change, 1, 0))
            continue
        region, change = domain.region(field), combine(weights, values)
        sizes: Floats | float = min(own.size, own.departure)
        if own.least < own.size:
            sizes = own.scale(np.abs(region.nodes.spread(values[0])).take(region.cells).max(axis=1))
        if field.name in trial.model.carried:  # the total is kept at an edge too
            errors.append(factor * _norm(region, change, sizes, 0))
            sizes = sizes + _EDGE_SHARE / allowed * _unresolved(region, values[0])
        elif field.error == "lasting" and (peak := measured.peaks[field.name]):
            # A spot spreads out, and then its peak is no measure of an error in its amount.
            filled = summed(domain.comm, region.cell_means(np.abs(values[0])) @ region.cell_shares)
            if 0 < filled < FLOOR_SHARE * peak:
                amount = own.size * filled / (FLOOR_SHARE * peak)
                errors.append(factor * _norm(region, change, amount, 0))
        power, sizes = (0, sizes * slack) if field.error == "mean" else (2, sizes)
        error = factor * _norm(region, length(change) if field.vector else change, sizes, power)
        if error > allowed and scheme.species and field.name in trial.model.species:
            # A new mesh sets off fast ripples, which the step itself damps.
            left = scheme.species.undamped(field.name, change)
            error = min(error, factor * _norm(region, left, sizes, power))
        errors.append(error)
    for name in trial.model.kinetics.keys() & trial.model.variables.keys():
        values = [level.values[name] for level in levels]
        if scales[name].size:
            change = np.abs(combine(weights, values)) / scales[name].scale(values[0])
            errors.append(share * _MEAN_WEIGHT * change[0])
    # The step took its sources on the extrapolated shape, and a jump may lie before the new one.
    # That gap tells nothing of another order.
    if order == taken_at and (taken := scheme.volume_rate) is not None:
        errors.append(
            share * _MEAN_WEIGHT * span * abs(measured.volume_rate - taken) / measured.volume
        )
    if order == taken_at and jolts is not None:  # a jolt also changes the volume by its square
        growth = (before.volume_rate / before.volume + measured.volume_rate / measured.volume) / 2
        errors.append(abs(np.log(measured.volume / before.volume) - step * growth))
    return float(max(errors))


def _unresolved(region: Region, values: Floats) -> Floats:
    """About the mesh's own error in each cell, which is large only in and beside a sharp edge."""
    low, high = extremes(region.nodes.comm, values)
    beside = region.mean_at_nodes((region.variation(values) / (high - low + TINY)) ** 3)
    return (high - low) * region.nodes.spread(beside).take(region.cells.T).max(axis=0)


def _norm(region: Region, change: Floats, sizes: Floats | float, power: int) -> float:
    """Of the cells' means over their `sizes`. The `power` 0 leaves only the mean of all."""
    means = region.cell_means(change) / sizes
    mean, moment = summed(region.nodes.comm, np.array([means, means**power]) @ region.cell_shares)
    return max(_MEAN_WEIGHT * abs(mean), power and moment ** (1 / power))
