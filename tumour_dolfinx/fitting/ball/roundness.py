"""Whether a ball that a fit has assumed would stay round."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import ROUNDING, Floats
from ...diagnostics.amplification import DEGREES, Drive, ripple_rates
from ...settings.model import Model
from .equations import BallEquations, Fields, Places
from .solver import ROUGH, OnGrid, on_grid
from .system import RADIUS

_NOTABLE = 10.0  # the factor by which a ripple outgrows the ball
_INTERVALS = 37  # a prime, so that the samples keep no time with daily or weekly doses
_SLOPE_DISTANCE = 0.01  # of the radius, as in the full solver
_CURES = 2.0 ** np.arange(0.25, 100, 0.25)  # factors in the surface tension
_KEYS = "growth", "rim", "variance", "source", "slope", "mobility", "stiffness"


def roundness_warning(model: Model, radius: float, dim: int, times: Floats) -> str | None:
    """If ripples would outgrow the ball tenfold by the last of the times. A ball that cannot be
    solved gives none."""
    if not times[-1] > 0:
        return None
    path = np.linspace(0, times[-1], _INTERVALS + 1)
    found = on_grid([(model, radius)], dim, path, ROUGH, is_rough=True, gauge=_measured)[0]
    if not isinstance(found, OnGrid):
        return None
    with np.errstate(all="ignore"):
        gains = _gains(model, dim, path, found.columns)
        if (most := _most(gains)) <= math.log(_NOTABLE):
            return None
        # The rates are linear in the tension.
        by_tension = _gains(replace(model, beta=2 * model.beta), dim, path, found.columns) - gains
        cures = (k for k in _CURES if _most(gains + (k - 1) * by_tension) <= math.log(_NOTABLE))
        ratio = model.beta / model.alpha
        needed = _rounded_up(ratio * next(cures, _CURES[-1]))
    factor = f"about {float(f'{math.exp(most):.1g}'):,.0f}" if most < 13 else "over 100,000"
    return (
        "The fit assumed a ball, but with these values the tumour would not stay round: small "
        f"bumps on it would grow {factor} times more than the tumour itself. To keep it round, "
        f"raise model.beta/model.alpha, its surface tension, from {ratio:.3g} to about {needed:g}."
    )


def _measured(equations: BallEquations, places: Places) -> Fields:
    """What drives a ripple. No variable can have a name with a space."""
    grid, edge = equations.grid, places["boundary"]
    growth, reach = equations.value("growth", places), _SLOPE_DISTANCE * edge["r"]

    def slope(key: str) -> Any:
        behind, ahead = (
            equations.value(key, {"boundary": edge | {"r": edge["r"] + shift}})
            for shift in (-reach, reach)
        )
        return (ahead - behind) / (2 * reach)

    mean, drag = grid.mean(growth), equations.value("drag", places)
    values = (
        mean,
        np.atleast_1d(growth)[..., -1:],
        np.maximum(grid.mean(growth**2) - (1 + ROUNDING) * mean**2, 0),
        equations.value("Q", places),
        slope("Q"),
        1 / drag if "drag" in equations.quantities else 1.0,
        slope("outside_pressure"),
    )
    return {f"the {key}": one + 0 * reach for key, one in zip(_KEYS, values, strict=True)}


def _gains(model: Model, dim: int, path: Floats, columns: Fields) -> Floats:
    """The logarithm of how far each degree outgrows the ball, in each interval while it lasts."""
    count = np.count_nonzero(columns[RADIUS] > 0)
    radii, lengths = columns[RADIUS][:count], np.diff(path[:count])
    growth, rim, variance, source, *others, middles = (
        (one[:count][1:] + one[:count][:-1]) / 2
        for one in (*(columns[f"the {key}"] for key in _KEYS), columns[RADIUS])
    )
    widening = np.diff(np.log(radii))
    timed = "t", *model.variables, *(n for n, one in model.species.items() if not one.steady)
    if model.quantities["growth"].uses(*timed) and not model.quantities["Q"].uses(*timed):
        # The samples may miss a short dose, but the radius has felt it.
        missed = dim * (widening / lengths - source / middles) - growth
        growth, rim = growth + missed, rim + missed
    drives = (Drive(*one) for one in zip(growth, rim, variance, *others, strict=True))
    rates = [
        ripple_rates(model, DEGREES, R, dim, one) for R, one in zip(middles, drives, strict=True)
    ]
    gains = np.reshape(rates, (-1, len(DEGREES))) * lengths[:, None]
    return np.nan_to_num(gains - np.maximum(widening, 0)[:, None], posinf=0, neginf=0)


def _most(gains: Floats) -> float:
    """Ripples arise all the time, so one may start when it likes."""
    totals = np.cumsum(gains, axis=0)
    return float((totals - np.minimum(np.minimum.accumulate(totals), 0)).max(initial=0))


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
