"""Keep the species' limits up to date as they are solved for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import ROUNDING, Floats
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import extremes, summed
from ..settings.limits import GRAIN, Limits
from ..settings.model import Model
from .named_values import Values, barriers
from .shares import kept_shares
from .species_newton import Newton


@dataclass(frozen=True)
class Ranges:
    """Every method is collective."""

    domain: Domain
    model: Model
    tolerance: float

    def first(self, values: Floats) -> Limits:
        low, high = self._extremes(values)
        return Limits(low, high, max(-low, high), grain=GRAIN * self.tolerance)

    def enclosing(self, newton: Newton, old: Mapping[str, Limits]) -> dict[str, Limits]:
        """Ranges that enclose the past, the boundary values, and all that the formulas now do."""
        limits, known = self.grown(old, newton.values), {**newton.geometry, **newton.values}
        for one in newton.active:
            own, values = limits[one.name], newton.values[one.name]
            ends = [own.low, own.high]
            if one.species.steady:
                ends = [summed(self.domain.comm, float(values.sum())) / one.region.nodes.total]
            elif one.species.on == "boundary":  # stretching moves all its levels but 0
                ends = [0.0 if own.low >= 0 else -np.inf, 0.0 if own.high <= 0 else np.inf]
            if one.species.boundary is not None:
                ends += self._extremes(newton.boundary_values(one.name, limits))
                limits[one.name] = own = replace(own, size=max(own.size, *map(abs, ends[-2:])))
            found = barriers(one.name, self.domain, self.model, Level(newton.t, known, limits))
            low, high = min(ends), max(ends)
            if one.species.carried:  # it is cut off at these, so no rough barrier will do
                low = found.first_of([low, *[0.0] * (low > 0)], 1)
                high = found.first_of([high, *[1.0] * (high < 1)], -1)
            else:
                low, high = found.round(low, high)
            limits[one.name] = replace(own, low=low, high=high)
        if any(one.species.carried for one in newton.active):
            limits = kept_shares(self.domain, self.model, Level(newton.t, known, limits))
        return limits

    def grown(self, limits: Mapping[str, Limits], values: Values) -> dict[str, Limits]:
        """A species that starts from nothing has no size but that of its latest values."""
        grain = GRAIN * self.tolerance
        return dict(limits) | {
            name: replace(one, size=max(one.size, self._peak(values[name])), grain=grain)
            for name, one in limits.items()
            if name in self.model.species
        }

    def seeds(
        self, t: float, geometry: Values, values: Values, limits: Mapping[str, Limits]
    ) -> dict[str, Floats]:
        """A steady species that multiplies may have the solution 0 beside a stable one. From its
        capacity, Newton's method finds the stable one."""
        level, seeds = Level(t, {**geometry, **values}, limits), dict[str, Floats]()
        for name, one in self.model.species.items():
            if one.steady and self._peak(values[name]) <= self.tolerance * limits[name].size:
                capacity = barriers(name, self.domain, self.model, level).capacity()
                seeds |= {name: np.full_like(values[name], capacity)} if capacity else {}
        return seeds

    def without_traces(self, values: dict[str, Floats], seeds: Values) -> dict[str, Floats]:
        """What is left of a seed that has died out is Newton's error."""
        died = [name for name in seeds if self._peak(values[name] / seeds[name]) < self.tolerance]
        return values | {name: 0 * seeds[name] for name in died}

    def _peak(self, values: Floats) -> float:
        return extremes(self.domain.comm, np.abs(values))[1]

    def _extremes(self, values: Floats) -> tuple[float, float]:
        """A formula such as 1 − r² is not below 0 for its rounding on the boundary."""
        low, high = extremes(self.domain.comm, values)
        return (0.0 if 0 < -low < ROUNDING * high else low), high
