"""A ball's equations on one grid, integrated over time."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import DOP853, LSODA

from ...arrays import TINY, Floats, Mask
from ...errors import RunStopped
from ...settings.formula import evaluate, with_functions
from ...settings.model import Model
from ...settings.probing import LATER, Probe
from ...settings.quantity import Quantity
from ...settings.schedule import SAME_TIME
from ...settings.timetable import Changes, Timetable
from ...stepping.events import Crossing, sampled, switches
from ...stepping.triggers import Trigger
from .equations import BOUNDARY_PRESSURE, Fields, Places
from .review import TooSharp
from .system import RADIUS, VANISHED, BallSystem, Moment

_TOLERANCE, _FOR_SPECIES = 1e-9, 1e-8  # of a step
_EXPLODED = 1e9  # of the first radius
_MOST_STEPS = 20_000  # between two switches or doses
_MOST_EXPLICIT = 25  # steps between two doses; with more, the equations are stiff or rough
_BATCH = 200  # steps that are reviewed at once
_DECADES = 1e3  # a species that has changed by this factor gets a new scale
_LEAST = 1e-6  # of its height, as the scale of a species that cannot grow back
_UNKNOWN = 1e-12  # the scale of one that is still nothing
_WATCHED = 3  # earlier rows, that show where a condition may dip


class BallRun:
    """It fills in the `columns` at the `times`. The `signed` species may be negative."""

    def __init__(
        self,
        model: Model,
        radius: float,
        dim: int,
        cells: int,
        times: Floats,
        signed: Collection[str],
    ) -> None:
        self._end = float(times[-1])
        self._system = system = BallSystem(model, radius, dim, cells, self._end, signed)
        self._model, self._radius, self._times, self.review = model, radius, times, system.review
        self._names = [*system.species, *system.variables]
        self._heights = dict.fromkeys([*model.species, *system.variables], 0.0)
        means = [f"mean_{name}" for name in model.species]
        names = [RADIUS, BOUNDARY_PRESSURE, *means, *model.variables]
        self.columns: dict[str, Floats] = {name: np.zeros(len(times)) for name in names}
        self.timetable = Timetable(model, _FOR_SPECIES)
        # A multistep method starts anew at each dose, which takes longer than the time between.
        self._is_explicit = bool(model.doses) and not any(
            model.species[n].diffusion for n in system.species
        )
        timed = [model.quantities[key] for key in model.acting if model.quantities[key].uses("t")]
        self._timers = [name for name in model.held if any(one.uses(name) for one in timed)]
        self._step: float | None = None

    def run(self) -> None:
        now = self._system.first()
        self._fill(slice(None), now)
        self.timetable.begin(self._system.row(now))
        spans, timing = list[tuple[float, float]](), None
        while self._end - now.t > SAME_TIME * self._end and not self._has_vanished(now):
            now = self._dosed(now) if self.timetable.is_due(now.t) else now
            parts = self._system.parts(now)
            if timing != (timing := [float(parts[name][0]) for name in self._timers]):
                spans = _spans(
                    self._model, self._radius, self._system.equations.dim, now.t, self._end, parts
                )
            if not (spans := [one for one in spans if one[1] - now.t > SAME_TIME * self._end]):
                break
            start, stop = spans[0]
            now = self._cross(Moment(max(start, now.t), now.state), stop)
            # A time that falls between two spans keeps this value.
            self._fill(
                slice(self._after(now.t), self._after(now.t + 2 * SAME_TIME * self._end)), now
            )
        if self._has_vanished(now):
            held = self._system.parts(now)
            for name, column in self.columns.items():
                column[self._times > now.t] = held[name] if name in self._system.variables else 0

    def _has_vanished(self, now: Moment) -> bool:
        return bool(now.state[-1] < VANISHED * self._radius)

    def _cross(self, now: Moment, end: float) -> Moment:
        """Go over a span with no switch in time, or to a dose, by as many starts as it takes."""
        stops, self._steps = [self.timetable.next_time(now.t, end)], 0
        while stops and not (self._has_vanished(now) or self.timetable.fired):
            sides = dict(self.timetable.sides)
            try:
                now, window = self._integrate(now, stops[-1])
            except (RunStopped, TooSharp):
                if not self._is_explicit:
                    raise
                self._is_explicit, window = False, None  # its trial steps may overflow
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
        return self._system.row(moment) if self.timetable.conditions else {"t": moment.t}

    def _integrate(self, first: Moment, end: float) -> tuple[Moment, float | None]:
        """Until the end, a condition or outdated scales. If a step passed over a window in a
        formula, it returns that step's start and a time within the window."""
        system, timetable, start = self._system, self.timetable, first.t
        self.review.check_surroundings([seen := system.places(first)])
        scales, row = self._scales(first.t, seen), self._watched(first)
        triggers = [Trigger(timetable, text, row) for text in timetable.conditions]
        solver, is_explicit = self._solver(first, end, scales), self._is_explicit
        passed = [(first, seen, dict(timetable.sides))]
        while True:
            self._steps += 1
            if solver.step() or self._steps > _MOST_STEPS:
                if self._model.species:  # without them these equations are exact
                    raise TooSharp
                reason = "the steps of the ball's equations became too short"
                raise RunStopped("diverged", reason, start + solver.t)
            is_over = solver.status == "finished"
            now, before = (
                Moment(end if is_over else start + solver.t, solver.y.copy()),
                passed[-1][0].t,
            )
            seen = system.tried  # the step's last guess is as good as its end, and is at hand
            if now.state[-1] > _EXPLODED * self._radius:
                raise RunStopped("diverged", "the ball grows without bound", now.t)
            at = _between(solver, start, now)
            if triggers and (cut := self._cut(triggers, before, now.t, at)) < now.t:
                now, is_over = at(cut), True
                seen = system.places(now)
            for i in range(self._after(before), self._after(now.t)):
                self._fill(slice(i, i + 1), at(min(self._times[i], now.t)))
            self.review.check_surroundings([passed[-1][1], seen])
            passed.append((now, seen, dict(timetable.sides)))
            self._is_explicit &= self._steps < _MOST_EXPLICIT
            self._step = solver.h_abs if is_explicit else None
            is_over |= self._has_vanished(now) or is_explicit != self._is_explicit
            is_over |= bool(timetable.fired) or self._are_outdated(scales, now)
            if is_over or len(passed) > _BATCH:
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
        row_at = cache(lambda t: self._system.row(at(t)))
        for trigger in triggers:
            end = trigger.locate(start, row_at(end), _WATCHED, row_at) or end
        self.timetable.observe(row_at(end))
        for trigger in triggers:
            trigger.note(row_at(end), _WATCHED)
        return end

    def _solver(self, first: Moment, end: float, scales: dict[str, float]) -> Any:
        """It counts from the start, which leaves digits for the short steps after a switch."""
        system, span = self._system, end - first.t

        def moment(lapse: float, state: Floats) -> Moment:
            return Moment(min(first.t + lapse, end), state)

        by_node = np.tile([scales[name] for name in system.species], system.nodes)
        floors = np.r_[by_node, [scales[name] for name in system.variables], 1e-3 * self._radius]
        accuracy = np.append(np.full(len(floors) - 1, _FOR_SPECIES), _TOLERANCE)
        options = {"rtol": accuracy, "atol": accuracy * floors, "max_step": self._end / 20}
        if self._is_explicit:
            options["first_step"] = self._step and min(self._step, span)
        elif self._names:
            # LSODA starts with an explicit method, which would fail on a longer step.
            stable = 1 / (np.abs(system.jacobian(first)).max() + TINY)
            options |= {"lband": system.reach, "uband": system.reach}
            # Nor may it pass the moment at which something runs out.
            rates = -system.rate(first) * np.sign(first.state)
            lasting = np.min(floors / np.maximum(rates, TINY))
            options["first_step"] = min(stable, _TOLERANCE**0.5 * min(span, lasting))
            options["jac"] = lambda *at: system.jacobian(moment(*at))
        method = DOP853 if self._is_explicit else LSODA
        return method(lambda *at: system.rate(moment(*at)), 0, first.state, span, **options)

    def _after(self, t: float) -> int:
        """The first of the times after this one. That of a dose holds the values before it."""
        return int(np.searchsorted(self._times, t * (1 + SAME_TIME), "right"))

    def _fill(self, some: slice, moment: Moment) -> None:
        if len(self._times[some]):
            row = self._system.row(moment, is_reviewed=True)
            for name, column in self.columns.items():
                column[some] = row[name]

    def _scales(self, t: float, places: Places) -> dict[str, float]:
        """Of all in the state. One that acts, or could grow back, is followed however small."""
        equations, inside = self._system.equations, places["bulk"]
        peaks = {name: float(np.abs(inside[name]).max()) for name in self._heights}
        self._heights = {name: max(height, peaks[name]) for name, height in self._heights.items()}
        rows = cache(partial(self.review.some_rows, places=places))
        rates = Probe(
            self._model, rows, t + self._end * LATER, self._heights
        ).multiplication_rates()
        scales, self._least = {}, {}
        # A dose may revive a trace, and a condition may lie far below a peak.
        share = _LEAST**2 if self._model.doses or self._model.variables else _LEAST
        for name in self._names:
            matters = rates.get(name, 0) > 0 or self.review.acts(name, places)
            least = max(
                TINY if matters else share * self._heights[name], self._sudden(name, places)
            )
            scales[name] = max(peaks[name], least) or _UNKNOWN
            given = abs(inside[name][-1]) * (name in equations.fixed)
            self._least[name] = max(least or _UNKNOWN, given)
        limits = equations.limits
        equations.take(
            limits | {n: replace(limits[n], size=s) for n, s in scales.items() if n in limits}
        )
        return scales

    def _sudden(self, name: str, places: Places) -> float:
        """A rate may switch on with the size or a species. The time of that is known only to
        rounding, so what the rate feeds can be no more exact than this."""
        key, timed = self._model.reaction_key(name), {"t", *self._model.held}
        if name in timed or (formula := self._model.written[key].formula).switching <= timed:
            return 0.0
        named = places["boundary" if name in self._model.variables else self._model.lives_on(key)]
        rises = evaluate(with_functions(formula.program, {"step": np.ones_like}), named)
        return _LEAST * self._end * float(np.nan_to_num(rises - formula(named), posinf=0).max())

    def _are_outdated(self, scales: dict[str, float], moment: Moment) -> bool:
        return not all(
            1 / _DECADES <= max(np.abs(values).max(), self._least[name]) / scales[name] <= _DECADES
            for name, values in self._system.parts(moment).items()
        )


def _between(solver: Any, start: float, now: Moment) -> Callable[[float], Moment]:
    """The moments within the solver's last step, which ended `now`."""
    curve = cache(solver.dense_output)
    return lambda t: now if t == now.t else Moment(t, curve()(t - start))


def _spans(
    model: Model, radius: float, dim: int, start: float, end: float, parts: Fields
) -> list[tuple[float, float]]:
    """The times between switches and peaks. A step across either could pass over a short dose."""
    cuts = switches(model, start, end, parts)
    for quantity in (one for key in model.acting if (one := model.quantities[key]).uses("t")):
        row = np.r_[
            radius,
            np.zeros(dim - 1),
            [parts[n][0] if n in model.held else 1 for n in quantity.extras],
        ]

        def survey(t: Floats, row: Floats = row, one: Quantity = quantity) -> tuple[Floats, Mask]:
            return one.survey(np.broadcast_to(row, (*t.shape, len(row))), t)

        times, values = sampled(survey, start, end)
        moves = np.flatnonzero(slopes := np.sign(np.nan_to_num(np.diff(values[:, 0]))))
        cuts += [Crossing(t, t) for t in times[moves[1:][np.diff(slopes[moves]) != 0]].tolist()]
    ends = [Crossing(start, start), *sorted(cuts), Crossing(end, end)]
    return [(a.after, b.before) for a, b in pairwise(ends) if b.before - a.after > SAME_TIME * end]
