"""The noise and the populations' spreads, by restricted maximum likelihood.

All other unknowns are integrated out, in the linearised problem. Each variance is then a sum of
squares over the degrees of freedom that are left to it, which is MacKay's fixed point.
"""

from dataclasses import replace

import numpy as np

from ...arrays import TINY, Floats, dot
from .linear import Linear, Solution
from .problem import Point

FIRST_SPREAD, _WIDEST = 0.1, 5.0  # of a key's scale
NARROWEST = 1e-2  # of what one series could tell, if all its other keys were known
_SETTLED, _ROUNDS, _BOLDEST = 1e-4, 60, 64.0


def freedom(linear: Linear, solution: Solution, point: Point) -> Floats:
    """For each group of rows."""
    return linear.problem.rows.freedom(np.sum(linear.influences(solution, point) ** 2, axis=1))


def narrowest(linear: Linear) -> Floats:
    """For each key, a spread that is as good as none."""
    point, problem = linear.point, linear.problem
    information = np.sum((linear.jacobian / point.noise[problem.rows.group, None]) ** 2, axis=0)
    return point.scale * np.minimum(
        NARROWEST * np.sqrt(problem.size / (information + TINY)), FIRST_SPREAD
    )


def tilt_of(linear: Linear, hessians: Floats, point: Point) -> Floats:
    """A law that bends makes a series' most likely values a biased guess of its true ones, and the
    centre would inherit that. Laplace's term moves them to their mean.

    With C the covariance of those values, it is the slope of the trace of C times the Hessian of χ²/2.
    """
    rows, members = linear.problem.rows, linear.problem.keys.population
    weights = rows.working(point.misfits, point.noise)[0]
    slopes = linear.jacobian / point.scale * weights[:, None]
    own = slopes[:, members] * point.spread[members]
    covariances = np.linalg.inv(
        rows.by_series(own[:, :, None] * own[:, None]) + np.eye(members.sum())
    )
    bends = hessians[:, :, members] * point.spread[members] * weights[:, None, None]
    products = bends @ covariances[rows.series]
    traces = np.einsum("rpp,p->r", products[:, members], point.spread[members])
    return rows.by_series(2 * dot(products, own[:, None]) + slopes * traces[:, None])


def reweighed(linear: Linear, hessians: Floats, trust: float = 1.0) -> Point:
    """The point with new variances. With a `trust` below 1 they go only that share of the way."""
    problem, point, rows = linear.problem, linear.point, linear.problem.rows
    members, groups = problem.keys.population, len(point.noise)
    low = np.log(np.r_[problem.law.precision.accuracy * rows.typical, narrowest(linear)[members]])
    high = np.log(np.r_[np.full(groups, np.inf), _WIDEST * point.scale[members]])
    first = logs = np.log(np.r_[point.noise, point.spread[members]])

    def at(logs: Floats) -> Point:
        spread = point.spread.copy()
        spread[members] = np.exp(logs[groups:])
        other = replace(point, noise=np.exp(logs[:groups]), spread=spread)
        return replace(other, tilt=tilt_of(linear, hessians, other)) if members.any() else other

    boldness, last = np.ones(len(logs)), np.zeros(len(logs))
    for _ in range(_ROUNDS):
        solution, misfits = linear.solve(point=(now := at(logs))), point.misfits
        if members.any():  # without them, the search need not trust a step that it has not tried
            misfits = misfits + np.sum(linear.jacobian * solution.steps[rows.series], axis=1)
        noise = rows.next_noise(misfits, now.noise, freedom(linear, solution, now))
        told = np.sum(1 - np.sum(solution.deviation_factors**2, axis=2), axis=0)
        ratios = np.sum(solution.deviations**2, axis=0) / told.clip(NARROWEST**8)
        wanted = np.log(np.r_[noise, now.spread[members] * np.sqrt(ratios)] + TINY)
        change = wanted.clip(low, high) - logs
        if np.abs(change).max() < _SETTLED:
            break
        # A spread that the data hardly tell from 0 would creep for hundreds of rounds.
        is_creeping = (change * last > last**2 / 2) & (np.arange(len(logs)) >= groups)
        boldness = np.where(change * last > 0, boldness * (1 + is_creeping), 1).clip(1, _BOLDEST)
        longest = np.maximum(np.abs(change), 1)
        logs, last = (logs + (boldness * change).clip(-longest, longest)).clip(low, high), change
    return at(first + trust * (logs - first))
