"""`run.until`: end a step exactly where a formula in the history's columns changes sign."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import ROUNDING, TINY, Floats, Mask
from ..errors import InputError, ModelFails
from ..levels import bdf
from ..settings.schedule import SAME_TIME, until_formula
from ..settings.switches import may_hide
from .events import crossings

type Row = Mapping[str, float]

_CURE = "Give a formula that has a value there, or none (--set run.until=none)."


class Until:
    """It is `reached` where the sign changes, and also where the formula stops being a number.
    In the second case it has a `failure`, for the caller to raise once that state is kept."""

    def __init__(self, text: str, row: Row, parameters: Mapping[str, float]) -> None:
        self._formula = until_formula(text, (*row, *parameters))
        self._text = text
        self.failure: ModelFails | None = None
        self._parameters, self._rows, self.reached = parameters, [row], False
        self.columns = self._formula.variables & row.keys()
        if not self.columns:
            raise InputError(
                f'run.until = "{text}" never changes. Use a column, as in "volume - 10".'
            )
        if math.isnan(first := self._value(row)):
            raise InputError(
                f'run.until = "{text}" is not a number at the start, t = {row["t"]:.6g}. {_CURE}'
            )
        self._side = first

    def locate(
        self, start: float, row: Row, order: int, row_at: Callable[[float], Row]
    ) -> float | None:
        """The first time at which the sign changes or is lost, in a step from `start` to `row`.

        The polynomial through the last rows shows where to look, and `row_at` gives the truth.
        """
        self._rows = [row, *self._rows[:order]]
        found = crossings(self._predicted_sides, start, row["t"])
        for t in [*((a.after + b.before) / 2 for a, b in pairwise(found)), row["t"]]:
            if not self._margin(self._value(row if t == row["t"] else row_at(t))) > 0:
                return self._end_at(*self._first_passed(row_at, start, t))
        # A formula that starts at zero takes its side when it leaves it.
        self._side = self._side or self._value(row)
        return None

    def _end_at(self, t: float, margin: float) -> float:
        self.reached = True
        if math.isnan(margin):
            reason = f'run.until = "{self._text}" is no longer a number. {_CURE}'
            self.failure = ModelFails("diverged", reason, t)
        return t

    def _margin(self, values: Any) -> Any:
        """Positive for as long as the run may go on, and NaN where the formula is."""
        return values * np.sign(self._side) if self._side else np.where(np.isnan(values), np.nan, 1)

    def _predicted_sides(self, times: Floats) -> tuple[Floats, Mask]:
        weights = bdf.extrapolation([row["t"] for row in self._rows], times)
        columns = {
            name: sum(w * row[name] for w, row in zip(weights, self._rows, strict=True))
            for name in self.columns
        }
        unresolved = np.zeros(len(times), dtype=bool)
        values = self._formula({**self._parameters, **columns}, unresolved)
        return self._margin(values) > 0, unresolved | may_hide("step", [values])

    def _first_passed(
        self, row_at: Callable[[float], Row], start: float, end: float
    ) -> tuple[float, float]:
        """The first time without a positive margin, and the margin there."""
        from scipy.optimize import brentq

        passed, accuracy = {}, max(ROUNDING * (end - start), SAME_TIME * end)
        at_start = abs(self._side) or 1.0

        def margin(t: float) -> float:
            if t == start:
                return at_start
            if (value := float(self._margin(self._value(row_at(t))))) > 0:
                return value
            passed[t] = value
            if math.isnan(value):
                return -at_start
            return value if value < 0 else -TINY  # a column may rest at the very value

        if margin(end) < 0:
            brentq(margin, start, end, xtol=accuracy, disp=False)
        return min(passed.items(), default=(end, 0.0))

    def _value(self, row: Row) -> float:
        return float(self._formula({**self._parameters, **row}))
