"""What a run can tell of its own error."""

from dataclasses import dataclass, field

import numpy as np

from ..levels import bdf
from ..settings.model import Model
from .gauges import Reading

_QUADRATURE_POINTS = 5
# The amplification that a mesh's own ripples can bear. Plane meshes are far finer.
_BEARABLE = {2: 300.0, 3: 20.0}


@dataclass
class Indicators:
    """Follows the balance d|Ω|/dt = ∫_Γ Q + ∫_Ω growth, and the largest of each defect."""

    balanced_volume: float
    largest_volume: float
    times: list[float] = field(default_factory=list)  # newest first
    rates: list[float] = field(default_factory=list)
    volume_defect: float = 0.0
    normal_defect: float = 0.0
    curvature_defect: float = 0.0
    # Shares of the volume, by which the run may be off for what it did not see of Q.
    missed_pulses: float = 0.0
    missed_detail: float = 0.0
    missed_variance: float = 0.0
    missed_layers: float = 0.0
    growths: list[float] = field(default_factory=list)  # logarithms, for each of `DEGREES`
    most_growth: float = 0.0

    def record(self, t: float, reading: Reading, order: int) -> None:
        self.times = [t, *self.times[: _QUADRATURE_POINTS - 1]]
        self.rates = [reading.volume_rate, *self.rates[: _QUADRATURE_POINTS - 1]]
        if len(self.times) > 1:
            self.balanced_volume += bdf.integral(self.times[: order + 1], self.rates[: order + 1])
        self.largest_volume = max(self.largest_volume, reading.volume)
        for name, defect in self.defects(reading).items():
            setattr(self, name, max(getattr(self, name), abs(defect)))

    def forget_past(self, t: float, reading: Reading) -> None:
        """Where the solution jumps. What an event has done to the volume stays in the defect."""
        self.times, self.rates = [t], [reading.volume_rate]

    def note_step(self, step: float, reading: Reading, model: Model, tolerance: float) -> None:
        """Add up what the step has lost of Q, and how far it has amplified each ripple."""
        self.missed_detail += step * max(
            reading.lost_speed / reading.depth - 3 * tolerance * reading.pace, 0
        )
        self.missed_variance += (step * reading.speed_noise / reading.depth) ** 2
        rates = reading.ripple_rates(model)
        # An error counts against the radius, and each step makes new ones.
        rates -= max(reading.volume_rate, 0) / (reading.dim * reading.volume)
        self.growths = np.maximum(np.add(self.growths or 0, step * rates), 0).tolist()
        self.most_growth = max(self.most_growth, *self.growths)

    def note_coarseness(self, span: float, coarseness: float, tolerance: float) -> None:
        """`span` is the step at the run's rate. A layer is thinnest at its start, and harmless."""
        self.missed_layers += span * tolerance * min(max(coarseness - 4, 0), 25)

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
        return [*self._of_source(tolerance), *self._of_defects(tolerance)]

    def instability(self, dim: int) -> list[str]:
        if self.most_growth < np.log(_BEARABLE[dim]):
            return []
        factor = f"about {np.exp(self.most_growth):.1g}" if self.most_growth < 20 else "over 1e+08"
        return [
            f"The tumour is unstable: a ball of its size would have amplified its errors by a "
            f"factor of {factor}, so they may far exceed the tolerance. Set numerics.check = true "
            "to estimate them."
        ]

    def _of_source(self, tolerance: float) -> list[str]:
        losses = {
            "Q has detail that is finer than the mesh, which may have cost {:.0e} of the volume. "
            "Leave numerics.mesh_size and numerics.remesh to the solver.": self.missed_detail,
            "Q has detail that is too fine to integrate, which may have cost {:.0e} of the volume. "
            "Widen it, or give its average.": self.missed_variance**0.5,
            "A species or the growth varies too sharply for the mesh, so errors may exceed {:.0e}. "
            "Smooth its sharp switches with tanh, and leave numerics.mesh_size to the "
            "solver.": self.missed_layers,
            "The fixed steps passed over a dose or a band, which may have caused an error of "
            "{:.0e}. Leave numerics.step to the robust scheme.": self.missed_pulses,
        }
        return [text.format(loss) for text, loss in losses.items() if loss > 2 * tolerance]

    def _of_defects(self, tolerance: float) -> list[str]:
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
