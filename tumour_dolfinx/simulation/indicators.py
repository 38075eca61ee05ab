"""What a run can tell of its own error."""

from dataclasses import dataclass, field

import numpy as np

from ..stepping import bdf
from .gauges import Reading

_QUADRATURE_POINTS = 5


@dataclass
class Indicators:
    """Follows the balance d|Ω|/dt = ∫_Γ Q − |Ω|, and keeps the largest value of each defect."""

    balanced_volume: float
    largest_volume: float
    times: list[float] = field(default_factory=list)  # newest first
    rates: list[float] = field(default_factory=list)
    volume_defect: float = 0.0
    normal_defect: float = 0.0
    curvature_defect: float = 0.0
    missed_pulses: float = 0.0

    def record(self, t: float, reading: Reading, order: int) -> None:
        self.times = [t, *self.times[: _QUADRATURE_POINTS - 1]]
        self.rates = [reading.volume_rate, *self.rates[: _QUADRATURE_POINTS - 1]]
        if len(self.times) > 1:
            self.balanced_volume += bdf.integral(self.times[: order + 1], self.rates[: order + 1])
        self.largest_volume = max(self.largest_volume, reading.volume)
        for name, defect in self.defects(reading).items():
            setattr(self, name, max(getattr(self, name), abs(defect)))

    def surprise(self, t: float, reading: Reading) -> float:
        """The share of the volume by which the balance's rate departs from its past, in one step.

        A new mesh leaves this small, and a sudden change of the source does not.
        """
        expected = float(np.dot(bdf.extrapolation(self.times, t), self.rates))
        return abs(reading.volume_rate - expected) * (t - self.times[0]) / reading.volume

    def defects(self, reading: Reading) -> dict[str, float]:
        return {
            "volume_defect": (reading.volume - self.balanced_volume) / self.largest_volume,
            "normal_defect": reading.normal_defect,
            "curvature_defect": reading.curvature_defect,
        }

    def largest(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _MEANINGS}

    def warnings(self, tolerance: float) -> list[str]:
        # Volume and area feel the squares of the gaps in normal and curvature.
        limits = {
            "volume_defect": 10 * tolerance,
            "normal_defect": 3 * tolerance**0.5,
            "curvature_defect": 10 * tolerance**0.5,
        }
        return [
            f"{name} ({_MEANINGS[name]}) reached {value:.1e}, where a tolerance of {tolerance:g} "
            f"allows {limits[name]:.1e}. Check the result with a finer mesh and smaller steps."
            for name, value in self.largest().items()
            if value > limits[name]
        ]


_MEANINGS = {
    "volume_defect": "the relative defect of the volume balance",
    "normal_defect": "the gap between the evolved normal and the mesh's",
    "curvature_defect": "the relative gap between the evolved curvature and the normal's",
}
