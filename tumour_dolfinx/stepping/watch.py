"""Find the time within a step at which a formula in the history's columns leaves its side of 0."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import ROUNDING, TINY, Floats, Mask
from ..levels import bdf
from ..settings.formula import Formula
from ..settings.schedule import SAME_TIME
from ..settings.switches import may_hide
from .events import crossings

type Row = Mapping[str, float]


class Watch:
    """`side` is a value on the side that it watches. With 0, it only watches for NaN."""

    side = 0.0

    def __init__(self, formula: Formula, row: Row, parameters: Mapping[str, float]) -> None:
        self.formula, self._parameters, self._rows = formula, parameters, [row]
        self.columns = formula.variables & row.keys()

    def value(self, row: Row) -> float:
        return float(self.formula({**self._parameters, **row}))

    def margin(self, values: Any) -> Any:
        """Positive for as long as it has not passed, and NaN where the formula is."""
        return values * np.sign(self.side) if self.side else np.where(np.isnan(values), np.nan, 1)

    def note(self, row: Row, order: int) -> None:
        """Take the row at which a step has ended. After a jump, the `order` is 0."""
        self._rows = [row, *self._rows[:order]]

    def locate(
        self, start: float, row: Row, order: int, row_at: Callable[[float], Row]
    ) -> float | None:
        """The first time at which it has passed, in a step from `start` to `row`.

        The polynomial through the last rows shows where to look, and `row_at` gives the truth.
        """
        times = [*self.between_crossings(start, row, order), row["t"]]
        if not self.margin(self.value(self._rows[0])) > 0:  # a dose has made it jump
            times.insert(0, min(start + _accuracy(start, row["t"]), row["t"]))
        for t in times:
            if not self.margin(self.value(row_at(t))) > 0:
                return self._first_passed(row_at, start, t)
        return None

    def between_crossings(self, start: float, row: Row, order: int) -> list[float]:
        rows = [row, *(one for one in self._rows[:order] if one["t"] < row["t"])]
        if not start < row["t"]:
            return []
        found = crossings(lambda times: self._predicted_sides(rows, times), start, row["t"])
        return [(a.after + b.before) / 2 for a, b in pairwise(found)]

    def _predicted_sides(self, rows: list[Row], times: Floats) -> tuple[Floats, Mask]:
        weights = bdf.extrapolation([row["t"] for row in rows], times)
        columns = {
            name: rows[0][name]
            + sum(w * (row[name] - rows[0][name]) for w, row in zip(weights, rows, strict=True))
            for name in self.columns
        }
        unresolved = np.zeros(len(times), dtype=bool)
        values = self.formula({**self._parameters, **columns}, unresolved)
        return self.margin(values) > 0, unresolved | may_hide("step", [values])

    def _first_passed(self, row_at: Callable[[float], Row], start: float, end: float) -> float:
        from scipy.optimize import brentq

        passed, at_start = [end], abs(self.value(self._rows[0]) or self.side) or 1.0
        accuracy = _accuracy(start, end)

        def margin(t: float) -> float:
            if t == start:
                return at_start
            if (value := float(self.margin(self.value(row_at(t))))) > 0:
                return value
            passed.append(t)
            if math.isnan(value):
                return -at_start
            return value if value < 0 else -TINY  # a column may rest at the very value

        if end - start > 2 * accuracy:
            brentq(margin, start, end, xtol=accuracy, disp=False)
        return min(passed)


def _accuracy(start: float, end: float) -> float:
    """A step of this length is told from the dose that it starts at."""
    return max(ROUNDING * (end - start), 4 * SAME_TIME * end)
