"""From the first guess to the best optimum that several starts can find."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from .descent import Optimum, descend, merged
from .problem import Law, Point, Problem
from .slopes import Slopes, calibrated, has_effect, lifted, refined
from .variances import FIRST_SPREAD

MOST_STARTS = 7
_ALIKE = 1.0  # a difference in χ² that the data cannot tell from none
_BETTER = 1e-4  # in χ², by which a later start must beat an earlier one
_FOR_A_CENTRE = 0.1  # the least gain, while a population still has one value


class CannotRun(Exception):
    """At any start. It holds the reason for the first."""


class Milestone(NamedTuple):
    """The best values so far, from which a search can go on."""

    x: Floats
    spread: Floats
    starts: int  # that are done


type Report = Callable[[Point, Milestone], None]


@dataclass
class Search:
    """It tries `starts` starts, and up to `most_starts` while the best optimum is not good.
    A `rough` law, which is cheaper than the problem's own, leads the way.

    `report` gets each point that is the best so far.
    """

    problem: Problem
    starts: int = 1
    most_starts: int = MOST_STARTS
    rough: Law | None = None
    is_good: Callable[[Point], bool] = lambda point: True
    report: Report = lambda point, milestone: None

    def best(self, earlier: Milestone | None = None) -> Optimum:
        if self.rough is not None:
            try:
                found = replace(self, problem=replace(self.problem, law=self.rough))._found(earlier)
            except CannotRun:
                pass
            else:
                earlier = Milestone(found.point.x, found.point.spread, MOST_STARTS)
        found = self._found(earlier)
        return replace(found, slopes=refined(self.problem, found.point, found.slopes))

    def start(self, earlier: Milestone | None = None) -> tuple[Point, Slopes]:
        """The first that can be run, with its scales, for a search of another kind."""
        self._done, self._best = 0, np.inf
        if earlier and not (point := self._pooled.point(earlier.x, self._first_scale)).failure:
            return self._calibrated(point)
        for point, slopes in chain([self._origin], self._other_starts(1)):
            if not point.failure:
                return (point, slopes) if slopes else self._calibrated(point)
        raise CannotRun(self._origin[0].failure)

    def _found(self, earlier: Milestone | None) -> Optimum:
        """A population starts from the one value that suits it best."""
        problem, keys = self.problem, self.problem.keys
        self._done, self._best = 0, np.inf
        if earlier and earlier.spread.any():
            point = problem.point(earlier.x, self._first_scale, earlier.spread)
            if not point.failure:
                return self._released(*calibrated(problem, point))
            earlier = None
        found = self._pooled_optimum(earlier)
        if not keys.population.any():
            return found
        spread = keys.population * FIRST_SPREAD * found.point.scale
        return self._released(replace(found.point, spread=spread), found.slopes)

    def _released(self, point: Point, slopes: Slopes) -> Optimum:
        def report(point: Point) -> None:
            self.report(point, Milestone(point.x, point.spread, MOST_STARTS))

        return descend(self.problem, point, slopes, report=report)

    @cached_property
    def _pooled(self) -> Problem:
        return replace(self.problem, keys=self.problem.keys.pooled)

    @cached_property
    def _first_scale(self) -> Floats:
        keys = self.problem.keys
        return np.where(keys.positive | (keys.guess == 0), 1.0, np.abs(keys.guess))

    @cached_property
    def _origin(self) -> tuple[Point, Slopes | None]:
        """The first guess, with its scales."""
        problem = self._pooled
        point = problem.point(problem.keys.coordinates(problem.keys.guess), self._first_scale)
        if point.failure:
            return point, None
        self._consider(point)
        point, slopes = self._calibrated(point)
        if (other := lifted(problem, point, slopes)) is not point:
            return self._calibrated(other)
        return point, slopes

    def _calibrated(self, point: Point) -> tuple[Point, Slopes]:
        self._pooled.law.adopt(point.runs)
        return calibrated(self._pooled, point)

    def _pooled_optimum(self, earlier: Milestone | None) -> Optimum:
        best = None
        if earlier and not (point := self._pooled.point(earlier.x, self._first_scale)).failure:
            self._done = earlier.starts
            best = self._descended(*self._calibrated(point))
            self._done = max(earlier.starts, 1)
        is_confirmed, others = False, self._other_starts(max(self._done, 1))
        while self._done < (MOST_STARTS if best is None else self.most_starts):
            if best and self._is_exact(best.point):
                break
            if best and self._done >= self.starts and (is_confirmed or self._will_do(best)):
                break
            point, slopes = next(others) if self._done else self._origin
            if not point.failure:
                found = self._revived(self._descended(point, slopes))
                is_confirmed |= best is not None and self._confirms(found, best)
                best = self._better(best or found, found)
            self._done += 1
        if best is None:
            raise CannotRun(self._origin[0].failure)
        return best

    def _is_exact(self, point: Point) -> bool:
        rows, accuracy = self.problem.rows, self.problem.law.precision.accuracy
        return bool(
            (np.abs(rows.excess(point.misfits)) < accuracy * rows.typical[rows.group]).all()
        )

    def _will_do(self, optimum: Optimum) -> bool:
        return optimum.remaining < _ALIKE and self.is_good(optimum.point)

    def _confirms(self, found: Optimum, best: Optimum) -> bool:
        """All points fit alike at which the keys have lost their effect, and prove nothing."""
        gap = self._pooled.deviance(found.point) - self._pooled.deviance(best.point)
        return abs(gap) < _ALIKE and not self._lost(found).any()

    def _other_starts(self, first: int) -> Iterator[tuple[Point, Slopes | None]]:
        origin = self._origin[0]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (MOST_STARTS, len(origin.scale)))
        # Whole effects add up, so the signed keys share them.
        reach = np.where(self.problem.keys.positive, 1, 1 / len(origin.scale)) * origin.scale
        for start in range(first, MOST_STARTS):
            pair = (start + 1) // 2
            x = origin.x + (-1) ** start * pair * signs[pair - 1] * reach
            point = self._pooled.point(x, origin.scale)
            yield point, None

    def _descended(self, point: Point, slopes: Slopes | None) -> Optimum:
        least_gain = _FOR_A_CENTRE * self.problem.keys.population.any()
        return descend(self._pooled, point, slopes, least_gain=least_gain, report=self._consider)

    def _lost(self, found: Optimum) -> Mask:
        """The keys that had an effect at the first guess, and have none here."""
        origin, slopes = self._origin
        had = slopes is not None and has_effect(self._pooled, origin, slopes)
        return had & ~has_effect(self._pooled, found.point, found.slopes)

    def _revived(self, found: Optimum) -> Optimum:
        """A key may lose its effect while the others are still far off. It gets a second chance."""
        if not (lost := self._lost(found)).any():
            return found
        origin = self._origin[0]
        point = self._pooled.point(np.where(lost, origin.x, found.point.x), origin.scale)
        if point.failure:
            return found
        return self._better(found, self._descended(point, None))

    def _better(self, old: Optimum, new: Optimum) -> Optimum:
        problem = self._pooled
        if not problem.keys.each.all():
            return (
                new if problem.deviance(new.point) < problem.deviance(old.point) - _BETTER else old
            )
        costs = problem.costs(new.point.weighed_as(old.point))
        if not (chosen := costs < problem.costs(old.point) - _BETTER).any():
            return old
        return self._descended(merged(new.point, old.point, chosen), None)

    def _consider(self, point: Point) -> None:
        if (deviance := self._pooled.deviance(point)) <= self._best:
            self._best, self._best_point = deviance, point
        best = self._best_point
        self.report(best, Milestone(best.x, best.spread, self._done))
