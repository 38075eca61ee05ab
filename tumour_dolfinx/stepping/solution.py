"""The state that the parts of a run hand to each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Floats
from ..diagnostics.measurements import Measurements
from ..domain.domain import Domain
from ..levels.history import Level, Past, shifted
from ..settings.limits import Limits
from ..settings.model import Model
from ..settings.quantity import Quantity
from ..subproblems.limiter import corrections
from ..subproblems.named_values import rows_for
from .discretisation import Discretisation


@dataclass(frozen=True)
class Solution:
    """The levels on one mesh, newest first, with the measurements of the newest."""

    discretisation: Discretisation
    levels: list[Level]
    measured: Measurements

    @classmethod
    def of(cls, discretisation: Discretisation, levels: list[Level]) -> "Solution":
        """Raises `RunStopped` if the newest level is no solution."""
        return cls(discretisation, levels, discretisation.diagnostics.measure(levels[0]))

    @classmethod
    def bounded(cls, discretisation: Discretisation, levels: list[Level]) -> "Solution":
        """After a step, with the carried species of the newest level within their ranges."""
        carried, bulk = discretisation.scheme.model.carried, discretisation.domain.bulk
        if carried and (changes := corrections(bulk, levels[0], carried)):
            levels = shifted(levels, changes)
        return cls.of(discretisation, levels)

    @property
    def level(self) -> Level:
        return self.levels[0]

    @property
    def t(self) -> float:
        return self.levels[0].t

    @property
    def domain(self) -> Domain:
        return self.discretisation.domain

    @property
    def model(self) -> Model:
        return self.discretisation.scheme.model

    def quantity(self, key: str) -> Quantity:
        return self.model.quantity(key, self.level.limits)

    def rows(self, key: str, count: int | None = None) -> Floats:
        """Those of the quantity of this key, at about so many nodes or at all. Collective."""
        model, on = self.model, self.model.lives_on(key)
        chosen = slice(None) if count is None else self.domain.on(on).nodes.sample(count)
        measured = {name: np.array([one]) for name, one in self.measured.variables.items()}
        return rows_for(
            model.quantities[key], on, self.domain, model, measured | self.level.values, chosen
        )

    def with_limits(self, limits: Mapping[str, Limits]) -> "Solution":
        return replace(self, levels=[replace(self.level, limits=limits), *self.levels[1:]])

    def rate(self, span: float) -> float:
        """Errors add up over the time in which the tumour changes, or over a shorter `span`."""
        return max(self.measured.pace, 1 / span) or self.measured.fastest_rate

    def longest_step(self) -> float:
        """It keeps the explicit terms stable, overfills no wall and passes no small obstacle."""
        measured, scheme = self.measured, self.discretisation.scheme
        longest = scheme.flow.longest_step(self.level, measured.pace, measured.drive.mobility)
        if scheme.sliding:
            longest = min(longest, scheme.sliding.longest_step(self.level, measured.depth))
        if (wall := measured.wall) is None:
            return longest
        filling = (wall.room + 2 * wall.layer) * measured.area / max(measured.volume_rate, TINY)
        return min(longest, filling / 2, wall.time_to_obstacle / 2)

    def advanced(self, t: float, order: int, pace: float) -> "Solution":
        """The solution after one step of the scheme, whatever its error."""
        level = self.discretisation.scheme.step(
            Past(self.levels, t, order, pace, self.measured.depth)
        )
        return Solution.bounded(self.discretisation, [level, *self.levels])

    def show(self) -> None:
        """Bring the mesh and its functions back from wherever a trial has left them."""
        self.discretisation.diagnostics.functions.show(self.level.values)

    def without_past(self) -> "Solution":
        return replace(self, levels=self.levels[:1])
