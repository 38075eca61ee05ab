"""`run.until`: end a step exactly where a formula in the history's columns changes sign."""

import math
from collections.abc import Callable, Mapping

from ..errors import InputError
from ..settings.formula import parsed

_ACCURACY = 1e-9  # of the step
_SHORTEST = 1e-6


class Until:
    def __init__(
        self, text: str, measures: Mapping[str, float], parameters: Mapping[str, float]
    ) -> None:
        self._formula = parsed(text, "run.until", (*measures, *parameters))
        self._parameters, self.reached = parameters, False
        if not self._formula.variables & measures.keys():
            raise InputError(
                f'run.until = "{text}" never changes. Use a column, as in "volume - 10".'
            )
        if math.isnan(first := self._value(measures)):
            raise InputError(f'run.until = "{text}" is not a number at the start. Check it.')
        self._side = first

    def is_passed(self, measures: Mapping[str, float]) -> bool:
        """A formula that starts at zero takes its side from the first step that leaves it."""
        value = self._value(measures)
        self._side = self._side or (0.0 if math.isnan(value) else value)
        return bool(self._side) and value * self._side <= 0

    def first_time(
        self, measures_at: Callable[[float], Mapping[str, float]], start: float, end: float
    ) -> float:
        """The first time in a step at which it is passed, as it is at the step's `end`."""
        from scipy.optimize import brentq

        passed = [end]

        def ahead(t: float) -> float:
            if not (value := self._value(measures_at(t)) * self._side) > 0:
                passed.append(t)
                return value if value < 0 else -1e-300  # a column may rest at the very value
            return value

        earliest = start + _SHORTEST * (end - start)
        if ahead(earliest) > 0 and ahead(end) <= 0:
            brentq(ahead, earliest, end, xtol=_ACCURACY * (end - start), disp=False)
        return min(passed)

    def _value(self, measures: Mapping[str, float]) -> float:
        return float(self._formula({**self._parameters, **measures}))
