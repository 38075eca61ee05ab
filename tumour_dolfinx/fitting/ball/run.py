"""The equations of a family of balls on one grid, integrated over time."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...arrays import Floats
from ...errors import RunStopped
from ...settings.schedule import SAME_TIME
from ...settings.timetable import Changes, Timetable
from ...stepping.triggers import Trigger
from .collocation import Unsuited
from .equations import Fields
from .family import Apart
from .integrators import FOR_SPECIES, Method, integrator
from .review import TooSharp
from .scales import Scales
from .spans import Spans
from .system import VANISHED, BallSystem, Moment

_EXPLODED = 1e9  # of the first radius
_MOST_STEPS = 20_000  # between two switches or doses
_MOST_EXPLICIT = 25  # steps between two doses; with more, the equations are stiff or rough
_MOST_COLLOCATED = 12  # variables; with more, its dense matrix takes too long
_BATCH = 200  # steps that are reviewed at once
_WATCHED = 3  # earlier rows, that show where a condition may dip


class BallRun:
    """It fills in the `columns`, with a row for each ball and a value for each of the `times`."""

    def __init__(self, system: BallSystem, times: Floats, tolerance: float) -> None:
        self._system, self._times, self._tolerance = system, times, tolerance
        self._model, self.review, self._end = system.model, system.review, system.review.end
        self._radii, self._scales = system.family.radii[:, 0], Scales(system)
        self.columns: Fields = {}
        self.timetable = Timetable(self._model, FOR_SPECIES)
        self._method, self._length = Method.MULTISTEP, 0.0
        if not system.equations.has_grid and len(system.variables) <= _MOST_COLLOCATED:
            self._method = Method.COLLOCATION
        elif self._model.doses and not any(
            self._model.species[n].diffusion for n in system.species
        ):
            self._method = Method.EXPLICIT

    def run(self) -> None:
        system, least = self._system, SAME_TIME * self._end
        now, spans = system.first(), Spans(system.family, self._end)
        for name, value in system.row(now, is_reviewed=True).items():
            self.columns[name] = np.full((len(self._radii), len(self._times)), value)
        self.timetable.begin(self._watched(now))
        while self._end - now.t > least and not self._has_vanished(now):
            now = self._dosed(now) if self.timetable.is_due(now.t) else now
            if not (span := spans.next(now.t, system.parts(now))):
                break
            now = self._cross(Moment(max(span[0], now.t), now.state), span[1])
            # A time that falls between two spans keeps this value.
            for i in range(self._after(now.t), self._after(now.t + 2 * least)):
                self._fill(i, now)
        if self._has_vanished(now):
            held = system.parts(now)
            for name, column in self.columns.items():
                column[:, self._times > now.t] = held[name] if name in system.variables else 0
        self.review.finish()

    def _has_vanished(self, now: Moment) -> bool:
        are_gone = now.state[:, -1] < VANISHED * self._radii
        if not are_gone.any():
            return False
        if not are_gone.all():
            raise Apart
        return True

    def _cross(self, now: Moment, end: float) -> Moment:
        """Go over a span with no switch in time, or to a dose, by as many starts as it takes."""
        stops, self._steps = [self.timetable.next_time(now.t, end)], 0
        while stops and not (self._has_vanished(now) or self.timetable.fired):
            sides = dict(self.timetable.sides)
            try:
                now, window = self._integrate(now, stops[-1])
            except (RunStopped, TooSharp, Unsuited):
                if self._method is Method.MULTISTEP:
                    raise
                self._method, window = Method.MULTISTEP, None  # trial steps may have overflowed
                self.timetable.sides.update(sides)
            stops += [] if window is None else [window]
            while stops and stops[-1] - now.t <= SAME_TIME * end:
                stops.pop()
        return now

    def _dosed(self, now: Moment) -> Moment:
        def apply(changes: Changes) -> dict[str, float]:
            nonlocal now
            now = self._system.dosed(now, changes)
            return self._watched(now)

        self.timetable.give(self._watched(now), apply, self._end)
        return now

    def _watched(self, moment: Moment) -> dict[str, float]:
        """What the conditions see. A ball that has any is solved alone."""
        row = self._system.row(moment) if self.timetable.conditions else {}
        return {"t": moment.t} | {name: value.item() for name, value in row.items()}

    def _integrate(self, first: Moment, end: float) -> tuple[Moment, float | None]:
        """Until the end, a condition or outdated scales. If a step passed over a window in a
        formula, it returns that step's start and a time within the window."""
        system, timetable, start, method = self._system, self.timetable, first.t, self._method
        self.review.check_surroundings([seen := system.places(first)])
        self._scales.renew(start, seen)
        row = self._watched(first)
        triggers = [Trigger(timetable, text, row) for text in timetable.conditions]
        solver = integrator(
            method, system, first, end, self._scales.sizes, self._tolerance, self._length or None
        )
        passed, now = [(first, seen, dict(timetable.sides))], first

        def at(t: float) -> Moment:
            return now if t == now.t else Moment(t, solver.at(np.array([t - start]))[0])

        while True:
            self._steps += 1
            if not solver.step() or self._steps > _MOST_STEPS:
                if self._model.species:  # without them these equations are exact
                    raise TooSharp
                reason = "the steps of the ball's equations became too short"
                raise RunStopped("diverged", reason, start + solver.t)
            is_over, before, self._length = solver.is_over, now.t, solver.length
            now = Moment(end if is_over else start + solver.t, solver.state)
            # The step's last guess is as good as its end, and is at hand.
            seen = system.places(now) if method is Method.COLLOCATION else system.tried
            if (now.state[:, -1] > _EXPLODED * self._radii).any():
                raise RunStopped("diverged", "the ball grows without bound", now.t)
            if triggers and (cut := self._cut(triggers, before, now.t, at)) < now.t:
                now, is_over = at(cut), True
                seen = system.places(now)
            if (low := self._after(before)) < (high := self._after(now.t)):
                times = np.minimum(self._times[low:high], now.t)
                if system.equations.has_grid:
                    for i, t in enumerate(times.tolist(), low):
                        self._fill(i, at(t))
                else:
                    self._fill(
                        slice(low, high), Moment(times[:, None, None], solver.at(times - start))
                    )
            self.review.check_surroundings([passed[-1][1], seen])
            passed.append((now, seen, dict(timetable.sides)))
            if method is Method.EXPLICIT and self._steps >= _MOST_EXPLICIT:
                self._method, is_over = Method.MULTISTEP, True
            is_over = is_over or bool(timetable.fired) or self._scales.are_outdated(now)
            if (is_over := self._has_vanished(now) or is_over) or len(passed) > _BATCH:
                moments, places, sides = zip(*passed, strict=True)
                if window := self.review.of_steps(np.array([one.t for one in moments]), places):
                    timetable.fired.clear()
                    timetable.sides.update(sides[window[0]])
                    return moments[window[0]], window[1]
                # After a jump in the rates, LSODA may keep its tiny step until it starts anew.
                if is_over or (now.t - moments[0].t) * _MOST_STEPS < (end - now.t) * _BATCH:
                    return now, None
                passed = passed[-1:]

    def _cut(
        self, triggers: list[Trigger], start: float, end: float, at: Callable[[float], Moment]
    ) -> float:
        """Where the first condition fires, or else the end."""
        row_at = cache(lambda t: self._watched(at(t)))
        for trigger in triggers:
            end = trigger.locate(start, row_at(end), _WATCHED, row_at) or end
        self.timetable.observe(row_at(end))
        for trigger in triggers:
            trigger.note(row_at(end), _WATCHED)
        return end

    def _after(self, t: float) -> int:
        """The first of the times after this one. That of a dose holds the values before it."""
        return int(self._times.searchsorted(t * (1 + SAME_TIME), "right"))

    def _fill(self, some: int | slice, moment: Moment) -> None:
        """A slice takes a moment with a leading axis."""
        for name, value in self._system.row(moment, is_reviewed=True).items():
            self.columns[name].T[some] = value[..., 0]
