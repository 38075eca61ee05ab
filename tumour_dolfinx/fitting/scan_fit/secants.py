"""Slopes that remeshing cannot disturb.

A new mesh moves a boundary by a little, at random. So each difference is taken over a step that
moves it by far more. The steps follow the principal axes of the last slopes: where two keys nearly
cancel, what is left of their effects then gets a step of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import ROUNDING, TINY, Floats
from ..estimation.problem import Family, Point, Precision, Problem, Run
from ..estimation.slopes import Slopes

_EFFECT = 0.02  # of a step, as a share of the radius
_LONGEST = 0.4  # in scales
_REACH = 1.5  # steps, within which the slopes hold


def principal_steps(problem: Problem, point: Point, jacobian: Floats, x: Floats) -> Floats:
    """A row for each, the shortest first. They lead from `x` to points within the bounds."""
    wholes = problem.rows.wholes(point.misfits)[:, None] * problem.rows.counts.sum() ** 0.5
    relative = np.nan_to_num(jacobian) * point.scale / wholes
    # In a corner of the bounds an axis may lead out both ways, and then the keys' own must do.
    for axes in np.linalg.eigh(relative.T @ relative)[1].T[::-1], np.eye(len(x)):
        lengths = np.minimum(_EFFECT / (np.linalg.norm(relative @ axes.T, axis=0) + TINY), _LONGEST)
        signs = np.sign(axes[np.arange(len(x)), np.abs(axes).argmax(axis=1)])
        wanted = np.multiply.outer([1, -1], (signs * lengths)[:, None] * axes * point.scale)
        steps = problem.keys.confined(x + wanted) - x
        cuts = np.abs((steps - wanted) / point.scale).sum(axis=2).clip(ROUNDING)
        if (cuts.min(axis=0) == ROUNDING).all():
            break
    return steps[cuts.argmin(axis=0), np.arange(len(x))]


@dataclass(frozen=True)
class Secants:
    """A run at `x`, and a neighbour for each of the `steps`, which is NaN if it failed."""

    x: Floats
    centre: Run
    steps: Floats
    neighbours: list[Run]

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.steps)

    @cached_property
    def changes(self) -> Floats:
        return np.array([run.misfits for run in self.neighbours]) - self.centre.misfits

    @cached_property
    def jacobian(self) -> Floats:
        return (self._inverse @ np.nan_to_num(self.changes)).T

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.changes).all())

    def multiples(self, shift: Floats) -> Floats:
        """Of the steps, that add up to it."""
        return shift @ self._inverse

    def reach(self, shift: Floats) -> bool:
        return bool(np.abs(self.multiples(shift)).max() <= _REACH)


@dataclass(frozen=True)
class Tangent:
    """The law that the slopes give, which costs no run."""

    problem: Problem
    point: Point
    jacobian: Floats
    accuracy: float

    @property
    def precision(self) -> Precision:
        return Precision(self.accuracy, 1e-3, False, 1e-3, 1e-6, 30)

    @property
    def slopes(self) -> Slopes:
        flat = np.zeros((*self.jacobian.shape, self.jacobian.shape[1]))
        return Slopes(self.jacobian, flat, np.zeros(1, bool))

    def run(self, series: Sequence[int], values: Floats) -> list[Run]:
        shifts = self.problem.keys.coordinates(values) - self.point.x
        return [Run(self.point.misfits + self.jacobian @ shift) for shift in shifts]

    def vary(self, families: Sequence[Family]) -> list[Floats]:
        place = self.problem.keys.coordinates
        return [(place(one.neighbours) - place(one.values)) @ self.jacobian.T for one in families]

    def adopt(self, runs: Sequence[Run]) -> None:
        pass
