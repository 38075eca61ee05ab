"""Newton's method for a formula in the species, point by point.

Plain Newton draws the next tangent at the species' new value. On a sharp uptake it then swings
between the two flat sides for ever. Here the rate that the last tangent gave is heeded too, as in
primal-dual methods. The formula's graph is nearest to that value and rate at some point, and the
chord to that point serves as the next tangent. Near a solution the two are the same.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from .continuation import Named, picked
from .limits import Limits
from .quantity import Quantity

_NUDGE = 0.1  # of a species' width, for a difference quotient
_LEAST_NUDGE, _WIDE_NUDGE = 1e-8, 0.01  # of its value, and of its size
_NOISE = 1e-14  # a relative difference below this is rounding alone
_MOST_CUTS = 60
_AT_ONCE = 2000  # values, for which a formula takes hardly longer than for one


class Tangent(NamedTuple):
    """The formula is about `intercept` + Σ slope × species."""

    intercept: Floats
    slopes: dict[str, Floats]

    def at(self, named: Named) -> Floats:
        return self.intercept + sum(slope * named[name] for name, slope in self.slopes.items())


def tangent(
    quantity: Quantity,
    named: Named,
    limits: Mapping[str, Limits],
    own: str,
    damping: float,
    shifts: Mapping[str, Floats] = {},
) -> Tangent:
    """At the `named` values, in the species that have `limits`. The formula drives the species
    `own`, whose equation has this much `damping` besides. `shifts` lead to the chords' ends."""
    value, slopes = quantity.of(named), {}
    for name in (name for name in limits if quantity.uses(name)):
        one, at = limits[name], named[name]
        if name not in quantity.formula.curved:
            nudge = one.size or 1.0
            slope = (quantity.of({**named, name: at + nudge}) - value) / nudge
        else:
            nudge = _NUDGE * one.width(at) + _LEAST_NUDGE * np.abs(at)
            slope = secant(quantity, named, name, nudge)
            if name in shifts and (is_far := np.abs(shifts[name]) > nudge).any():
                some, shift = picked(named, is_far), shifts[name][is_far]
                slope[is_far] = (
                    quantity.of(some | {name: some[name] + shift}) - value[is_far]
                ) / shift
            if name == own and (rises := slope > damping).any():
                # A species runs away from a jump that feeds it, so that is no guide.
                wide = secant(quantity, picked(named, rises), name, _WIDE_NUDGE * one.size)
                slope[rises] = np.minimum(slope[rises], np.maximum(2 * wide, damping))
        slopes[name] = slope
    return Tangent(value - sum(slope * named[name] for name, slope in slopes.items()), slopes)


def secant(quantity: Quantity, named: Named, name: str, nudge: Any) -> Floats:
    """The slope in one variable, or 0 where that is not finite."""
    above, below = (quantity.of({**named, name: named[name] + s}) for s in (nudge, -nudge))
    with np.errstate(all="ignore"):
        slope = (above - below) / (2 * nudge)
        return np.where(np.abs(above - below) > _NOISE * np.abs(above), slope, 0.0)


def nearest_on_graph(
    quantity: Quantity, named: Named, name: str, rate: Floats, damping: float, accuracy: Any
) -> tuple[Floats, Floats]:
    """The shift to that point of the graph which is nearest to this `rate` at the `named` values.
    Also how far the species is from its solution, at most."""
    gaps = (quantity.of(named) - rate) / damping
    is_far = np.abs(gaps) > accuracy
    if name not in quantity.formula.curved or not is_far.any():
        return np.zeros_like(gaps), np.abs(gaps)
    some = picked({**named, "the rate": rate, "the accuracy": accuracy}, is_far)
    start, gap = some[name], gaps[is_far]

    def is_beyond(shift: Floats) -> Any:
        missed = (quantity.of(some | {name: start + shift}) - some["the rate"]) / damping
        return ~((shift - missed) * gap < 0)

    # A formula that rises with the species has no such point, and keeps the plain method.
    near, far, falls = np.zeros_like(gap), gap, is_beyond(gap)
    parts = min(max(_AT_ONCE // len(gap), 2), 64)
    for _ in range(_MOST_CUTS):
        if np.all(np.abs(far - near) < _NUDGE * some["the accuracy"]):
            break
        part = (far - near) / parts
        near = near + part * np.sum(~is_beyond(near + part * np.arange(1, parts)[:, None]), axis=0)
        far = near + part
    gaps[is_far], shifts = np.where(falls, (near + far) / 2, gap), np.zeros_like(gaps)
    shifts[is_far] = falls * gaps[is_far]
    return shifts, np.abs(gaps)
