"""Difference quotients, on a scale for each key that follows from its effect.

That scale owes nothing to the units or to the first guess, which may be next to 0.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from .problem import Family, Point, Problem

BLIND = 3.0  # an effect must be this much more than the solver's own error
_SLACK = 10.0  # the factor by which a scale may be off
_LEAP, _LEAPS = 1e3, 7  # in the search for a scale at which a key has an effect
_LIFT, _LIFTS = 1e2, 10
_SPECK = 1e-12  # no leap starts below this, however small the guess


class Slopes(NamedTuple):
    jacobian: Floats  # (row, key), against the coordinates; NaN if runs fail on both sides
    hessians: Floats  # (row, key, key); 0 unless one of the two is of a population
    is_at_an_edge: Mask  # for each series, whether a run failed beside it


def differences(
    problem: Problem,
    point: Point,
    series: Iterable[int] | None = None,
    wanted: Mask | None = None,
    stretch: float = 1.0,
) -> Slopes:
    """They are 0 but for these series and keys, and one-sided at a bound or a failure."""
    keys, precision = problem.keys, problem.law.precision
    series = list(range(problem.size) if series is None else series)
    columns = np.flatnonzero(np.ones_like(keys.positive) if wanted is None else wanted)
    lengths, count = precision.step * stretch * point.scale, len(keys.names)
    shifts = np.diag(lengths)[columns]
    is_curved = precision.is_central and wanted is None and keys.population.any()
    pairs = np.argwhere(np.triu(keys.population | keys.population[:, None], 1) & is_curved)
    families, all_steps = [], []
    for i, x in zip(series, point.x[series], strict=True):
        points = keys.confined(np.array([x + shifts, x - shifts]))
        steps = (points - x).sum(axis=2)
        if not precision.is_central:
            steps[1, steps[0] != 0] = 0
        all_steps.append(steps)
        neighbours = np.vstack([points[steps != 0], x + np.diag(lengths)[pairs].sum(axis=1)])
        families.append(Family(i, keys.values(x), point.runs[i], keys.values(neighbours)))
    jacobian, edges = np.zeros((len(point.misfits), count)), np.zeros(problem.size, bool)
    hessians = np.zeros((len(point.misfits), count, count))
    for i, steps, found in zip(series, all_steps, problem.law.vary(families), strict=True):
        changes, rows = np.zeros((*steps.shape, found.shape[1])), problem.rows.slices[i]
        changes[steps != 0], corners = np.split(found, [len(found) - len(pairs)])
        failed = ~np.isfinite(changes).all(axis=2)
        changes[failed], steps[failed], edges[i] = 0, 0, failed.any()
        with np.errstate(invalid="ignore"):
            jacobian[rows, columns] = (changes[0] - changes[1]).T / (steps[0] - steps[1])
        if is_curved:
            second = np.eye(count)[..., None] * changes.sum(axis=0)
            second[*pairs.T] = second[*pairs.T[::-1]] = corners - changes[0, pairs].sum(axis=1)
            is_whole = np.isclose(np.abs(steps) / lengths, 1).all(axis=0)
            weights = np.outer(is_whole / lengths, is_whole / lengths)
            hessians[rows] = np.nan_to_num(second.T) * weights
    return Slopes(jacobian, hessians, edges)


def refined(problem: Problem, point: Point, slopes: Slopes) -> Slopes:
    """By Richardson's rule. Where keys nearly cancel, the differences' own error would pass for
    information, and make the intervals far too narrow."""
    if not problem.law.precision.is_smooth:
        return slopes
    finer = differences(
        problem, point, wanted=np.ones(len(point.scale), bool), stretch=0.5
    ).jacobian
    return slopes._replace(jacobian=(4 * finer - slopes.jacobian) / 3)


def effects(problem: Problem, point: Point, changes: Floats) -> Floats:
    """The size of each column of changes in the misfits, as a share of a whole effect."""
    relative = changes / problem.rows.wholes(point.misfits)[:, None]
    return np.linalg.norm(relative, axis=0) / problem.rows.counts.sum() ** 0.5


def has_effect(problem: Problem, point: Point, slopes: Slopes) -> Mask:
    found = effects(problem, point, slopes.jacobian * point.scale)
    return found > BLIND * problem.law.precision.accuracy


def rescaled(problem: Problem, point: Point, slopes: Slopes) -> Point:
    """A scale grows slowly, since a key may have lost its effect only here."""
    some = has_effect(problem, point, slopes) & ~problem.keys.positive
    scale, found = point.scale.copy(), effects(problem, point, slopes.jacobian)
    scale[some] = np.minimum(1 / found[some], _SLACK * scale[some])
    return replace(point, scale=scale)


def calibrated(problem: Problem, point: Point) -> tuple[Point, Slopes]:
    """With scales that fit, however far off the point's own were. A key of no effect keeps its."""
    slopes, first = differences(problem, point), point.scale
    for _ in range(_LEAPS):
        found = effects(problem, point, slopes.jacobian * point.scale)
        is_seen = has_effect(problem, point, slopes)
        is_off = ~problem.keys.positive & ~(is_seen & (found > 1 / _SLACK) & (found < _SLACK))
        if not is_off.any():
            break
        scale = np.where(np.isnan(found), point.scale / _LEAP, _LEAP * point.scale.clip(_SPECK))
        scale[is_seen] = point.scale[is_seen] / found[is_seen]
        point = replace(point, scale=np.where(is_off, scale, point.scale))
        again = differences(problem, point, wanted=is_off).jacobian
        slopes = slopes._replace(jacobian=np.where(is_off, again, slopes.jacobian))
    is_lost = ~has_effect(problem, point, slopes) & ~problem.keys.positive
    jacobian = np.where(is_lost, 0, slopes.jacobian)
    return replace(point, scale=np.where(is_lost, first, point.scale)), slopes._replace(
        jacobian=jacobian
    )


def lifted(problem: Problem, point: Point, slopes: Slopes) -> Point:
    """A positive key that is too small to have an effect is raised until it has one. In its
    logarithm there would be no slope to follow."""
    least = _SLACK * problem.law.precision.accuracy
    is_weak = effects(problem, point, slopes.jacobian) < least
    for key in np.flatnonzero(problem.keys.may_vanish & is_weak):
        x = point.x.copy()
        for _ in range(_LIFTS):
            x[:, key] = np.log(_LIFT) + np.maximum(x[:, key], np.log(_SPECK))
            if (other := problem.point(x, point.scale)).failure:
                break
            if effects(problem, point, (other.misfits - point.misfits)[:, None])[0] > least:
                point = other
                break
    return point
