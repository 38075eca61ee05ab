"""How much an unstable tumour has amplified its errors, judged by the ripples on a ball."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..case.model import Model

DEGREES = np.unique(np.round(np.geomspace(2, 1e6, 120)))


def ripple_rates(model: Model, degrees: Floats, radius: Any, dim: int, slope: float = 0) -> Floats:
    """σ in da/dt = σ a, for harmonics on a ball. `slope` is that of Q along the outer normal."""
    eigenvalue = degrees * (degrees + dim - 2)
    tension = model.beta * (eigenvalue - dim + 1) / radius**2
    share = model.alpha / (model.alpha + degrees / radius + model.mu * eigenvalue / radius**2)
    return share * (tension + (degrees - 1) / dim + slope) - tension
