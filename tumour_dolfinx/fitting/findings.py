"""What a search has found and judged, before it is written down."""

from dataclasses import dataclass, field
from typing import Any

from .curves import Curve
from .estimation.descent import Optimum
from .estimation.uncertainty import Uncertainty
from .forecasting.slices import Slices


@dataclass(frozen=True)
class Findings:
    best: Optimum
    uncertainty: Uncertainty
    curves: list[Curve]
    doubts: list[str]  # of the intervals and of the prediction
    # The rest is for fits to scans.
    slices: Slices = field(default_factory=list)
    scores: list[dict[str, Any]] = field(default_factory=list)
    forecasts: dict[str, Any] = field(default_factory=dict)
    draws: dict[str, Any] | None = None
