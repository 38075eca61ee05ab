"""Gauss and Newton's method in a trust region, with as few runs as will do.

Runs are made side by side, and at a working tolerance until the optimum is near. Slopes are kept
for as long as they reach.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import ROUNDING, Floats
from ..estimation.descent import Optimum, descend
from ..estimation.problem import Point, Problem, Run
from ..estimation.search import MOST_STARTS, Milestone, Report, Search
from ..estimation.slopes import effects
from ..experiment import Experiment
from ..forecasting.schedule import Schedule, Wanted
from ..runs import Runner, Runs, working_variant
from ..targets import Targets
from ..trial import Variant
from .secants import Secants, Tangent, principal_steps

_MOST_STEPS, _MOST_SETBACKS = 25, 4
_FIRST_RADIUS, _WIDEST_RADIUS = 1.0, 2.0  # in scales
_STAND_INS = (-1.0, 0.2, -0.2)  # times a step whose run fails
_CLOSE = 1.0  # a gain in χ²


class ScanSearch:
    """`point` is the best so far. Its run is of the `variant`, and all others are `working`."""

    def __init__(
        self,
        experiment: Experiment,
        targets: Targets,
        runner: Runner,
        report: Report,
        earlier: Milestone | None,
    ) -> None:
        self._report = report
        self.variant = self.working = working_variant(experiment.first.numerics)
        self._law = Runs(experiment, targets, runner, variant=self.working)
        self.keys, self.accuracy = experiment.keys, self._law.precision.accuracy
        settings = experiment.settings(0, self.keys.guess)
        own = experiment.template, settings, self.keys.names, targets.times[0], targets.shape_times
        self.schedule = Schedule(*own, runner)
        self.point, slopes = Search(self._law.problem, report=report).start(earlier)
        self._jacobian, self._radius = np.nan_to_num(slopes.jacobian), _FIRST_RADIUS
        self._secants: Secants | None = None
        self.point = self.judged(self.point).point

    @property
    def x(self) -> Floats:
        return self.point.x[0]

    @property
    def secants(self) -> Secants:
        if self._secants is None:
            self._poll(self.x)
        assert self._secants is not None
        return self._secants

    def run(self, wanted: Sequence[tuple[Floats, Variant]]) -> list[Run]:
        found = self.schedule.run([Wanted(self.keys.values(x), one) for x, one in wanted])
        return [self._law.judged(0, one) for one in found]

    def tangent(self, point: Point) -> tuple[Problem, Tangent]:
        law = Tangent(self._law.problem, point, self._jacobian, self.accuracy)
        return replace(self._law.problem, law=law), law

    def judged(self, point: Point) -> Optimum:
        """With its noise and its scales brought up to date, and with what a step may gain."""
        problem, law = self.tangent(point)
        return descend(problem, point, law.slopes, least_gain=np.inf)

    def step(self, radius: float = _WIDEST_RADIUS) -> Floats:
        """To the optimum of the tangent, within the bounds."""
        (problem, law), reach = self.tangent(self.point), radius * self.point.scale
        low, high = self.keys.values(self.x - reach), self.keys.values(self.x + reach)
        boxed = replace(problem, keys=replace(self.keys, low=low, high=high))
        return descend(boxed, self.point, law.slopes).point.x[0] - self.x

    def effect(self, step: Floats) -> float:
        return self._size_of(self._jacobian @ step)

    def learn_accuracy(self, error: Floats) -> None:
        """From the error of a working run's misfits."""
        self.accuracy = max(self._size_of(error), ROUNDING)

    def _size_of(self, change: Floats) -> float:
        return float(effects(self._law.problem, self.point, change[:, None])[0])

    def is_close(self, step: Floats) -> bool:
        """As far as can be told before the errors have been measured."""
        return self.judged(self.point).remaining < _CLOSE or self.effect(step) < 3 * self.accuracy

    def adopt(self, run: Run, variant: Variant) -> None:
        """A finer run at the same point."""
        self.point, self.variant = self.judged(replace(self.point, runs=[run])).point, variant

    def descend(self, is_done: Callable[[Floats], bool]) -> None:
        setbacks = 0
        for _ in range(_MOST_STEPS):
            if setbacks == _MOST_SETBACKS or (self._secants and is_done(self.step())):
                break
            step = self.step(self._radius)
            size = float(np.abs(step / self.point.scale).max())
            if self._advance(self.x + step):
                self._radius = float(np.clip(2 * size, self._radius, _WIDEST_RADIUS))
                continue
            setbacks += 1
            if self._secants is None or (self._secants.x != self.x).any():
                self._poll(self.x)  # the slopes may be to blame
            else:
                self._radius = size / 3
            if self.effect(step) < 3 * self.accuracy:
                break

    def _advance(self, x: Floats) -> bool:
        x, secants = self.keys.confined(x), None
        if self._secants and self._secants.reach(x - self._secants.x):
            (run,) = self.run([(x, self.variant)])
        else:
            steps = principal_steps(self._law.problem, self.point, self._jacobian, x)
            variants = list(dict.fromkeys([self.variant, self.working]))
            runs = self.run([(x, one) for one in variants] + [(x + s, self.working) for s in steps])
            run, secants = (
                runs[0],
                Secants(x, runs[len(variants) - 1], steps, runs[len(variants) :]),
            )
        point = replace(self.point, x=x[None], centre=x, runs=[run])
        if point.failure or not self._is_better(point):
            return False
        self.point = point
        if secants and np.isfinite(secants.centre.misfits).all():
            self._take(secants)
        self.point = self.judged(point).point
        self._report(self.point, Milestone(self.point.x, self.point.spread, MOST_STARTS))
        return True

    def _is_better(self, point: Point) -> bool:
        """Near the optimum, a new mesh changes χ² by more than a step can gain. But it hardly
        changes what the next step would gain, so that decides there (Deuflhard's test)."""
        problem = self._law.problem
        if problem.costs(point)[0] < problem.costs(self.point)[0]:
            return True
        is_near = self._secants is not None and self._secants.reach(point.x[0] - self._secants.x)
        return is_near and self.judged(point).remaining < self.judged(self.point).remaining

    def _poll(self, x: Floats) -> None:
        steps = principal_steps(self._law.problem, self.point, self._jacobian, x)
        known = self.point.runs if self.variant == self.working else []
        runs = known + self.run([(one, self.working) for one in [x, *(x + steps)][len(known) :]])
        if np.isfinite(runs[0].misfits).all():
            self._take(Secants(x, runs[0], steps, runs[1:]))

    def _take(self, secants: Secants) -> None:
        x, steps, runs = secants.x, secants.steps.copy(), list(secants.neighbours)
        for factor in _STAND_INS:
            others = factor * secants.steps
            is_within = (self.keys.confined(x + others) == x + others).all(axis=1)
            due = [i for i, run in enumerate(runs) if is_within[i] and np.isnan(run.misfits).any()]
            found = self.run([(x + others[i], self.working) for i in due])
            for i, run in zip(due, found, strict=True):
                steps[i], runs[i] = others[i], run
        self._secants = Secants(x, secants.centre, steps, runs)
        self._jacobian = self._secants.jacobian
