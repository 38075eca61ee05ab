"""Steps and orders chosen by an estimate of the error."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import ROUNDING, TINY
from ..errors import RunStopped
from ..levels.history import GUESS_LEVELS, Level
from .fixed_steps import SLIVER

# The most that a step may grow at each order, for the formulas to stay zero-stable.
_GROWTH = {1: 3.0, 2: 1.8, 3: 1.4, 4: 1.25, 5: 1.1, 6: 1.03}
_SAFETY, _DEEPEST_CUT = 0.9, 0.25  # factors on a step that is taken again
_REJECT_ABOVE = 2.5  # times the allowed error
SHORTEST = 1e-13  # times t: a step of this length spans only hundreds of floats
_MOST_FAILURES = 8  # in a row
_RUNGS_PER_DOUBLING = 32
# After a dose, so many steps may grow faster than they could for long, and the order rises in each
# of them up to this one.
_HURRIED, _HURRIED_ORDER = 10, 3
_HURRIED_RUNGS = 8  # since steps that grow fast magnify the noise in their estimates
_EVEN_STEPS = 4  # so many before a target are made equal, so that the last is no sliver


@dataclass
class AdaptiveSteps:
    """Every step is judged by its error. The next takes the order that lets it be longest."""

    highest_order: int
    tolerance: float
    order: int = 1
    step: float = 0.0
    failures: int = 0  # in a row
    settled: int = 0  # steps at this order
    unit: float = 1.0  # a time of the model's own, which is a rung of the ladder of steps
    hurried: int = 0  # so many more steps may grow fast, after a dose

    on_grid = True

    @property
    def allowed(self) -> float:
        """The error of one step. At order p, the errors of about tolerance^(-1/p) steps add up."""
        return 2 * self.tolerance ** (1 + 1 / self.highest_order)

    def restart(self, rate: float) -> None:
        """Begin without a past. `rate` is that of the solution's fastest change."""
        self.order, self.failures, self.settled = 1, 0, 0
        self.step = _DEEPEST_CUT * math.sqrt(self.allowed) / rate

    def hurry_to(self, before: "AdaptiveSteps") -> None:
        """After a restart at a dose. The solution is likely to be as smooth as it was before,
        which gives the length of the first step's two halves."""
        smooth_for = before.step / self.allowed ** (1 / (before.order + 1))
        self.step, self.hurried = 2 * math.sqrt(self.allowed) * smooth_for, _HURRIED

    def propose(
        self, levels: list[Level], target: float, longest: float
    ) -> tuple[float, int, list[Level]]:
        """The time and the order of the next step, and the levels that it still needs."""
        t, self.step = levels[0].t, self._on_ladder(min(self.step, longest))
        if self.step < SHORTEST * t:
            reason = "the steps have shrunk to nothing: the solution is singular."
            raise RunStopped("diverged", reason)
        count = math.ceil((target - t) / self.step - SLIVER)
        if count > 1:
            target = t + (self.step if count > _EVEN_STEPS else (target - t) / count)
        return target, self.order, levels[: max(self.highest_order + 1, GUESS_LEVELS)]

    def judge(self, levels: list[Level], error: Callable[[int], float]) -> bool:
        """Whether to accept the step to the newest level, given its `error` at each order."""
        taken, order = levels[0].t - levels[1].t, self.order

        def step_factor(q: int) -> float:
            return min((self.allowed / (error(q) or TINY)) ** (1 / (q + 1)), self._growth(q))

        factor = step_factor(order)
        if factor ** (order + 1) < 1 / _REJECT_ABOVE:
            self.step, self.failures = (
                taken * max(_SAFETY * factor, _DEEPEST_CUT),
                self.failures + 1,
            )
            if self.failures > 2:  # the data have jumped, and the past says nothing of the future
                self.order, self.settled = 1, 0
            return False
        self.failures, self.settled = 0, self.settled + 1
        # A change of order shows in the next estimates, so it must pass before another is weighed.
        is_settled = self.settled >= order or self.hurried > 0
        if self.hurried and order < min(self.highest_order, _HURRIED_ORDER):
            factor = min(2 * factor, self._growth(order + 1))
            self.order, self.settled = order + 1, 0
        elif is_settled and order < min(self.highest_order, len(levels) - 2):
            higher = step_factor(order + 1)
            if higher > factor or order == 1:
                self.order, self.settled, factor = order + 1, 0, higher
        self.step, self.hurried = taken * factor, max(self.hurried - 1, 0)
        return True

    def retreat(self, t: float) -> bool:
        """After a step that failed outright: whether a shorter one is worth a try."""
        self.step, self.order = _DEEPEST_CUT * self.step, min(self.order, 2)
        self.failures += 1
        return self.failures <= _MOST_FAILURES and self.step > 2 * SHORTEST * t

    def _growth(self, order: int) -> float:
        return min(_GROWTH[order] ** (2 if self.hurried else 1), _GROWTH[1])

    def _on_ladder(self, step: float) -> float:
        """Round down to one of a few sizes, so that the number of ranks does not change a step."""
        rungs = _HURRIED_RUNGS if self.hurried else _RUNGS_PER_DOUBLING
        return self.unit * 2 ** (math.floor(rungs * math.log2(step / self.unit) + ROUNDING) / rungs)
