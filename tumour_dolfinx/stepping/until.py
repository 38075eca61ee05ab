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
        self._has_rested = False  # at 0, for a whole step
        self._switched_on: float | None = None
        if not self.columns:
            raise InputError(
                f'run.until = "{text}" never changes. Use a column, as in "volume - 10".'
            )
        self.side = self.value(row)
        if math.isnan(self.side):
            raise InputError(
                f'run.until = "{text}" is not a number at the start, t = {row["t"]:.6g}. {_CURE}'
            )

    def warnings(self) -> list[str]:
        """A switch goes from 0 to 1, which is no change of sign."""
        if self._switched_on is None or self.reached:
            return []
        return [
            f'run.until = "{self.text}" was 0 until about t = {self._switched_on:.3g}, and leaving '
            "0 is no change of sign. To end there, write a formula that crosses 0, such as "
            '"volume - 10" or "step(volume - 10) - 0.5".'
        ]

    def note(self, row: Row, order: int) -> None:
        super().note(row, order)
        if not order:  # a run ends after a step, and the next will find the jump
            return
        self.reached = not self.margin(value := self.value(row)) > 0
        if math.isnan(value):
            reason = f'run.until = "{self.text}" is no longer a number. {_CURE}'
            self.failure = ModelFails("diverged", reason, row["t"])
        if self.side == 0 and value == 0:
            self._has_rested = True
        elif self.side == 0 and (self._has_rested or self.formula.switching):
            self._switched_on = row["t"]
        # A formula that starts at zero takes its side when it leaves it.
        self.side = self.side or value
