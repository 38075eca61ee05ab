"""`run.until`: end a step exactly where a formula in the history's columns changes sign."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from ..arrays import ROUNDING, TINY, Floats, Mask
from ..errors import InputError
from ..levels import bdf
from ..settings.formula import parsed
from ..settings.schedule import SAME_TIME
from ..settings.switches import may_hide
from .events import crossings

type Row = Mapping[str, float]


class Until:
    def __init__(self, text: str, row: Row, parameters: Mapping[str, float]) -> None:
        self._formula = parsed(text, "run.until", (*row, *parameters))
        self._parameters, self._rows, self.reached = parameters, [row], False
        self._columns = self._formula.variables & row.keys()
        if not self._columns:
            raise InputError(
                f'run.until = "{text}" never changes. Use a column, as in "volume - 10".'
            )
        if math.isnan(first := self._value(row)):
            raise InputError(f'run.until = "{text}" is not a number at the start. Check it.')
        self._side = first

    def locate(
        self, start: float, row: Row, order: int, row_at: Callable[[float], Row]
    ) -> float | None:
        """The first time at which the sign changes, in a step from `start` to `row`.

        The polynomial through the last rows shows where to look, and `row_at` gives the truth.
        """
        self._rows = [row, *self._rows[:order]]
        if not self._side:  # a formula that starts at zero takes its side when it leaves it
            self._side = 0.0 if math.isnan(value := self._value(row)) else value
            return None
        found = crossings(self._predicted_sides, start, row["t"])
        for t in [*((a.after + b.before) / 2 for a, b in pairwise(found)), row["t"]]:
            if self._value(row if t == row["t"] else row_at(t)) * self._side <= 0:
                self.reached = True
                return self._first_time(row_at, start, t)
        return None

    def _predicted_sides(self, times: Floats) -> tuple[Floats, Mask]:
        weights = bdf.extrapolation([row["t"] for row in self._rows], times)
        columns = {
            name: sum(w * row[name] for w, row in zip(weights, self._rows, strict=True))
            for name in self._columns
        }
        unresolved = np.zeros(len(times), dtype=bool)
        values = self._formula({**self._parameters, **columns}, unresolved)
        return values * self._side > 0, unresolved | may_hide("step", [values])

    def _first_time(self, row_at: Callable[[float], Row], start: float, end: float) -> float:
        from scipy.optimize import brentq

        passed, accuracy = [end], max(ROUNDING * (end - start), SAME_TIME * end)

        def margin(t: float) -> float:
            if t == start:
                return self._side**2
            if (value := self._value(row_at(t)) * self._side) > 0:
                return value
            passed.append(t)
            return value if value < 0 else -TINY  # a column may rest at the very value

        if margin(end) < 0:
            brentq(margin, start, end, xtol=accuracy, disp=False)
        return min(passed)

    def _value(self, row: Row) -> float:
        return float(self._formula({**self._parameters, **row}))
