"""Steps and orders chosen by an estimate of the error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..errors import RunStopped
from ..levels.history import GUESS_LEVELS, Level

# The most that a step may grow at each order, for the formulas to stay zero-stable.
_GROWTH = {1: 3.0, 2: 1.8, 3: 1.4, 4: 1.25, 5: 1.1, 6: 1.03}
_SHORTEST = 1e-13  # times t
_REJECT_ABOVE = 2.5
_RUNGS_PER_DOUBLING = 32

_GRACE = 15  # steps
_HEED = 2  # on a gap in position that stands in for the whole, which is larger
_DEEPEST_BLIND_CUT = 0.85


class Gap(NamedTuple):
    """Between a level and the polynomial through some others."""

    whole: float
    firm: float  # the part that the ripples of a new mesh leave nearly alone
    position: float  # the part of that which a small jump in the speed leaves nearly alone


type ErrorNorm = Callable[[Sequence[Level], Level], Gap]


@dataclass
class AdaptiveSteps:
    """The error of order q is estimated by the gap between the new level and the polynomial
    through the q + 1 before it. The next step takes the order that lets it be longest."""

    highest_order: int
    tolerance: float
    order: int = 1
    step: float = 0.0
    failures: int = 0  # in a row
    settled: int = 0  # steps at this order
    blind: int = 0  # steps still to take that no estimate may reject
    grace: int = 0  # further steps, in which a new mesh's ripples may not shorten the step
    jolted: int = 0  # steps whose estimate still holds a jump from moving the inner nodes
    unit: float = 1.0  # a time of the model's own, which is a rung of the ladder of steps

    on_grid = adapts = True

    def start(self, rate: float) -> None:
        """Begin without a past, and so without an estimate: with a step that is surely small."""
        self.order, self.step = 1, self._on_ladder(0.3 * math.sqrt(self._allowed()) / rate)

    def plan(self, levels: list[Level], target: float, longest: float) -> tuple[float, int]:
        """The time and the order of the next step. Drops the levels that it no longer needs."""
        del levels[max(self.highest_order + 1, GUESS_LEVELS) :]
        t = levels[0].t
        self.step = self._on_ladder(min(self.step, longest))
        if self.step < _SHORTEST * t:
            raise RunStopped(
                "diverged", "the steps have shrunk to nothing: the solution is singular."
            )
        count = math.ceil((target - t) / self.step - 0.05)
        if count <= 1:
            return target, self.order
        return t + (self.step if count > 4 else (target - t) / count), self.order

    def accepts(self, levels: Sequence[Level], new: Level, error_norm: ErrorNorm) -> bool:
        taken, order = new.t - levels[0].t, self.order
        if len(levels) == 1 or (self.blind and not self.jolted):
            self.blind, self.failures = max(self.blind - 1, 0), 0
            return True
        room = partial(self._room, levels, new, error_norm)
        factor = room(order)
        if self.blind:
            factor = min(max(factor, _DEEPEST_BLIND_CUT), 1)
        elif factor ** -(order + 1) > _REJECT_ABOVE:
            self._reject(taken * min(max(0.9 * factor, 0.1), 0.7))
            return False
        self.failures, self.settled = 0, self.settled + 1
        is_excused = self.blind or (self.grace and factor == 1)
        # A change of order shows in the next estimates, so let it pass before judging again.
        if self.settled >= min(order, 3) and not is_excused:
            factor = self._choose_order(factor, room, min(self.highest_order, len(levels) - 1))
        self.step = taken * min(max(factor, 0.5), _GROWTH[self.order])
        self.grace = 0 if factor > 1 and not self.jolted else max(self.grace - 1, 0)
        self.blind, self.jolted = max(self.blind - 1, 0), max(self.jolted - 1, 0)
        return True

    def _room(self, levels: Sequence[Level], new: Level, error_norm: ErrorNorm, q: int) -> float:
        """The factor on the step to `new` that would meet the tolerance at order q."""
        # After a cut in the step, the smooth solution's share would hide a kink.
        share = max((new.t - levels[0].t) / (new.t - levels[q].t), 1 / (q + 1))
        error, firm, position = (share * gap for gap in error_norm(levels[: q + 1], new))
        if self.grace:
            error = min(error, max(_HEED * position if self.jolted else firm, self._allowed()))
        return (self._allowed() / max(error, 1e-30)) ** (1 / (q + 1))

    def _reject(self, next_step: float) -> None:
        self.step, self.failures = next_step, self.failures + 1
        if self.failures >= 3:  # the source has jumped, and the past says nothing of the future
            self.order, self.settled = 1, 0

    def _choose_order(self, factor: float, room: Callable[[int], float], highest: int) -> float:
        """Returns the factor on the step, which at the present order is `factor`."""
        order = self.order
        factors = {order: min(factor, _GROWTH[order])}
        if order < highest:
            factors[order + 1] = min(room(order + 1), _GROWTH[order + 1])
        if order > 2 and factor < 1:
            factors[order - 1] = 0.9 * min(room(order - 1), _GROWTH[order])
        self.order = max(factors) if order == 1 else max(factors, key=lambda q: factors[q])
        self.settled = self.settled if self.order == order else 0
        return max(factors.values())

    def note_new_mesh(self, worn: bool) -> None:
        """Each mesh has its own small errors in space, so the solution has a kink here. No shorter
        step would mend them: go on as before until the estimates have left it behind."""
        if worn and self.blind:  # meshes wear out faster than steps can be judged
            self.step /= 2
        self.blind, self.grace = self.order + 1, _GRACE

    def note_ripples(self) -> None:
        """Inner nodes have been moved. The speed jumps by its error in space, which no shorter
        step would mend."""
        self.jolted, self.grace = self.order + 1, _GRACE

    def shortens_for(self, effect: float) -> bool:
        """Whether a hidden pulse is worth a step that ends within it, and so shows it."""
        if matters := effect > self._allowed():
            self.note_surprise()
        return matters

    def restarts_after(self, span: float, jump: Callable[[], float]) -> bool:
        """Where a boundary value jumps, no step is short enough to follow it. Once it is too
        short to matter, as a `span` of the fastest change, it is taken and the past is dropped."""
        if restarts := span < 0.01 * self._allowed() and jump() > self._allowed():
            self.order, self.failures, self.settled, self.blind = 1, 0, 0, 0
        return restarts

    def note_surprise(self) -> None:
        """More has changed than the mesh, so this step must be judged."""
        self.blind = self.grace = self.jolted = 0

    def overrun(self, time_left: float) -> float:
        """How near an event may be before a step could pass it. These steps shorten instead."""
        return 0.0

    def pace_for_step(self, last: float) -> float:
        return last

    def quadrature_order(self, order: int) -> int:
        return order

    def retreat(self, t: float) -> bool:
        """After a step that failed outright: whether a shorter one is worth a try."""
        self.step, self.order, self.failures = self.step / 4, min(self.order, 2), self.failures + 1
        return self.failures <= 8 and self.step > 2 * _SHORTEST * t

    def _allowed(self) -> float:
        """The error of one step. There are more steps at a lower tolerance, and errors add up."""
        share = 0.3 * (self.tolerance / 1e-4) ** (1 / self.highest_order)
        return self.tolerance * share * {1: 1e-3, 2: 0.05}.get(self.highest_order, 1)

    def _on_ladder(self, step: float) -> float:
        """Round down to one of a few sizes, so that rounding errors leave the steps as they are."""
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(step / self.unit) + 1e-3)
        return self.unit * 2 ** (rung / _RUNGS_PER_DOUBLING)
