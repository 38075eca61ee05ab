"""The noise and the populations' spreads, by restricted maximum likelihood.

All other unknowns are integrated out, by Laplace's method. Each variance is then a sum of squares
over the degrees of freedom that are left to it, which is MacKay's fixed point.

A bound cuts a subject's possible values off on one side, which Laplace's method cannot follow. So
in a population it is replaced by a parabola with the same effect on their mean and variance. That
is expectation propagation (Minka, UAI 2001).
"""

from dataclasses import replace

import numpy as np

from ...arrays import ROUNDING, TINY, Floats, dot
from .linear import Linear, Solution
from .problem import Bend, Point
from .rows import Sites

FIRST_SPREAD, WIDEST_SPREAD = 0.1, 3.0  # of a key's scale
_SETTLED, _ROUNDS = 1e-4, 60
_DAMPED = 0.5  # of a parabola's change in one round, since it feeds back on itself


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

    def at(logs: Floats, sites: Sites | None, bend: Bend) -> Point:
        spread = point.spread.copy()
        spread[members] = np.exp(logs[groups:])
        return replace(point, noise=np.exp(logs[:groups]), spread=spread, sites=sites, bend=bend)

    bend = point.bend
    first_sites = sites = None
    if members.any() and len(rows.bounds):
        first_sites = sites = point.sites or rows.sites(point.misfits, point.noise)
    for _ in range(_ROUNDS):
        if members.any():
            bend = _blended(bend, _bend(linear, hessians, at(logs, sites, bend)), _DAMPED)
        solution, misfits = linear.solve(point=(now := at(logs, sites, bend))), point.misfits
        if members.any():  # without them, the search need not trust a step that it has not tried
            misfits = misfits + dot(linear.jacobian, solution.steps[rows.series])
        variances: Floats | float = 0.0
        if sites:
            misfits, variances = _cavities(linear, now, sites, misfits)
            sites = _blended(sites, rows.sites(misfits, now.noise, variances), _DAMPED)
        left = freedom(linear, solution, now)
        noise = rows.next_noise(rows.coherent(misfits), now.noise, left, variances)
        spread = now.spread[members] * _widening(solution)
        logs, last = np.log(np.r_[noise, spread] + TINY).clip(low, high), logs
        if np.abs(logs - last).max() < _SETTLED:
            break
    if sites and first_sites:
        sites = _blended(first_sites, sites, trust)
    return at(first + trust * (logs - first), sites, _blended(point.bend, bend, trust))


def _blended[T: (Sites, Bend)](old: T, new: T, share: float) -> T:
    return type(old)(*(a + share * (b - a) for a, b in zip(old, new, strict=True)))


def _cavities(linear: Linear, point: Point, sites: Sites, misfits: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance that each bound's misfit would have without its own parabola."""
    bounds, members = linear.problem.rows.bounds, linear.problem.keys.population
    slopes = (linear.jacobian / point.scale * point.spread)[bounds][:, members]
    covariances = _covariances(linear, point)[linear.problem.rows.series[bounds]]
    variances, means = np.einsum("rp,rpq,rq->r", slopes, covariances, slopes), misfits.copy()
    rest = (1 - sites.precisions * variances).clip(ROUNDING)
    means[bounds] = (misfits[bounds] - sites.pulls * variances) / rest
    return means, variances / rest


def _covariances(linear: Linear, point: Point) -> Floats:
    """Of each series' deviations, if all else were known."""
    problem, members = linear.problem, linear.problem.keys.population
    own = (linear.jacobian / point.scale * point.spread)[:, members]
    own = own * problem.working(point)[0][:, None]
    precisions = problem.rows.by_series(own[:, :, None] * own[:, None])
    stiffness = point.bend.stiffness * np.outer(point.spread, point.spread)
    return np.linalg.inv(precisions + stiffness[:, members][..., members] + np.eye(members.sum()))


def _widening(solution: Solution) -> Floats:
    """The factor by which each spread must change.

    Where the data hardly show a spread, the likeliest one is often 0, which makes intervals too
    narrow. A prior that vanishes at 0 prevents that (Chung et al., Psychometrika 78, 2013). Here it
    fades as the series tell more of their own values.
    """
    told = solution.told
    prior = (1 - told / solution.spread_freedom).clip(0)
    return np.sqrt((np.sum(solution.deviations**2, axis=0) + prior) / told).clip(max=np.e)


def _bend(linear: Linear, hessians: Floats, point: Point) -> Bend:
    """If a law bends, a series' likeliest values are a biased guess of its true ones, and the
    centre would inherit that bias. This term moves them to their mean. With C their covariance and
    H the Hessian of χ²/2, it has the slope of the trace of C H, and that trace's curvature as Gauss
    and Newton would take it. Without the curvature, a key in a logarithm would slide off to 0."""
    rows, members = linear.problem.rows, linear.problem.keys.population
    weights, spread = linear.problem.working(point)[0], point.spread[members]
    slopes = linear.jacobian / point.scale * weights[:, None]
    own = slopes[:, members] * spread
    bends = hessians[:, :, members] * spread * weights[:, None, None]
    products = bends @ _covariances(linear, point)[rows.series]
    traces = np.einsum("rpp,p->r", products[:, members], spread)
    tilt = rows.by_series(2 * dot(products, own[:, None]) + slopes * traces[:, None])
    stiffness = rows.by_series(products @ bends.mT)
    return Bend(tilt - 2 * dot(stiffness, point.x[:, None]), stiffness)
