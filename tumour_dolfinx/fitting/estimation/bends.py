"""Intervals come from slopes, which must still hold at their ends. That is tried for the key that
the data fix least."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import TINY, Floats, Ints, Mask, dot
from .descent import Optimum
from .problem import Problem
from .uncertainty import Uncertainty

_MOST_BEND = 3.0  # of the change in the misfits that the slopes promise
_FLAT = 0.25  # of the rise in χ² that an interval's end should have


def bent_key(problem: Problem, best: Optimum, found: Uncertainty) -> int | None:
    """That common unknown, if the slopes do not hold for it."""
    if problem.keys.each.all():
        return None
    key = int(np.argmax(found.errors / found.point.scale))
    quantile = found.quantiles[key]
    moves, shift = (quantile * one for one in found.response(key))
    for is_within, bends, rises in _ends(problem, best, found, moves, shift):
        if is_within.all() and not _hold(
            bends.sum(keepdims=True), rises.sum(keepdims=True), quantile
        ):
            return key
    return None


def bent_series(problem: Problem, best: Optimum, found: Uncertainty) -> Ints:
    """Those in whose keys of `each` the slopes do not hold, at the best common unknowns."""
    is_bent, series = np.zeros(problem.size, bool), np.arange(problem.size)
    if problem.keys.each.any():
        factors = found.own_factors * ~found.own_undetermined.any(axis=1)[:, None, None]
        sizes = np.linalg.norm(factors, axis=2) * problem.keys.each
        key = np.argmax(sizes, axis=1)
        quantiles, errors = found.own_quantiles[series, key], sizes[series, key]
        direction = factors[series, key] * (quantiles / (errors + TINY))[:, None]
        moves = dot(factors, direction[:, None]) * found.point.scale
        for is_within, bends, rises in _ends(problem, best, found, moves, 0.0):
            is_bent |= is_within & (errors > 0) & ~_hold(bends, rises, quantiles)
    return np.flatnonzero(is_bent)


def _ends(
    problem: Problem, best: Optimum, found: Uncertainty, moves: Floats, shift: Floats | float
) -> Iterator[tuple[Mask, Floats, Floats]]:
    """At each end and for each series: whether it is within the bounds, the square of what the
    slopes miss, and the rise in χ²."""
    point, rows = found.point, problem.rows
    for side in (1, -1):
        end = problem.point(x := point.x + side * moves, point.scale).weighed_as(point)
        end = replace(end, centre=point.centre + side * shift)
        changes = dot(best.slopes.jacobian, (end.x - point.x)[rows.series])
        missed = problem.working(point)[0] * (end.misfits - point.misfits - changes)
        rises = problem.costs(end) - problem.costs(point)
        yield (end.x == x).all(axis=1), rows.by_series(missed**2), rises


def _hold(bends: Floats, rises: Floats, quantiles: Floats) -> Mask:
    return ((_MOST_BEND * quantiles) ** 2 > bends) & (_FLAT * quantiles**2 < rises)
