"""Where a formula may hide something between the places at which it was sampled.

A narrow dose, band or spot comes from a function that switches or peaks within a short range of
its argument. That argument is itself smooth, so its samples show the feature when Q's do not.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY

_PADDING = 0.5  # of an argument's spread, for what it does between its samples


class _Feature(NamedTuple):
    """A function is eventful from `low` to `high`, and smooth over a `width` of its argument."""

    low: float
    high: float
    width: float


# Below -_REACH, exp is 0 to any tolerance. Five samples resolve it, or a wave, over _WIDTH.
_REACH, _WIDTH = 16, 4
_SWITCH = _Feature(0, 0, 0)
_FEATURES = {
    **dict.fromkeys(["step", "sign", "abs"], _SWITCH),
    **dict.fromkeys(["sin", "cos", "tan"], _Feature(-math.inf, math.inf, _WIDTH)),
    "exp": _Feature(-_REACH, _REACH, _WIDTH),
    # These change about as exp(2 s) does.
    **dict.fromkeys(
        ["tanh", "erf", "atan", "arctan", "cosh"], _Feature(-_REACH / 2, _REACH / 2, _WIDTH / 2)
    ),
}

# For each operation that jumps, the number of the branch that it is on.
BRANCHES: dict[str, Callable[..., Any]] = {
    "step": lambda s: np.heaviside(s, 1.0),
    **{name: getattr(np, name) for name in ("sign", "floor", "ceil")},
    "mod": np.floor_divide,
}


def may_hide(name: str, arguments: Sequence[Any]) -> Any:
    """For each group of samples, along the last axis: whether this operation outruns them."""
    match name, arguments:
        case "min" | "max", [first, *others]:
            gaps = [a - b for i, b in enumerate(others) for a in [first, *others[:i]]]
            return np.any(np.broadcast_arrays(*(_meets(_SWITCH, gap) for gap in gaps)), axis=0)
        case "floor" | "ceil", [value]:
            return _passes_a_whole_number(value)
        case "mod", [value, period]:
            return _passes_a_whole_number(np.divide(value, period))
        case "truediv", [_, denominator]:
            return _meets(_SWITCH, denominator)
        case "pow", [base, exponent] if np.ndim(exponent):
            return _meets(_FEATURES["exp"], exponent * np.log(base))
        case "pow", [base, exponent] if exponent < 0:
            return _meets(_SWITCH, base)
        case "pow", [base, exponent] if exponent > _WIDTH:
            return _meets(_FEATURES["exp"], exponent * np.log(np.abs(base) + TINY))
        case _, [value] if name in _FEATURES:
            return _meets(_FEATURES[name], value)
    return False


def _padded_range(samples: Any) -> tuple[Any, Any, Any]:
    samples = np.atleast_1d(samples)
    low, high = samples.min(axis=-1), samples.max(axis=-1)
    return low - _PADDING * (high - low), high + _PADDING * (high - low), high - low


def _meets(feature: _Feature, samples: Any) -> Any:
    low, high, spread = _padded_range(samples)
    return (spread > feature.width) & (low <= feature.high) & (high >= feature.low)


def _passes_a_whole_number(samples: Any) -> Any:
    low, high, _ = _padded_range(samples)
    return np.floor(low) < np.floor(high)
