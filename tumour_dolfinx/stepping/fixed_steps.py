"""Steps of one size, with a start-up that keeps their order."""

import math
from dataclasses import dataclass

from ..arrays import ROUNDING
from ..levels.history import GUESS_LEVELS, Level

# At orders 5 and 6 each doubling amplifies noise. So many equal steps damp it again.
_SETTLING = {5: 10, 6: 19}
_FEWEST_HALVINGS, _MOST_HALVINGS = 3, 20
SLIVER = 0.05  # of a step: what is shorter is no step of its own


@dataclass
class FixedSteps:
    """A q-step formula has no past at first. So the run starts with the step halved many times,
    where low orders do no harm, and doubles it whenever every second level makes a full past.
    The steps stay equal, which orders 5 and 6 need. Those below the full size are not reported."""

    order: int
    step: float
    halvings: int = 0
    left: int = 0  # of the small steps that make up the current full one
    goal: float = 0.0  # where that one ends
    equal: int = 0  # steps since the last doubling
    pace: float = 0.0  # as the scheme last took it

    def restart(self, rate: float) -> None:
        """Begin without a past. `rate` is that of the solution's fastest change."""
        fineness = max(-math.log2(self.step * rate), 1)
        wanted = math.ceil((self.order - 2) / 2 * fineness) + _FEWEST_HALVINGS
        self.halvings, self.left = (min(wanted, _MOST_HALVINGS) if self.order > 1 else 0), 0

    @property
    def on_grid(self) -> bool:
        return self.left == 0

    def propose(self, levels: list[Level], target: float) -> tuple[float, int, list[Level]]:
        """The time and the order of the next step, and the levels that it still needs."""
        t = levels[0].t
        if self.on_grid or not t < self.goal <= target:
            count = math.ceil((target - t) / self.step * (1 - ROUNDING))
            self.goal = target if count == 1 else t + (target - t) / count
            self.left = 2**self.halvings
        settled = self.halvings <= _FEWEST_HALVINGS or self.equal >= _SETTLING.get(self.order, 0)
        if self.halvings and settled and len(levels) >= 2 * self.order - 1 and self.left % 2 == 0:
            levels = levels[::2]
            self.halvings, self.left, self.equal = self.halvings - 1, self.left // 2, 0
        levels = levels[: max(2 * self.order - 1 if self.halvings else self.order, GUESS_LEVELS)]
        new_t = self.goal if self.left == 1 else t + (self.goal - t) / self.left
        # After a sliver of a step, as onto the end of a run, two levels differ by noise alone.
        while len(levels) > 1 and t - levels[1].t < SLIVER * (new_t - t):
            del levels[1]
        return new_t, min(self.order, len(levels)), levels

    def accept(self) -> None:
        self.left, self.equal = self.left - 1, self.equal + 1

    def held_pace(self, last: float) -> float:
        """The model's pace sets the anchors' rates, and lags by a step. Held until it halves or
        doubles, it adds no error of order 1."""
        if not self.pace / 2 < last < 2 * self.pace:
            self.pace = last
        return self.pace
