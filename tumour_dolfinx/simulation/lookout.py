"""What a stepper does about events, before each step."""

import math
from typing import TYPE_CHECKING

from .events import longest_step, next_events
from .topology import mend_size

if TYPE_CHECKING:
    from .stepper import Stepper

_MOST_MENDS = 30  # at one time


def look_ahead(stepper: "Stepper", target: float) -> float:
    """The longest safe step. An event that is due is passed first, or ends the run."""
    numerics = stepper.numerics
    for _ in range(_MOST_MENDS):
        level, reading = stepper.levels[0], stepper.reading
        size = mend_size(numerics, reading) if numerics.topology == "continue" else 0.0
        largest = stepper.indicators.largest_volume
        events = next_events(stepper.domain, level, reading, largest, size)
        time_left = events[0].time_left if events else math.inf
        _choose_steps(stepper, time_left)
        overrun = stepper.control.overrun(target - stepper.t)
        if not (events and (events[0].due or time_left < overrun)):
            stable = stepper.scheme.flow.longest_step(level, reading.pace)
            return min(longest_step(events, reading), stable)
        from .passing import get_past

        get_past(stepper, events)
    raise events[0].stop()


def _choose_steps(stepper: "Stepper", time_left: float) -> None:
    """A fixed step can follow no event, so adaptive ones stand in until they are as long."""
    control, step = stepper.control, stepper.numerics.step
    if step is None or not control.on_grid:
        return
    if control.adapts and min(control.step, time_left / 6) > step:
        stepper.restart(adapts=False)
    elif time_left < 3 * step:
        stand_in(stepper)


def stand_in(stepper: "Stepper") -> bool:
    """Change from fixed steps to adaptive ones, if the run is to go on through events."""
    if changes := stepper.numerics.topology == "continue" and not stepper.control.adapts:
        stepper.restart(adapts=True)
    return changes
