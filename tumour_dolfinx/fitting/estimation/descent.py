"""The method of Levenberg and Marquardt, with bounds, and with runs that may fail.

The noise and the spreads are estimated anew before each step, as Lindstrom and Bates do
(Biometrics 46, 1990). Series that have no unknown in common each go their own way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ...arrays import Floats, Mask
from .linear import Linear, Solution
from .problem import Point, Problem
from .slopes import Slopes, differences, rescaled
from .variances import reweighed

_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-16
_LONGEST = 2.0  # of a step, in scales
_FOR_POPULATIONS = 1e-4  # the least gain, since their estimate is approximate and settles slowly
_SETBACK, _RECOVERY = 0.5, 1.2  # of the trust in new variances, which may go round in circles
_PATIENCE, _CRAWL = 10, 1e-3  # a valley has no end if so many steps gain no more than this


@dataclass(frozen=True)
class Optimum:
    point: Point
    slopes: Slopes
    remaining: float  # the gain in χ² that the slopes still promise; infinite if time ran out

    @property
    def is_reached(self) -> bool:
        return bool(self.remaining < 1 and np.isfinite(self.slopes.jacobian).all())


def descend(
    problem: Problem,
    point: Point,
    slopes: Slopes | None = None,
    *,
    fixed: int | None = None,
    least_gain: float = 0.0,
    report: Callable[[Point], None] = lambda point: None,
) -> Optimum:
    """With a `fixed` common unknown, the variances stay as they are too."""
    descent = _Descent(problem, point, slopes, fixed)
    least_gain = max(least_gain, _FOR_POPULATIONS * problem.keys.population.any())
    while descent.iteration < problem.law.precision.iterations:
        remaining = descent.prepare()
        report(descent.point)
        if not descent.advance(remaining, max(least_gain, problem.law.precision.least_gain)):
            if descent.trust < 1:  # it must not pass for an optimum only because it has frozen
                frozen, descent.trust = descent.point, 1
                return Optimum(frozen, descent.slopes, float(descent.prepare().max()))
            return Optimum(descent.point, descent.slopes, float(remaining.max()))
    return Optimum(descent.point, descent.slopes, np.inf)


class _Descent:
    """A block is a set of series whose steps stand or fall together."""

    def __init__(
        self, problem: Problem, point: Point, slopes: Slopes | None, fixed: int | None
    ) -> None:
        problem.law.adopt(point.runs)
        self._problem, self.point, self._fixed, self.iteration = problem, point, fixed, 0
        self.slopes = slopes or differences(problem, point)
        self._blocks = np.arange(problem.size) * problem.keys.each.all()
        count = self._blocks[-1] + 1
        self._damping, self._is_over = np.full(count, _FIRST_DAMPING), np.zeros(count, bool)
        self._gains: list[Floats] = []
        self.trust, self._remaining, self._step = 1.0, np.inf, np.zeros_like(point.x)

    def prepare(self) -> Floats:
        """Bring the scales and the variances up to date. It returns what each block may gain."""
        problem, jacobian = self._problem, self.slopes.jacobian
        self.point = rescaled(problem, self.point, self.slopes)
        if self._fixed is None:
            linear = Linear(problem, self.point, jacobian)
            self.point = reweighed(linear, self.slopes.hessians, self.trust)
        point = self.point
        self._linear = cache(
            lambda held: Linear(problem, point, jacobian, _unpacked(held, point), self._fixed)
        )
        return self._by_block(self._bounded(0 * self._damping).gains)

    def advance(self, remaining: Floats, least_gain: float) -> bool:
        """One step in each block that can still gain by one. False if none can."""
        self.iteration += 1
        if len(self._gains) >= _PATIENCE:
            self._is_over |= sum(self._gains[-_PATIENCE:]) < max(_CRAWL, least_gain)
        before, gains = self.point, np.zeros(len(remaining))
        trying = (remaining > least_gain) & ~self._is_over
        for factor in 2.0 ** np.arange(2, 12):
            if not trying.any():
                break
            solution = self._short_step()
            trial = self._trial(before, solution, trying[self._blocks])
            gained = self._by_block(self._problem.costs(before) - self._problem.costs(trial))
            promised = self._by_block(solution.gains)
            is_better = trying & (gained > 0)
            self._accept(trial, is_better[self._blocks])
            ratios = gained[is_better] / np.maximum(promised, gained)[is_better]
            self._damping[is_better] *= np.maximum(1 - (2 * ratios - 1) ** 3, 0.1)
            gains[is_better], trying = gained[is_better], trying & ~is_better
            self._damping[trying] *= factor
            is_slight = self._lengths(solution) < self._problem.law.precision.least_step
            self._is_over |= is_better & is_slight
            self._is_over |= trying & (is_slight | (promised < least_gain))
            trying &= ~self._is_over
        self._is_over |= trying
        self._damping = self._damping.clip(_LEAST_DAMPING)
        self._gains.append(gains)
        if self._problem.keys.population.any():
            self._review_trust((self.point.x - before.x) / before.scale, float(remaining.max()))
        if (moved := gains[self._blocks] > 0).any():
            self._problem.law.adopt(self.point.runs)
            new = differences(self._problem, self.point, np.flatnonzero(moved))
            rows = moved[self._problem.rows.series, None]
            self.slopes = Slopes(
                np.where(rows, new.jacobian, self.slopes.jacobian),
                np.where(rows[..., None], new.hessians, self.slopes.hessians),
                np.where(moved, new.is_at_an_edge, self.slopes.is_at_an_edge),
            )
        return bool(moved.any())

    def _review_trust(self, step: Floats, remaining: float) -> None:
        is_circling = remaining >= self._remaining and np.vdot(step, self._step) < 0
        self.trust = min(self.trust * (_SETBACK if is_circling else _RECOVERY), 1)
        self._remaining, self._step = remaining, step

    def _by_block(self, values: Floats) -> Floats:
        return np.bincount(self._blocks, values)

    def _lengths(self, solution: Solution) -> Floats:
        return np.abs(solution.steps).reshape(len(self._damping), -1).max(axis=1)

    def _short_step(self) -> Solution:
        for _ in range(100):
            solution = self._bounded(self._damping)
            if not (is_long := self._lengths(solution) > _LONGEST).any():
                break
            self._damping[is_long] *= 2
        return solution

    def _bounded(self, damping: Floats) -> Solution:
        """Keys that would leave their bounds are held one by one, in the better of two orders."""
        solve = partial(self._holding, damping[self._blocks])
        keys = range(len(self.point.scale))
        first, is_held = solve(keys)
        if not is_held:
            return first
        return max(first, solve(keys[::-1])[0], key=lambda one: one.gains.sum())

    def _holding(self, damping: Floats, order: range) -> tuple[Solution, bool]:
        (low, high), x = self._problem.keys.box, self._linear(b"").point.x
        held, solution = np.zeros(x.shape, bool), self._linear(b"").solve(damping)
        for key in [*order, *order]:
            steps = solution.steps[:, key]
            leaves = np.where(steps < 0, x[:, key] <= low[key], x[:, key] >= high[key])
            if (leaves := leaves & (steps != 0)).any():
                held[:, key] |= leaves
                solution = self._linear(held.tobytes()).solve(damping)
        return solution, bool(held.any())

    def _trial(self, point: Point, solution: Solution, moving: Mask) -> Point:
        keys = self._problem.keys
        centre = keys.confined(point.centre + solution.shift * point.scale)
        x = np.where(keys.own, keys.confined(point.x + solution.steps * point.scale), centre)
        runs, series = list(point.runs), np.flatnonzero(moving).tolist()
        found = self._problem.law.run(series, keys.values(x[series]))
        for i, run in zip(series, found, strict=True):
            runs[i] = run
        return replace(point, x=x, runs=runs, centre=centre)

    def _accept(self, trial: Point, chosen: Mask) -> None:
        if chosen.any():
            self.point = merged(trial, self.point, chosen)


def merged(point: Point, other: Point, chosen: Mask) -> Point:
    """The point, with the other's values in the series that are not chosen."""
    runs = [(point if is_ours else other).runs[i] for i, is_ours in enumerate(chosen)]
    return replace(point, x=np.where(chosen[:, None], point.x, other.x), runs=runs)


def _unpacked(held: bytes, point: Point) -> Mask | None:
    return np.frombuffer(held, bool).reshape(point.x.shape) if held else None
