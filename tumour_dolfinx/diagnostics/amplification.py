"""Ripples on the boundary: how fast a tumour amplifies them, and what those that Q raises cost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..settings.model import Model

if TYPE_CHECKING:  # the closed formulas must load without Basix
    from ..geometry.detail import Detail

# `np.unique` would import numpy.ma, which slows the start of every run.
DEGREES = np.array(sorted(set(np.round(np.geomspace(2, 1e6, 120)))))
_FIRST_WAVENUMBER = 2.5  # over the edge, of the detail that one halving of a facet reveals
_BY_SLOPE, _BY_AREA = 0.6, 20  # the weights of a tilt's two effects; fitted to the spectral solver


@dataclass(frozen=True)
class Drive:
    """What feeds a ripple, as means over the tumour."""

    growth: float
    growth_on_boundary: float
    growth_variance: float = 0.0
    source_slope: float = 0.0  # of Q along the outer normal
    mobility: float = 1.0  # the mean of 1/drag
    stiffness: float = 0.0  # the rise of the outside pressure along the outer normal


def ripple_rates(model: Model, degrees: Floats, radius: Any, dim: int, drive: Drive) -> Floats:
    """σ in da/dt = σ a, for harmonics on a ball. It is exact for a constant growth and Q."""
    eigenvalue = degrees * (degrees + dim - 2)
    alpha, beta = drive.mobility * model.alpha, drive.mobility * model.beta
    tension = beta * (eigenvalue - dim + 1) / radius**2 + alpha * drive.stiffness
    share = alpha / (alpha + degrees / radius + model.mu * eigenvalue / radius**2)
    feed = drive.source_slope - drive.growth * (degrees - 1) / dim
    if drive.growth_variance > 0:
        # A rim that grows faster feeds the ripples that are shorter than it is thick.
        excess = drive.growth_on_boundary - drive.growth
        feed += excess * degrees / (degrees + dim * excess**2 / (2 * drive.growth_variance))
    return share * (tension + feed) - tension


def wavenumbers(detail: "Detail") -> Floats:
    """Of each of its `squares`."""
    return _FIRST_WAVENUMBER * 2.0 ** np.arange(detail.squares.shape[1]) / detail.edges[:, None]


def lost_speeds(detail: "Detail", model: Model, speed: float, pace: float) -> Floats:
    """For each facet, the error in the boundary's mean speed that is left by ripples that are too
    fine for it. `speed` is the size of Q.

    A ripple q in Q of wavenumber k tilts the boundary by q α/(β k²), or by less in the time that
    the tumour takes to change. It then meets Q's own slope, and adds to the area.
    """
    k = wavenumbers(detail)
    resistance = k + model.mu * k**2
    tilt = model.alpha * k / (model.beta * k**2 * resistance + pace * (model.alpha + resistance))
    return (detail.squares * tilt * (_BY_SLOPE + _BY_AREA * speed * tilt)).sum(axis=1)
