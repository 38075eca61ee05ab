"""End a step where the `when` of a dose rises through 0."""

from collections.abc import Callable
from typing import Any

from ..arrays import TINY
from ..settings.timetable import Timetable
from .watch import Row, Watch


class Trigger(Watch):
    """The timetable says which side it is on."""

    def __init__(self, timetable: Timetable, text: str, row: Row) -> None:
        super().__init__(timetable.conditions[text], row, timetable.model.parameters)
        self._sides, self._text = timetable.sides, text

    def margin(self, values: Any) -> Any:
        return TINY * (self._sides[self._text] == 0) - values

    def locate(
        self, start: float, row: Row, order: int, row_at: Callable[[float], Row]
    ) -> float | None:
        """One that is above 0 must be seen below it, if it dips there within the step."""
        if self._sides[self._text] <= 0:
            return super().locate(start, row, order, row_at)
        return next(iter(self.between_crossings(start, row, order)), None)
