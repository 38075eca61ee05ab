"""Which kind of steps a run takes."""

import math

from ..arrays import ROUNDING
from ..diagnostics.measurements import Measurements
from ..settings.numerics import Numerics
from .adaptive_steps import AdaptiveSteps
from .fixed_steps import FixedSteps

type Controller = FixedSteps | AdaptiveSteps


def choose_controller(numerics: Numerics, measured: Measurements) -> Controller:
    """A controller for a run that has no past."""
    rate, step, order = measured.fastest_rate, numerics.step, numerics.order or 2
    controller: Controller
    if step is None and numerics.scheme == "robust":
        unit = 1 / (measured.pace or rate)
        controller = AdaptiveSteps(numerics.order or 4, numerics.tolerance, unit=unit)
    else:
        safe = numerics.tolerance ** (1 / min(order, 2)) / max(rate / 2, measured.pace)
        controller = FixedSteps(order, step or _round_down(safe))
    controller.restart(rate)
    if isinstance(controller, FixedSteps) and numerics.scheme == "published" and order == 2:
        controller.halvings = 0  # the customary start, one step of order 1, keeps the global order
    return controller


def _round_down(step: float) -> float:
    decade = 10.0 ** math.floor(math.log10(step))
    return decade * max(digit for digit in (1, 2, 5) if digit * decade <= step * (1 + ROUNDING))
