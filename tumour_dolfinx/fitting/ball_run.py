"""A ball's equations on one grid, integrated over time."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA

from ..arrays import TINY, Floats, Mask
from ..errors import RunStopped
from ..settings.model import Model
from ..settings.probing import LATER, Probe
from ..settings.quantity import Quantity
from ..settings.schedule import SAME_TIME
from ..stepping.events import Crossing, sampled, switches
from .ball_equations import BallEquations, Fields, Places
from .ball_grid import REACH
from .ball_review import GoesNegative, Review
from .ball_steady import SteadySpecies

_TOLERANCE, _FOR_SPECIES = 1e-9, 1e-8  # of a step
_VANISHED, _EXPLODED = 1e-4, 1e9  # of the first radius
_MOST_STEPS = 20_000  # between two switches
_BATCH = 200  # steps that are reviewed at once
_DECADES = 1e3  # a species that has changed by this factor gets a new scale
_LEAST = 1e-6  # of its height, as the scale of a species that cannot grow back
_UNKNOWN = 1e-12  # the scale of one that is still nothing


class _Moment(NamedTuple):
    t: float
    state: Floats  # the unsteady species node by node, and then the radius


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
        self._equations = equations = BallEquations(model, dim, cells)
        self._model, self._radius, self._times = model, radius, times
        self._names = [name for name, one in model.species.items() if not one.steady]
        self._steady, self._heights = SteadySpecies(equations), dict.fromkeys(model.species, 0.0)
        lows = {name: -np.inf if name in signed else 0.0 for name in model.species}
        equations.take(
            {name: replace(one, low=lows[name]) for name, one in equations.limits.items()}
        )
        names = ["radius", *(f"mean_{name}" for name in model.species)]
        self.columns: dict[str, Floats] = {name: np.zeros(len(times)) for name in names}
        self.review = Review(equations, float(times[-1]))

    def run(self) -> None:
        equations, end = self._equations, float(self._times[-1])
        places = equations.places(0.0, self._radius, {})
        first = np.zeros((len(equations.grid.xi), len(self._names)))
        for i, name in enumerate(self._names):
            nodes = slice(None if self._model.species[name].on == "bulk" else -1, None)
            first[nodes, i] = equations.value(f"species.{name}.initial", places)
            if (
                first[:, i].min() < -_TOLERANCE * first[:, i].max()
                and equations.limits[name].low == 0
            ):
                raise GoesNegative(name)
            self.review.between_nodes(f"species.{name}.initial", places, np.abs(first[:, i]).max())
        now = _Moment(0.0, np.append(first, self._radius))
        self._fill(slice(None), now)
        for start, stop in _spans(self._model, self._radius, equations.dim, end):
            now = self._cross(_Moment(start, now.state), stop)
            if now.state[-1] < _VANISHED * self._radius:
                for column in self.columns.values():
                    column[self._times > now.t] = 0
                return
            # A time that falls between two spans keeps this value.
            self._fill(slice(np.searchsorted(self._times, stop, "right"), None), now)

    def _cross(self, now: _Moment, end: float) -> _Moment:
        """Go over a span with no switch in time, by as many fresh starts as it takes."""
        stops, self._steps = [end], 0
        while stops and now.state[-1] >= _VANISHED * self._radius:
            now, window = self._integrate(now, stops[-1])
            stops += [] if window is None else [window]
            while stops and stops[-1] - now.t <= SAME_TIME * end:
                stops.pop()
        return now

    def _integrate(self, first: _Moment, end: float) -> tuple[_Moment, float | None]:
        """Until the end, or until the scales are outdated. If a step passed over a window in a
        formula, it returns that step's start and a time within the window."""
        scales, start = self._scales(first), first.t

        def moment(lapse: float, state: Floats) -> _Moment:
            return _Moment(min(start + lapse, end), state)

        floors = np.append(np.tile(scales, len(self._equations.grid.xi)), 1e-3 * self._radius)
        accuracy = np.append(np.full(len(floors) - 1, _FOR_SPECIES), _TOLERANCE)
        options = {"rtol": accuracy, "atol": accuracy * floors, "max_step": self._times[-1] / 20}
        if self._names:
            reach = REACH * len(self._names)
            options |= {"lband": reach, "uband": reach, "first_step": self._first_step(first, end)}
            options["jac"] = lambda *at: self._jacobian(moment(*at))
        # Counting from the start leaves digits for the short steps after a switch.
        solver = LSODA(lambda *at: self._rate(moment(*at)), 0, first.state, end - start, **options)
        passed = [(first, self._places(first))]
        while True:
            self._steps += 1
            if solver.step() or self._steps > _MOST_STEPS:
                reason = "the steps of the ball's equations became too short"
                raise RunStopped("diverged", reason, start + solver.t)
            now = _Moment(end if solver.status == "finished" else start + solver.t, solver.y.copy())
            tried = self._tried  # the step's last guess is as good as its end, and is at hand
            if now.state[-1] > _EXPLODED * self._radius:
                raise RunStopped("diverged", "the ball grows without bound", now.t)
            for i in range(*np.searchsorted(self._times, [passed[-1][0].t, now.t], "right")):
                lapse = self._times[i] - start
                self._fill(slice(i, i + 1), moment(lapse, solver.dense_output()(lapse)))
            passed.append((now, tried))
            is_over = solver.status == "finished" or now.state[-1] < _VANISHED * self._radius
            is_over |= self._are_outdated(scales, now)
            if is_over or len(passed) > _BATCH:
                moments, seen = zip(*passed, strict=True)
                if window := self.review.of_steps(np.array([one.t for one in moments]), seen):
                    return moments[window[0]], window[1]
                if is_over:
                    return now, None
                passed = passed[-1:]

    def _places(self, moment: _Moment) -> Places:
        t, state = moment
        radius = max(state[-1], _VANISHED * self._radius / 2)
        count = len(self._names)
        unsteady: Fields = {name: state[i:-1:count].copy() for i, name in enumerate(self._names)}
        return self._steady.places(t, radius, unsteady)

    def _rate(self, moment: _Moment) -> Floats:
        equations, places = self._equations, self._places(moment)
        found, self._tried = np.empty(len(moment.state)), places
        found[-1] = speed = equations.speed(places)
        for i, name in enumerate(self._names):
            found[i : -1 : len(self._names)] = equations.change(name, places, speed)
        if not np.isfinite(found.sum()):
            self.review.check_signs(places)
            raise RunStopped("diverged", "a formula of the model is not finite", moment.t)
        return found

    def _jacobian(self, moment: _Moment) -> Floats:
        """It leaves out what couples all nodes: the speed, and the steady species."""
        equations, places = self._equations, self._places(moment)
        speed, nudge = equations.speed(places), _TOLERANCE**0.5 * moment.state[-1]
        bands = np.pad(equations.jacobian(self._names, places, speed)[0], [(0, 0), (0, 1)])
        beyond = self._places(
            _Moment(moment.t, np.append(moment.state[:-1], moment.state[-1] + nudge))
        )
        bands[len(bands) // 2, -1] = (equations.speed(beyond) - speed) / nudge
        return bands

    def _first_step(self, first: _Moment, end: float) -> float:
        """LSODA starts with an explicit method, which would fail on a longer one."""
        stiffness = np.abs(self._jacobian(first)).max()
        return min(1 / (stiffness + TINY), _TOLERANCE**0.5 * (end - first.t))

    def _fill(self, some: slice, moment: _Moment) -> None:
        if not len(self._times[some]):
            return
        self.columns["radius"][some] = max(moment.state[-1], 0)
        inside = self._places(moment)["bulk"]
        for name, one in self._model.species.items():
            mean = (
                inside[name] @ self._equations.grid.shares if one.on == "bulk" else inside[name][-1]
            )
            self.columns[f"mean_{name}"][some] = mean

    def _peaks(self, moment: _Moment) -> Floats:
        return np.abs(moment.state[:-1].reshape(-1, len(self._names) or 1)).max(axis=0, initial=0)

    def _scales(self, moment: _Moment) -> Floats:
        """Of the unsteady species. One that acts, or could grow back, is followed however small."""
        equations, places = self._equations, self._places(moment)
        peaks = {name: float(np.abs(places["bulk"][name]).max()) for name in self._heights}
        self._heights = {name: max(height, peaks[name]) for name, height in self._heights.items()}
        times = moment.t + self._times[-1] * LATER
        probe = Probe(
            self._model, lambda key: self.review.some_rows(key, places), times, self._heights
        )
        rates = probe.multiplication_rates()
        least = [
            TINY
            if rates.get(n, 0) > 0 or self.review.acts(n, places)
            else _LEAST * self._heights[n]
            for n in self._names
        ]
        scales = [max(peaks[n], one) or _UNKNOWN for n, one in zip(self._names, least, strict=True)]
        sized = zip(self._names, scales, strict=True)
        equations.take(
            equations.limits | {n: replace(equations.limits[n], size=s) for n, s in sized}
        )
        given = [abs(places["bulk"][n][-1]) * (n in equations.fixed) for n in self._names]
        self._least = np.maximum(np.maximum(least, given), np.equal(least, 0) * _UNKNOWN)
        return np.array(scales)

    def _are_outdated(self, scales: Floats, moment: _Moment) -> bool:
        if not self._names:
            return False
        ratios = np.maximum(self._peaks(moment), self._least) / scales
        return bool(ratios.max() > _DECADES or ratios.min() < 1 / _DECADES)


def _spans(model: Model, radius: float, dim: int, end: float) -> list[tuple[float, float]]:
    """The times between switches and peaks. A step across either could pass over a short dose."""
    cuts = switches(model, 0.0, end)
    for quantity in (one for one in model.quantities.values() if one.uses("t")):
        row = np.r_[radius, np.zeros(dim - 1), np.ones(len(quantity.extras))]

        def survey(t: Floats, row: Floats = row, one: Quantity = quantity) -> tuple[Floats, Mask]:
            return one.survey(np.broadcast_to(row, (*t.shape, len(row))), t)

        times, values = sampled(survey, 0.0, end)
        moves = np.flatnonzero(slopes := np.sign(np.nan_to_num(np.diff(values[:, 0]))))
        cuts += [Crossing(t, t) for t in times[moves[1:][np.diff(slopes[moves]) != 0]].tolist()]
    ends = [Crossing(0.0, 0.0), *sorted(cuts), Crossing(end, end)]
    return [(a.after, b.before) for a, b in pairwise(ends) if b.before - a.after > SAME_TIME * end]
