"""How fast an unstable tumour amplifies its errors, judged by the ripples on a ball."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..settings.model import Model

# `np.unique` would import numpy.ma, which slows the start of every run.
DEGREES = np.array(sorted(set(np.round(np.geomspace(2, 1e6, 120)))))


@dataclass(frozen=True)
class Drive:
    """What feeds a ripple, as means over the tumour."""

    growth: float
    growth_on_boundary: float
    growth_variance: float = 0.0
    source_slope: float = 0.0  # of Q along the outer normal


def ripple_rates(model: Model, degrees: Floats, radius: Any, dim: int, drive: Drive) -> Floats:
    """σ in da/dt = σ a, for harmonics on a ball. It is exact for a constant growth and Q."""
    eigenvalue = degrees * (degrees + dim - 2)
    tension = model.beta * (eigenvalue - dim + 1) / radius**2
    share = model.alpha / (model.alpha + degrees / radius + model.mu * eigenvalue / radius**2)
    feed = drive.source_slope - drive.growth * (degrees - 1) / dim
    if drive.growth_variance > 0:
        # A rim that grows faster feeds the ripples that are shorter than it is thick.
        excess = drive.growth_on_boundary - drive.growth
        feed += excess * degrees / (degrees + dim * excess**2 / (2 * drive.growth_variance))
    return share * (tension + feed) - tension
