"""The profile likelihood: χ² against one common unknown, with all others fitted again.

The noise and the spreads keep their estimates, and the interval ends where χ² has risen by the
square of Student's quantile. For a linear law that is the usual interval (Bates and Watts, 1988).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...arrays import Floats
from .descent import descend
from .problem import Point, Problem
from .uncertainty import Uncertainty

_POINTS, _MOST_POINTS = 4, 24  # on each side: within the interval, and in all
_BEYOND = 1.1  # of the quantile, at which a side ends
_FARTHEST = 30.0  # in scales; a side that is still within the interval there is open
_LEAST_GAIN = 1e-3


class Trace(NamedTuple):
    """In coordinates, which increase."""

    x: Floats
    rises: Floats  # of χ²
    threshold: float
    ends: tuple[float | None, float | None]  # None for one that was not reached


def trace(problem: Problem, found: Uncertainty, key: int) -> Trace:
    (below, low), (above, high) = (_side(problem, found, key, sign) for sign in (-1, 1))
    x, rises = np.array(sorted(below[1:] + above)).T
    return Trace(x, rises, float(found.quantiles[key] ** 2), (low, high))


def _side(
    problem: Problem, found: Uncertainty, key: int, sign: int
) -> tuple[list[tuple[float, float]], float | None]:
    # Errors that the misfits do not show count as more noise.
    widening = found.errors[key] / found.random_errors[key]
    point = replace(found.point, noise=widening * found.point.noise)
    quantile, scale = found.quantiles[key], point.scale[key]
    first, least, aim = point.centre[key], problem.costs(point).sum(), quantile / _POINTS
    bound = problem.keys.box[sign > 0][key]
    size = scale if problem.keys.positive[key] else np.hypot(first, scale)
    step = min(aim * found.errors[key], size / _POINTS)
    moves, shift = (one / found.random_errors[key] for one in found.response(key))
    path, heights = [(first, 0.0)], [0.0]
    for _ in range(_MOST_POINTS):
        now = point.centre[key]
        if heights[-1] > _BEYOND * quantile or now == bound or abs(now - first) > _FARTHEST * size:
            break
        target = now + sign * min(step, abs(bound - now))
        target = bound if step >= abs(bound - now) else target
        other = _fitted(problem, point, key, target, moves * (target - now), shift * (target - now))
        rise = np.inf if other is None else float(problem.costs(other).sum() - least)
        climb = max(rise, 0) ** 0.5 - heights[-1]
        if other is None or climb > 3 * aim:  # too far to tell where the interval ends
            step /= 4
            continue
        moves, shift = (other.x - point.x) / (target - now), (other.centre - point.centre)
        point, shift, step = other, shift / (target - now), step * aim / max(climb, aim / 2)
        path.append((target, rise))
        heights.append(heights[-1] + climb)
    x = np.array([one for one, _ in path])
    if max(heights) < quantile:
        return path, bound if x[-1] == bound else None
    crossings = PchipInterpolator(sign * x, heights).solve(quantile, extrapolate=False)
    return path, sign * float(crossings[-1])


def _fitted(
    problem: Problem, last: Point, key: int, target: float, moves: Floats, shift: Floats
) -> Point | None:
    """From along the path's tangent, or from the last point if that is better."""
    keys, starts = problem.keys, []
    for share in (1, 0):
        centre, x = keys.confined(last.centre + share * shift), last.x + share * moves
        x[:, key] += target - centre[key]
        centre[key] = target
        point = problem.point(np.where(keys.own, x, centre), last.scale)
        starts.append(replace(point, centre=centre).weighed_as(last))
    start = min(starts, key=lambda point: problem.costs(point).sum())
    if start.failure:
        return None
    return descend(problem, start, fixed=key, least_gain=_LEAST_GAIN).point
