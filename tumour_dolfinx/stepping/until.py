"""`run.until`: end a run exactly where a formula in the history's columns changes sign."""

import math
from collections.abc import Mapping

from ..errors import InputError, ModelFails
from ..settings.schedule import until_formula
from .watch import Row, Watch

_CURE = "Give a formula that has a value there, or none (--set run.until=none)."


class Until(Watch):
    """It is `reached` where the sign changes, and also where the formula stops being a number.
    In the second case it has a `failure`, for the caller to raise once that state is kept."""

    def __init__(self, text: str, row: Row, parameters: Mapping[str, float]) -> None:
        super().__init__(until_formula(text, (*row, *parameters)), row, parameters)
        self.text, self.reached = text, False
        self.failure: ModelFails | None = None
        if not self.columns:
            raise InputError(
                f'run.until = "{text}" never changes. Use a column, as in "volume - 10".'
            )
        self.side = self.value(row)
        if math.isnan(self.side):
            raise InputError(
                f'run.until = "{text}" is not a number at the start, t = {row["t"]:.6g}. {_CURE}'
            )

    @property
    def doubt(self) -> str | None:
        """A switch goes from 0 to 1, which is no change of sign."""
        last = [getattr(item, "name", None) for item in self.formula.program[-2:]]
        if self.side == 0 and (last[-1] == "step" or last == ["step", "mul"]):
            return (
                f'run.until = "{self.text}" starts at 0, and will not end the run as it leaves 0. '
                f'To end where a switch turns on, write "{self.text} - 0.5".'
            )
        return None

    def note(self, row: Row, order: int) -> None:
        super().note(row, order)
        if not order:  # a run ends after a step, and the next will find the jump
            return
        self.reached = not self.margin(value := self.value(row)) > 0
        if math.isnan(value):
            reason = f'run.until = "{self.text}" is no longer a number. {_CURE}'
            self.failure = ModelFails("diverged", reason, row["t"])
        # A formula that starts at zero takes its side when it leaves it.
        self.side = self.side or value
