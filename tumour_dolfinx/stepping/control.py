"""Which kind of steps a run takes, and the sizes by which they are judged."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, dot
from ..domain.domain import Domain
from ..domain.region import Region
from ..levels import bdf
from ..levels.history import Level, combine
from ..parallel import summed
from ..settings.numerics import Numerics
from .adaptive_steps import AdaptiveSteps, Gap
from .fixed_steps import FixedSteps

_LOOSEST = 3e-3  # no groove is followed to a looser tolerance than this, unless all is

type Control = FixedSteps | AdaptiveSteps


def choose_control(numerics: Numerics, rate: float, pace: float) -> Control:
    """`rate` is that of the solution's fastest change, and `pace` that of its growth."""
    control: Control
    if numerics.step is not None:
        control = FixedSteps(numerics.order or 2, numerics.step)
    elif numerics.scheme == "published":
        order = numerics.order or 2
        safe = numerics.tolerance ** (1 / min(order, 2)) / max(rate / 2, pace)
        control = FixedSteps(order, _round_down(safe))
    else:
        control = AdaptiveSteps(numerics.order or 4, numerics.tolerance, unit=1 / (pace or rate))
    control.start(rate)
    if isinstance(control, FixedSteps) and numerics.scheme == "published" and control.order == 2:
        control.halvings = 0  # the customary start, one step of order 1, keeps the global order
    return control


def _round_down(step: float) -> float:
    decade = 10.0 ** math.floor(math.log10(step))
    return decade * max(digit for digit in (1, 2, 5) if digit * decade <= step * (1 + 1e-6))


def prediction_gap(
    domain: Domain, depth: float, sharpness: Floats | float, levels: Sequence[Level], new: Level
) -> Gap:
    """How far the new boundary is from the polynomial through `levels`, free of units.

    `depth` is the volume over the area: a shift by a share of it changes the volume by that share.
    A groove or a fillet holds little of the volume, so its gaps count less by its `sharpness`.
    """
    weights = bdf.extrapolation([level.t for level in levels], new.t)
    weights, both = [-1.0, *weights], [new, *levels]
    position = combine(weights, [level.position.take(domain.trace, axis=0) for level in both])
    # Of higher order while the solution is smooth, this shows a jump in the source in full.
    velocity = combine(weights, [level.velocity.take(domain.trace, axis=0) for level in both])
    slip = len(levels) * (new.t - levels[0].t) * velocity
    normal = combine(weights, [level.normal for level in both])
    curvature = combine(weights, [level.curvature for level in both])
    shift = dot(position, position) / (depth**2 * sharpness)
    motion = shift + dot(slip, slip) / (depth**2 * sharpness)
    bending = 0.1 * curvature**2 / (new.curvature**2 + 0.5 * (sharpness / depth) ** 2)
    squares = motion + (dot(normal, normal) + bending) / sharpness**2
    # The fourth-power mean heeds a small neck, but not a single node.
    sums = summed(domain.comm, np.array([squares @ squares, motion @ motion, shift @ shift]))
    return Gap(*((sums / domain.boundary.nodes.total) ** 0.25).tolist())


def sharpness_at_nodes(region: Region, bends: Floats, tolerance: float) -> Floats:
    """At least 1. `bends` are the largest curvatures of this rank's facets, times the depth."""
    nodes, count = region.cells.ravel(), len(region.nodes.numbers)
    sums = [np.bincount(nodes, w, count) for w in (bends.repeat(region.cells.shape[1]), None)]
    total, cells = region.nodes.collect(np.column_stack(sums).astype(float)).T
    return np.clip(total / cells, 1, max(_LOOSEST / tolerance, 1))
