"""The problem with its misfits taken as linear about a point.

Each series' own unknowns are eliminated by themselves, so the cost is in proportion to the series.
The rest are the common unknowns: the shared keys and the populations' centres. Steps are in units
of the keys' scales.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import ROUNDING, TINY, Floats, Mask
from .problem import Bend, Point, Problem
from .slopes import BLIND


@dataclass(frozen=True)
class Solution:
    """A factor F stands for the covariance F Fᵀ. Its columns are independent sources of error."""

    steps: Floats  # (series, key)
    shift: Floats  # of the common unknowns, by key
    deviations: Floats  # (series, population), after the step
    gains: Floats  # in χ², for each series
    common_factor: Floats  # (key, source), of the common unknowns
    factors: Floats  # (series, key, source): first the common sources, and then a series' own
    deviation_factors: Floats  # (series, population, source)
    blind: Floats  # (series, key, direction), of the changes that the data do not see

    @property
    def told(self) -> Floats:
        """For each population, the sum of the shares of each deviation that the data fix."""
        return np.sum(1 - np.sum(self.deviation_factors**2, axis=2), axis=0).clip(ROUNDING)

    @property
    def spread_freedom(self) -> Floats:
        """For each population, one less than the number of series that tell of their own values.
        Untreated animals say nothing of a drug's potency, and do not count."""
        own = self.deviation_factors[..., self.common_factor.shape[1] :]
        shares = (1 - np.sum(own**2, axis=2)).clip(ROUNDING)
        return (np.sum(shares, axis=0) ** 2 / np.sum(shares**2, axis=0) - 1).clip(1)


class _Reduced(NamedTuple):
    """The unknowns are a series' own ones, the common ones, and the constant 1."""

    maps: Floats  # from those to the step
    own_factors: Floats  # of the own ones, with the others known
    responses: Floats  # of the own ones to the others
    matrix: Floats  # of χ² in the others


class Linear:
    """Keys do not move in the series where they are `held`, nor does a `fixed` common unknown."""

    def __init__(
        self,
        problem: Problem,
        point: Point,
        jacobian: Floats,
        held: Mask | None = None,
        fixed: int | None = None,
    ) -> None:
        keys, rows = problem.keys, problem.rows
        self.problem, self.point = problem, point
        self.jacobian = np.nan_to_num(jacobian) * point.scale
        self._held = np.zeros(point.x.shape, bool) if held is None else held
        self.jacobian[self._held[rows.series]] = 0
        # What χ² would gain in each series from a whole effect.
        self._wholes = rows.by_series(rows.counts * (rows.typical / point.noise)[rows.group] ** 2)
        least = (BLIND * problem.law.precision.accuracy) ** 2 * self._wholes
        gram, axes = self._gram(point)[0], np.eye(len(keys.names))

        sizes, directions = np.linalg.eigh(gram[:, :-1, :-1][:, keys.each][:, :, keys.each])
        directions, is_seen = axes[:, keys.each] @ directions, sizes > least[:, None]
        self._own, self._own_blind = directions * is_seen[:, None], directions * ~is_seen[:, None]
        self._priors = np.c_[~is_seen, np.ones((problem.size, keys.population.sum()))]

        # A spread makes a centre less sure, but hides nothing. So it plays no part in what is seen.
        self._common = axes[:, ~keys.each & (np.arange(len(axes)) != fixed)]
        sizes, directions = np.linalg.eigh(self._reduced(gram, 0 * point.scale).matrix[:-1, :-1])
        self._common = self._common @ directions[:, ::-1]
        self._seen = int(np.sum(sizes > least.sum()))

    @property
    def blind(self) -> Floats:
        """(key, direction), of the common unknowns."""
        return self._common[:, self._seen :]

    def solve(self, damping: Floats | float = 0.0, point: Point | None = None) -> Solution:
        """With Levenberg's damping for each series, and with the noise and spreads of `point`."""
        point, rows, seen = point or self.point, self.problem.rows, self._seen
        gram, weights, residuals = self._gram(point)
        keys, spread = np.arange(len(point.scale)), point.spread / point.scale
        pins = self._held * self.problem.keys.population / (ROUNDING**0.5 * (spread**2 + TINY))
        gram[:, keys, keys] += (damping * self._wholes)[:, None] + pins
        scales = point.scale * ~self._held
        tilt = point.bend.slopes(point.x) * scales
        stiffness = point.bend.stiffness * scales[:, None] * scales[..., None]
        gram[:, keys, -1] = gram[:, -1, keys] = gram[:, keys, -1] + tilt / 2
        gram[:, :-1, :-1] += stiffness
        maps, own_factors, responses, matrix = self._reduced(gram, spread)

        factor = _inverse_root(matrix[:seen, :seen])
        common = np.zeros(len(matrix))
        common[:seen], common[-1] = -factor @ factor.T @ matrix[:seen, -1], 1
        count, first = own_factors.shape[1], self._own.shape[2]
        totals = maps[:, :-1, count:] + maps[:, :-1, :count] @ responses
        steps, deviations = totals @ common * ~self._held, responses[:, first:] @ common
        changes = weights * np.sum(self.jacobian * steps[rows.series], axis=1)
        gains = np.sum(self.problem.deviations(point) ** 2 - deviations**2, axis=1)
        gains -= rows.by_series(changes * (2 * residuals + changes))
        gains -= Bend(tilt, stiffness).costs(steps)
        seen_own = maps[:, :-1, :count] @ own_factors
        return Solution(
            steps,
            self._common @ common[:-1],
            deviations,
            gains,
            self._common[:, :seen] @ factor,
            np.concatenate([totals[..., :seen] @ factor, seen_own], axis=2),
            np.concatenate([responses[..., :seen] @ factor, own_factors], axis=2)[:, first:],
            np.concatenate([totals[..., seen:-1], self._own_blind], axis=2),
        )

    def influences(self, solution: Solution, point: Point) -> Floats:
        """(row, source): the share of each source of error that comes from each row's noise."""
        rows = self.problem.rows
        weighted = self.jacobian * self.problem.working(point)[0][:, None]
        return np.einsum("rk,rks->rs", weighted, solution.factors[rows.series])

    def _gram(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """For each series, the matrix of χ² in the step and the constant 1."""
        rows = self.problem.rows
        weights, residuals = self.problem.working(point)
        columns = np.column_stack([self.jacobian * weights[:, None], residuals])
        return rows.by_series(columns[:, :, None] * columns[:, None]), weights, residuals

    def _reduced(self, gram: Floats, spread: Floats) -> _Reduced:
        """A series' own unknowns are its steps in `each`, and its new deviations."""
        point, members = self.point, np.flatnonzero(self.problem.keys.population)
        first, count = self._own.shape[2], self._priors.shape[1]
        maps = np.zeros((*gram.shape[:2], count + self._common.shape[1] + 1))
        maps[:, :-1, :first], maps[:, :-1, count:-1], maps[:, -1, -1] = self._own, self._common, 1
        maps[:, members, np.arange(first, count)] = spread[members]
        maps[:, members, -1] = ((point.centre - point.x) / point.scale)[:, members]
        whole = maps.mT @ gram @ maps
        factors = _inverse_root(whole[:, :count, :count] + self._priors[:, None] * np.eye(count))
        halves = factors.mT @ whole[:, :count, count:]
        matrix = np.sum(whole[:, count:, count:] - halves.mT @ halves, axis=0)
        return _Reduced(maps, factors, -factors @ halves, matrix)


def _inverse_root(matrices: Floats) -> Floats:
    """F with F Fᵀ the inverse. Scaling by the diagonal keeps the digits of small entries."""
    roots = np.sqrt(np.einsum("...ii->...i", matrices).clip(TINY))[..., None]
    sizes, directions = np.linalg.eigh(matrices / roots / roots.mT)
    return directions / roots / np.sqrt(sizes.clip(np.finfo(float).eps))[..., None, :]
