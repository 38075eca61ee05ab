"""When the doses of a model are due, for the full solver and for that of a ball alike."""

import bisect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import ROUNDING
from ..errors import ModelFails, RunStopped
from .dose import MAX_DOSES
from .formula import Formula
from .model import Model
from .quantity import Quantity
from .schedule import SAME_TIME

# A condition fires without end if so many firings take less than this share of the run's time.
_FIRINGS, _BRIEF = 10, 1e-3
_RESTING = 2.0  # the side of one that has fired on reaching 0, and is still there

type Row = Mapping[str, float]
type Changes = dict[str, Quantity]  # what one dose sets each name to


class _Entry(NamedTuple):
    t: float
    dose: int
    row: int


@dataclass
class Timetable:
    """A dose is given as the run leaves its time, so a run that ends there leaves it due.

    Conditions go by their text, which a branch with other doses can still match. One whose side is
    -1 fires on reaching 0, one whose side is 0 on passing it, and one whose side is 1 must first
    fall below it.
    """

    model: Model
    tolerance: float
    given: list[float] = field(default_factory=list)  # the time of each dose so far
    last: tuple[float, int] = (-1.0, 0)  # the last time of `at`, and how many were given then
    sides: dict[str, float] = field(default_factory=dict)
    fired: list[str] = field(default_factory=list)  # the conditions whose doses are due
    firings: dict[str, list[float]] = field(default_factory=dict)  # the last few times of each

    def __post_init__(self) -> None:
        doses, equations = list(enumerate(self.model.doses)), self.model.equations
        self._entries = sorted(
            _Entry(t, i, row) for i, dose in doses for row, t in enumerate(dose.times)
        )
        self.conditions: dict[str, Formula] = {
            dose.when: equations.condition(f"doses.{i}", dose) for i, dose in doses if dose.when
        }
        self.fired = [text for text in self.fired if text in self.conditions]
        self.sides = {text: side for text, side in self.sides.items() if text in self.conditions}

    def next_time(self, t: float, target: float) -> float:
        """The target, or the time of a dose before it."""
        index = bisect.bisect_right(self._entries, (t * (1 + SAME_TIME), math.inf))
        sooner = (e.t for e in self._entries[index : index + 1] if e.t < target * (1 - SAME_TIME))
        return next(sooner, target)

    def is_due(self, t: float) -> bool:
        return bool(self.fired or self._timed(t))

    def begin(self, row: Row) -> None:
        """Take the first row. A run from a frame may start just where a condition has fired."""
        for text in self.conditions.keys() - self.sides.keys():
            value = self._checked_value(text, row)
            is_near = 0 < value <= self._noise(text, row, ROUNDING)
            self.sides[text] = 0.0 if is_near else float(np.sign(value))

    def observe(self, row: Row, before: Row | None = None, changed: Collection[str] = ()) -> None:
        """Take the row after a step, or after a dose. That has `changed` some names since the row
        `before` it."""
        for text, formula in self.conditions.items():
            value, side = self._checked_value(text, row), self.sides[text]
            if (side < 0 and value >= 0) or (side == 0 and value > 0):
                self.sides[text] = 1.0 if value else _RESTING
                self.fired.append(text)
            elif before is None:
                self.sides[text] = (
                    _RESTING if side == _RESTING and not value else float(np.sign(value))
                )
            elif value == 0 and not formula.variables.isdisjoint(changed):
                self.sides[text] = 0.0
            # What is solved for afresh after a dose shifts by its error, and that does not count.
            elif value < 0 and self._value(text, before) - value > self._noise(text, before, 0):
                self.sides[text] = -1.0

    def give(self, row: Row, apply: Callable[[Changes], Row], span: float) -> None:
        """All that is due at the time of this row, and then all that those set off. `apply` gives
        one dose, and returns the row after it. `span` is a time over which the tumour changes."""
        while self.is_due(t := row["t"]):
            if timed := self._timed(t):
                doses = [timed[0][1:]]
            else:
                self._note_firing(self.fired[0], t, span)
                doses = [
                    (i, 0) for i, one in enumerate(self.model.doses) if one.when == self.fired[0]
                ]
            before, changed = row, {name for i, _ in doses for name in self.model.doses[i].set}
            for index, number in doses:
                dose, change = self.model.doses[index], self.model.equations.change
                row = apply(
                    {name: change(f"doses.{index}", dose, name, number) for name in dose.set}
                )
                self.given.append(t)
            if timed:
                self.last = t, 1 + self._given_at(t)
            else:
                del self.fired[0]
            self.observe(row, before, changed)

    def _timed(self, t: float) -> list[_Entry]:
        first = bisect.bisect_left(self._entries, (t * (1 - SAME_TIME),))
        end = bisect.bisect_right(self._entries, (t * (1 + SAME_TIME), math.inf))
        return sorted(self._entries[first:end], key=lambda one: one[1:])[self._given_at(t) :]

    def _given_at(self, t: float) -> int:
        return self.last[1] * (self.last[0] >= t * (1 - 2 * SAME_TIME))

    def _value(self, text: str, row: Row) -> float:
        return float(self.conditions[text]({**self.model.parameters, **row}))

    def _checked_value(self, text: str, row: Row) -> float:
        if math.isnan(value := self._value(text, row)):
            reason = f'{self._key(text)} = "{text}" is not a number. Check its formula.'
            raise ModelFails("diverged", reason)
        return value

    def _noise(self, text: str, row: Row, least: float) -> float:
        """Of a condition. The time, and the variables that doses set, have this `least` error."""
        exact = {"t", *(name for name, one in self.model.variables.items() if one.has_memory)}
        errors = {
            n: least if n in exact else self.tolerance
            for n in sorted(self.conditions[text].variables & row.keys())
        }
        values = (
            self._value(text, {**row, n: row[n] * (1 + error)}) for n, error in errors.items()
        )
        return sum(abs(value - self._value(text, row)) for value in values)

    def _note_firing(self, text: str, t: float, span: float) -> None:
        times = [*self.firings.get(text, []), t][-_FIRINGS:]
        is_endless = len(times) == _FIRINGS and t - times[0] < _BRIEF * max(t, span)
        if is_endless or len(self.given) >= MAX_DOSES:
            raise RunStopped(
                "stalled",
                f'{self._key(text)} = "{text}" fires without end: {len(times)} times within '
                f"{t - times[0]:.2g} time units. Let the dose take it well below 0, or leave a gap "
                "between the thresholds that start and stop a treatment.",
            )
        self.firings[text] = times

    def _key(self, text: str) -> str:
        return f"model.doses.{[dose.when for dose in self.model.doses].index(text)}.when"
