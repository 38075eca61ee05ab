"""What a run can tell of its own error in time, in the source, and from its instability."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from ..levels import bdf
from ..levels.history import GUESS_LEVELS
from ..settings.model import Model
from .measurements import Measurements
from .species import REST
from .surroundings import DEEPEST

WARN_ABOVE = 2  # tolerances, for an error that is estimated and not only indicated
# The amplification that a mesh's own ripples can bear. Plane meshes are far finer.
_BEARABLE = {2: 300.0, 3: 20.0}
# A position errs by a few tolerances of the radius in space, and by far less in the plane.
_BEARABLE_DRIFT = {2: 8.0, 3: 3.5}
FAR_OFF = 10  # tolerances, beyond which a result is not to be trusted
_UNSEEN = 1e-10  # 1 less the shares is known no better than that
_NORMAL_LIMIT = 3  # times the root of the tolerance
_MEANINGS = {
    "volume_defect": "the relative defect of the volume balance",
    "normal_defect": "the gap between the evolved normal and the mesh's",
    "curvature_defect": "the relative gap between the evolved curvature and the normal's",
}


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
    missed_pulses: float = 0.0  # the effect of those that fixed steps passed over
    missed_variance: float = 0.0  # of the relative volume, from Q between its samples
    growths: list[float] = field(default_factory=list)  # logarithms, for each of `DEGREES`
    most_growth: float = 0.0
    strayed: dict[str, float] = field(default_factory=dict)  # `Measurements.strays`, added up
    drift: float = 0.0  # the relative change in volume that a shift by one radius would have made
    horizon: float = math.inf  # by when a trace that the run did not follow could have multiplied
    lost_rest: bool = False  # whether the cells that are no share grew back from within rounding
    leaps: dict[str, float] = field(default_factory=dict)  # when a steady species changed its state

    def record(self, t: float, measured: Measurements, order: int) -> None:
        self.times = [t, *self.times][:GUESS_LEVELS]
        self.rates = [measured.volume_rate, *self.rates][:GUESS_LEVELS]
        if len(self.times) > 1:
            self.balanced_volume += bdf.integral(self.times[: order + 1], self.rates[: order + 1])
        self.largest_volume = max(self.largest_volume, measured.volume)
        for name, defect in self.defects(measured).items():
            setattr(self, name, max(getattr(self, name), abs(defect)))

    def forget_past(self, t: float, measured: Measurements) -> None:
        """Call this where the solution jumps. The volume that surgery cost stays a defect."""
        self.times, self.rates = [t], [measured.volume_rate]

    def observe(self, step: float, measured: Measurements, model: Model, rate: float) -> None:
        """Add up what a step has lost of Q, how far its species have strayed at the run's `rate`,
        and how far it has amplified each ripple."""
        self.strayed = {
            n: self.strayed.get(n, 0) + step * rate * s for n, s in measured.strays.items()
        }
        self.missed_variance += (step * measured.speed_noise / measured.depth) ** 2
        rates = measured.ripple_rates(model)
        # An error counts against the radius, and each step makes new ones.
        rates -= max(measured.volume_rate, 0) / (measured.dim * measured.volume)
        self.growths = np.maximum(np.add(self.growths or 0, step * rates), 0).tolist()
        self.most_growth = max(self.most_growth, *self.growths)

    def follow_rest(
        self, old: Measurements, new: Measurements, floors: Mapping[str, float]
    ) -> None:
        before, now = old.peaks.get(REST, 1), new.peaks.get(REST, 1)
        self.lost_rest |= before < _UNSEEN < min(floors.get(REST, 0), now)

    def defects(self, measured: Measurements) -> dict[str, float]:
        return {
            "volume_defect": (measured.volume - self.balanced_volume) / self.largest_volume,
            "normal_defect": measured.normal_defect,
            "curvature_defect": measured.curvature_defect,
        }

    def largest(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _MEANINGS}

    def warnings(self, tolerance: float, measured: Measurements) -> list[str]:
        losses = {
            "Q has detail that is too fine to integrate, so errors may far exceed the tolerance. "
            "Widen it, or give its average.": math.sqrt(self.missed_variance),
            "The fixed steps passed over a dose or a band, so errors may far exceed the tolerance. "
            "Leave numerics.step to the robust scheme.": self.missed_pulses,
        }
        found = [text for text, loss in losses.items() if loss > WARN_ABOVE * tolerance]
        found += [
            f"The species {name} has left the range that its formulas allow, so errors may far "
            "exceed the tolerance. It changes too sharply for the mesh or the steps. Leave "
            "numerics.mesh_size and numerics.step to the solver, or raise its diffusion."
            for name, now in measured.strays.items()
            if now > FAR_OFF * tolerance or self.strayed.get(name, 0) > FAR_OFF / 2 * tolerance
        ]
        found += [
            f"The steady species {name} has more than one state, and leapt to another at "
            f"t = {t:.4g}. The right time of that is not known, so errors may far exceed the "
            "tolerance. Make the species unsteady, with fast rates."
            for name, t in self.leaps.items()
        ]
        if measured.wall and measured.wall.depth > DEEPEST * measured.radius:
            found.append(
                f"The tumour has gone into the wall by over {DEEPEST:.0%} of its radius. If it has "
                "not filled the wall, leave numerics.step and numerics.mesh_size to the solver."
            )
        if self.lost_rest:
            found.append(
                "The cells that are left over by the carried shares grew back from a trace that is "
                "lost in rounding, so errors may far exceed the tolerance. Give them a species."
            )
        if self.times[0] > self.horizon:
            found.append(
                "A species multiplies from traces that the run did not follow, so after "
                f"t = {self.horizon:.4g} errors may far exceed the tolerance. If the run was taken "
                "beyond its first end, run it from the start to the last end in one go. "
                "If the cells are written as 1 - n, give them a name of their own."
            )
        # Volume and area feel the squares of the gaps in normal and curvature.
        limits = {
            "volume_defect": FAR_OFF * tolerance,
            "normal_defect": _NORMAL_LIMIT * math.sqrt(tolerance),
            "curvature_defect": FAR_OFF * math.sqrt(tolerance),
        }
        if measured.surroundings and measured.surroundings.may_have_edges:
            # H jumps at such an edge, so its gap falls only as the root of the edges.
            limits["normal_defect"] = _NORMAL_LIMIT / 2 * tolerance ** (3 / 8)
            limits["curvature_defect"] = _NORMAL_LIMIT * tolerance ** (1 / 8)
        return found + [
            f"{name} ({_MEANINGS[name]}) reached {value:.1e}, where a tolerance of {tolerance:g} "
            f"allows {limits[name]:.1e}. Check the result with a finer mesh and smaller steps."
            for name, value in self.largest().items()
            if value > limits[name]
        ]

    def instability(self, dim: int) -> list[str]:
        if self.most_growth < math.log(_BEARABLE[dim]):
            drifting = (
                "The tumour is unstable to a shift: the growth or Q changes so much across it that "
                "a slight error in its place changes its volume, so errors may far exceed the "
                "tolerance. Set numerics.check = true to estimate them."
            )
            return [drifting] * (self.drift > _BEARABLE_DRIFT[dim])
        factor = f"about {Decimal(self.most_growth).exp():.0e}"  # a float could overflow
        return [
            f"The tumour is unstable: a ball of its size would have amplified its errors by a "
            f"factor of {factor}, so they may far exceed the tolerance. Set numerics.check = true "
            "to estimate them."
        ]
