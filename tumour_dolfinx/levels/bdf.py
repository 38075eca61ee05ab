"""The weights of backward differentiation formulas, for any spacing of the past `times`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def extrapolation(times: Sequence[float], t: Any) -> list[Any]:
    """Weights that give the value at `t` of the polynomial through values at `times`."""
    return [
        math.prod((t - other) / (time - other) for other in times if other != time)
        for time in times
    ]


def smoothed_extrapolation(times: Sequence[float], t: float) -> list[float]:
    """With one degree less, fitted by least squares. It amplifies noise far less."""
    span = t - times[-1]
    # Weights that every polynomial of that degree is blind to.
    blind = [math.prod(span / (time - other) for other in times if other != time) for time in times]
    exact = extrapolation(times, t)
    share = math.sumprod(exact, blind) / math.sumprod(blind, blind)
    return [weight - share * other for weight, other in zip(exact, blind, strict=True)]


def derivative(times: Sequence[float], t: float) -> tuple[float, list[float]]:
    """`lead` and weights such that w'(t) ≈ lead w(t) − Σ weight w(time), to order len(times)."""
    weights = [w / (t - time) for w, time in zip(extrapolation(times, t), times, strict=True)]
    return sum(1 / (t - time) for time in times), weights


def integral(times: Sequence[float], values: Sequence[float]) -> float:
    """From `times[1]` to `times[0]`, of the polynomial through the values."""
    half, middle = (times[0] - times[1]) / 2, (times[0] + times[1]) / 2
    gauss = zip((-(0.6**0.5), 0, 0.6**0.5), (5 / 9, 8 / 9, 5 / 9), strict=True)
    return half * sum(
        w * float(np.dot(extrapolation(times, middle + half * x), values)) for x, w in gauss
    )
