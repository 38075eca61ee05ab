"""A formula in the species, made fit for values that a discrete solution takes.

Such a solution strays a little beyond the range that the formulas allow. There c/(K + c) has a pole
and sqrt(c) no value, so the formula is continued by its mirror image through the end of the range.
That changes no linear formula, keeps what one species loses equal to what another gains, and lets
ripples of either sign cancel.

Within the species' `width` of that end the formula is taken as straight, and so is a jump on which
the species may come to rest. Newton's method then always has a finite slope.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from .formula import Formula, Program, evaluate, with_functions
from .limits import Limits

type Named = Mapping[str, Any]  # numbers, and arrays that broadcast


def spread_keys(name: str) -> tuple[str, str]:
    """Under these, `ramped` looks for how far each point's stretch of a variable reaches."""
    return f"{name} behind", f"{name} ahead"


def continued(
    function: Callable[[Named], Any], named: Named, limits: Mapping[str, Limits]
) -> Floats:
    """The function, continued in each of the species that have `limits`."""
    if not limits:
        return function(named)
    (name, own), *others = limits.items()
    rest, values = dict(others), named[name]
    below, above = own.ends
    if np.min(values, initial=np.inf) >= below and np.max(values, initial=-np.inf) <= above:
        return continued(function, named, rest)

    is_low = values < min(below, (own.low + own.high) / 2 if own.high < np.inf else below)
    is_near = is_low | (values > above)
    ends = np.where(is_near, np.where(is_low, own.low, own.high), values)
    found = np.array(continued(function, {**named, name: ends}, rest), dtype=float)
    if is_near.shape != found.shape:
        is_near = np.broadcast_to(is_near, found.shape)
    some = picked({**named, "is low": is_low, "end": ends}, is_near)
    excess = some[name] - some["end"]
    reach = np.where(some["is low"], 1, -1) * np.maximum(np.abs(excess), own.width(some["end"]))
    mirrored = continued(function, some | {name: some["end"] + reach}, rest)
    found[is_near] += excess / reach * (mirrored - found[is_near])
    return found


def picked(named: Named, mask: Mask) -> dict[str, Any]:
    found = dict(named)
    for name, one in named.items():
        if shape := getattr(one, "shape", ()):
            found[name] = (one if shape == mask.shape else np.broadcast_to(one, mask.shape))[mask]
    return found


def ramped(formula: Formula, named: Named, limits: Mapping[str, Limits]) -> Any:
    """The formula with each `step` and `sign` replaced by its mean over a stretch of values.

    That is the `width` below each species that has `limits`, and what `spread_keys` add.
    """
    stretches = {}
    for name in formula.switching:
        behind, ahead = (named.get(key) for key in spread_keys(name))
        if name in limits or behind is not None:
            value = named[name]
            behind, ahead = (value if one is None else value + one for one in (behind, ahead))
            if name in limits:
                width, falls = limits[name].width(value), ahead < behind
                behind, ahead = behind - width * ~falls, ahead - width * falls
            stretches[name] = np.stack(np.broadcast_arrays(value, behind, ahead), axis=-1)
    if not stretches:
        return formula(named)
    along = {name: np.asarray(named[name])[..., None] for name in formula.variables}
    return evaluate(_with_ramps(formula), along | stretches)[..., 0]


def _mean_step(s: Any) -> Any:
    if np.shape(s)[-1:] != (3,):
        return np.heaviside(s, 1.0)
    low, high = np.minimum(s[..., 1:2], s[..., 2:]), np.maximum(s[..., 1:2], s[..., 2:])
    return np.where(low >= 0, 1.0, np.where(high <= 0, 0.0, high / (high - low)))


def _mean_sign(s: Any) -> Any:
    return _mean_step(s) - _mean_step(-s)


@lru_cache(maxsize=256)
def _with_ramps(formula: Formula) -> Program:
    return with_functions(formula.program, {"step": _mean_step, "sign": _mean_sign})
