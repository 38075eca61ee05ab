"""The error of a step: how far the new level lies from the polynomial through the last ones.

Each field's difference is averaged over every cell, and then measured by its root mean square over
the area or the volume. Every mesh has ripples of its own within its cells, which jump at a remesh
and which no shorter step would lessen. The averages leave them out.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..levels import bdf
from ..levels.history import combine
from ..parallel import summed
from .solution import Solution

_IN_FULL = 3  # the weight of an error that adds to a mean in full, as a displacement does not


def step_error(trial: Solution, scales: Mapping[str, float], order: int) -> float:
    """The largest of the fields' relative errors in the step that led to `trial`, had it been of
    this order. `scales` hold the size of each field that has its own. Collective."""
    domain, measured, levels = trial.domain, trial.measured, trial.levels[: order + 2]
    times, step = [level.t for level in levels[1:]], trial.t - levels[1].t
    weights, span = [-1.0, *bdf.extrapolation(times, trial.t)], len(times) * step
    factors = {
        "shift": 1 / measured.depth,
        "speed": span / measured.depth,
        "mean": measured.depth / 2,
        "lasting": _IN_FULL,
        "passing": _IN_FULL * min(span * measured.pace, 1),
    }
    errors = []
    for field in trial.model.fields:
        if field.error is None or not (scale := scales.get(field.name, 1)):
            continue
        region = domain.region(field) if field.has_own_scale else domain.boundary
        values = [level.values[field.name] for level in levels]
        if region is not domain.region(field):
            values = [one.take(domain.trace, axis=0) for one in values]
        means, shares = region.cell_means(combine(weights, values) / scale), region.cell_shares
        if field.error == "mean":
            size = abs(summed(domain.comm, float(shares @ means)))
        else:
            size = math.sqrt(summed(domain.comm, float(np.sum(shares @ means**2))))
        errors.append(factors[field.error] * size)
    # The step took its sources on the extrapolated shape, and a jump may lie before the new one.
    if (taken := trial.discretisation.scheme.volume_rate) is not None:
        errors.append(_IN_FULL * span * abs(measured.volume_rate - taken) / measured.volume)
    # After a cut in the step, the smooth solution's share of the difference would hide a kink.
    return max(errors) * max(step / (trial.t - times[-1]), 1 / len(times))
