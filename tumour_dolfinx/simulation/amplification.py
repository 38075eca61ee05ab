"""How much an unstable tumour has amplified its errors, judged by the ripples on a ball."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..settings.model import Model

if TYPE_CHECKING:
    from .gauges import Reading

_MOST_DEGREE = 100  # of the fastest ripple, for a mesh to follow it
DEGREES = np.unique(np.round(np.geomspace(2, 1e6, 120)))


def ripple_rates(model: Model, degrees: Floats, radius: Any, dim: int, slope: float = 0) -> Floats:
    """σ in da/dt = σ a, for harmonics on a ball. `slope` is that of Q along the outer normal."""
    eigenvalue = degrees * (degrees + dim - 2)
    tension = model.beta * (eigenvalue - dim + 1) / radius**2
    share = model.alpha / (model.alpha + degrees / radius + model.mu * eigenvalue / radius**2)
    return share * (tension + (degrees - 1) / dim + slope) - tension


def too_large(model: Model, reading: "Reading", growth: float) -> str | None:
    """Why a run failed, if ripples that no mesh of the tumour can follow have had time to grow."""
    dim = len(reading.centroid)
    rates = ripple_rates(model, DEGREES, dim * reading.depth, dim)
    if growth < 1 or (degree := DEGREES[rates.argmax()]) < _MOST_DEGREE:
        return None
    return (
        f"at a radius of {reading.radius:.3g} the tumour is far too large for its surface tension: "
        f"ripples of length {2 * np.pi * dim * reading.depth / degree:.2g} double every "
        f"{np.log(2) / rates.max():.2g} time units. Is the shape in the model's lengths? Scale it "
        "down (shape.scale, for a file) to about the steady radius dQ, or raise model.beta."
    )
