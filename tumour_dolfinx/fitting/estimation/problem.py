"""What is to be estimated, and a point on the way there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Floats, dot
from .keys import Keys
from .rows import Rows, Sites


class Precision(NamedTuple):
    """What a law can give, and so how far a search should go."""

    accuracy: float  # of a misfit, and of its slope, as a share of a whole effect
    step: float  # for a difference quotient, as a share of a key's scale
    is_central: bool  # or else the differences are forward ones, at half the cost
    least_gain: float  # in χ², that is worth another step
    least_step: float
    iterations: int
    is_smooth: bool = False  # whether shorter differences are better ones


EXACT = Precision(1e-6, 1e-3, True, 1e-6, 1e-9, 200, is_smooth=True)


class Run(NamedTuple):
    """Of one series. If it failed, the misfits are NaN and the `detail` says why."""

    misfits: Floats
    detail: Any = None


class Family(NamedTuple):
    """Values of the keys in one series, their run, and a row of values for each neighbour."""

    series: int
    values: Floats
    run: Run
    neighbours: Floats


class Law(Protocol):
    @property
    def precision(self) -> Precision: ...

    def run(self, series: Sequence[int], values: Floats) -> list[Run]:
        """With a row of values for each of these series."""

    def vary(self, families: Sequence[Family]) -> list[Floats]:
        """For each neighbour, the change in the misfits. NaN if its run fails."""

    def adopt(self, runs: Sequence[Run]) -> None:
        """The search has moved to these runs, which may change the law's precision."""


class Bend(NamedTuple):
    """What χ² gains, beyond a linear law's, on average over a series' possible values. It is a
    parabola in that series' coordinates x: tilt · x + x · stiffness x."""

    tilt: Floats  # (series, key)
    stiffness: Floats  # (series, key, key)

    @classmethod
    def none(cls, x: Floats) -> "Bend":
        return cls(np.zeros(x.shape), np.zeros((*x.shape, x.shape[1])))

    def costs(self, x: Floats) -> Floats:
        return dot(self.tilt + dot(self.stiffness, x[:, None]), x)

    def slopes(self, x: Floats) -> Floats:
        return self.tilt + 2 * dot(self.stiffness, x[:, None])


@dataclass(frozen=True)
class Point:
    """All is in coordinates."""

    x: Floats  # (series, key)
    runs: list[Run]
    centre: Floats  # of each population, or the value of a shared key
    spread: Floats  # of each population
    noise: Floats  # of each group of rows
    scale: Floats  # the change in each key that would have a whole effect, or 1 for a logarithm
    bend: Bend
    sites: Sites | None = None  # in place of the bounds, in a population

    def weighed_as(self, other: "Point") -> "Point":
        """So that the two have costs that can be compared."""
        return replace(
            self, noise=other.noise, spread=other.spread, bend=other.bend, sites=other.sites
        )

    @cached_property
    def misfits(self) -> Floats:
        return np.concatenate([run.misfits for run in self.runs])

    @property
    def failure(self) -> str | None:
        return next((str(run.detail) for run in self.runs if np.isnan(run.misfits).any()), None)


@dataclass(frozen=True)
class Problem:
    keys: Keys
    rows: Rows
    law: Law

    @property
    def size(self) -> int:
        """The number of series."""
        return len(self.rows.starts)

    def point(self, x: Floats, scale: Floats, spread: Floats | None = None) -> Point:
        """At coordinates for each series, or at the same for all."""
        x = self.keys.confined(np.broadcast_to(x, (self.size, len(scale))))
        runs = self.law.run(range(self.size), self.keys.values(x))
        misfits = np.nan_to_num(np.concatenate([run.misfits for run in runs]))
        noise = self.rows.likeliest_noise(misfits, self.law.precision.accuracy)
        centre = np.where(self.keys.own, x.mean(axis=0), x[0])
        spread = 0 * scale if spread is None else spread
        return Point(x, runs, centre, spread, noise, scale, Bend.none(x))

    def deviations(self, point: Point) -> Floats:
        """Of each series from the centre of each population, in spreads."""
        some = self.keys.population
        return (point.x - point.centre)[:, some] / point.spread[some]

    def costs(self, point: Point) -> Floats:
        """Each series' share of χ². That of a run that failed is infinite."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.rows.by_series(self.rows.costs(point.misfits, point.noise, point.sites))
        found += np.sum(self.deviations(point) ** 2, axis=1) + point.bend.costs(point.x)
        return np.where(np.isnan(found), np.inf, found)

    def working(self, point: Point) -> tuple[Floats, Floats]:
        return self.rows.working(point.misfits, point.noise, point.sites)

    def deviance(self, point: Point) -> float:
        return self.rows.deviance(point.misfits, self.law.precision.accuracy)
