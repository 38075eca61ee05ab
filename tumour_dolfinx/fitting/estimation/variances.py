"""The noise and the populations' spreads, by restricted maximum likelihood.

All other unknowns are integrated out, by Laplace's method. Each variance is then a sum of squares
over the degrees of freedom that are left to it, which is MacKay's fixed point.
"""

from dataclasses import replace

import numpy as np

from ...arrays import ROUNDING, TINY, Floats, dot
from .linear import Linear, Solution
from .problem import Point

FIRST_SPREAD, WIDEST_SPREAD = 0.1, 3.0  # of a key's scale
_SETTLED, _ROUNDS = 1e-4, 60


def freedom(linear: Linear, solution: Solution, point: Point) -> Floats:
    """For each group of rows."""
    return linear.problem.rows.freedom(np.sum(linear.influences(solution, point) ** 2, axis=1))


def reweighed(linear: Linear, hessians: Floats, trust: float = 1.0) -> Point:
    """The point with new variances. With a `trust` below 1 they go only that share of the way."""
    problem, point, rows = linear.problem, linear.point, linear.problem.rows
    members, groups = problem.keys.population, len(point.noise)
    scale = point.scale[members]
    low = np.log(np.r_[problem.law.precision.accuracy * rows.typical, ROUNDING * scale])
    high = np.log(np.r_[np.full(groups, np.inf), WIDEST_SPREAD * scale])
    first = logs = np.log(np.r_[point.noise, point.spread[members]])

    def at(logs: Floats) -> Point:
        spread = point.spread.copy()
        spread[members] = np.exp(logs[groups:])
        other = replace(point, noise=np.exp(logs[:groups]), spread=spread)
        return replace(other, tilt=_tilt(linear, hessians, other)) if members.any() else other

    for _ in range(_ROUNDS):
        solution, misfits = linear.solve(point=(now := at(logs))), point.misfits
        if members.any():  # without them, the search need not trust a step that it has not tried
            misfits = misfits + dot(linear.jacobian, solution.steps[rows.series])
        noise = rows.next_noise(misfits, now.noise, freedom(linear, solution, now))
        spread = now.spread[members] * _widening(solution)
        logs, last = np.log(np.r_[noise, spread] + TINY).clip(low, high), logs
        if np.abs(logs - last).max() < _SETTLED:
            break
    return at(first + trust * (logs - first))


def _widening(solution: Solution) -> Floats:
    """The factor by which each spread must change.

    Where the data hardly show a spread, the likeliest one is often 0, which makes intervals too
    narrow. A prior that vanishes at 0 prevents that (Chung et al., Psychometrika 78, 2013). Here it
    fades as the series tell more of their own values.
    """
    told = np.sum(1 - np.sum(solution.deviation_factors**2, axis=2), axis=0).clip(ROUNDING)
    prior = (1 - told / (len(solution.deviations) - 1)).clip(0)
    return np.sqrt((np.sum(solution.deviations**2, axis=0) + prior) / told).clip(max=np.e)


def _tilt(linear: Linear, hessians: Floats, point: Point) -> Floats:
    """If a law bends, a series' likeliest values are a biased guess of its true ones, and the
    centre would inherit that bias. This term moves them to their mean. With C their covariance and
    H the Hessian of χ²/2, it is the slope of the trace of C H."""
    rows, members = linear.problem.rows, linear.problem.keys.population
    weights, spread = rows.working(point.misfits, point.noise)[0], point.spread[members]
    slopes = linear.jacobian / point.scale * weights[:, None]
    own = slopes[:, members] * spread
    precisions = rows.by_series(own[:, :, None] * own[:, None]) + np.eye(len(spread))
    bends = hessians[:, :, members] * spread * weights[:, None, None]
    products = bends @ np.linalg.inv(precisions)[rows.series]
    traces = np.einsum("rpp,p->r", products[:, members], spread)
    return rows.by_series(2 * dot(products, own[:, None]) + slopes * traces[:, None])
