"""Find where something crosses zero within a step, however briefly.

The search needs only samples, so it serves the switches of formulas, `until` and the pulses along
the nodes' paths, in the full solver and in that of a ball.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..settings.model import Model
from ..settings.quantity import Quantity
from ..settings.schedule import SAME_TIME

SAMPLES = np.linspace(0, 1, 5)  # in each span
_PARTS, _ZOOMS = 6, 12  # a span that may hide a crossing is cut into so many, so many times
_MOST_SPANS = 100_000  # at one zoom; a formula that needs more is all but noise

# For the path and the sampled times of each span: the values, and whether a crossing may lie in it.
type Survey = Callable[[Ints, Floats], tuple[Floats, Mask]]
type TimeSurvey = Callable[[Floats], tuple[Floats, Mask]]  # of a single path


class Crossing(NamedTuple):
    """The last time on the old side and the first on the new, as neighbouring floats."""

    before: float
    after: float


def resolve(
    survey: Survey, start: float, end: float, paths: int = 1, spans: int = 2, among: int = 1
) -> tuple[Ints, Floats, Floats]:
    """Cut an interval into spans that hide nothing, or that are too short to, along each path.

    Returns the path, the times and the values of each span, in no order. `among` is the number of
    paths on all ranks, which share the work that may be spent.
    """
    path, width, found = np.repeat(np.arange(paths), spans), (end - start) / spans, []
    starts = start + width * np.tile(np.arange(spans), paths)
    for zoom in range(_ZOOMS + 1):
        times = np.minimum(starts[:, None] + width * SAMPLES, end)
        values, unresolved = survey(path, times)
        crowded = np.bincount(path, unresolved, paths)[path] > _MOST_SPANS / among
        unresolved = unresolved & ~crowded & (zoom < _ZOOMS)
        found.append((path[~unresolved], times[~unresolved], values[~unresolved]))
        if not unresolved.any():
            break
        width, path = width / _PARTS, np.repeat(path[unresolved], _PARTS)
        starts = (starts[unresolved, None] + width * np.arange(_PARTS)).ravel()
    path, times, values = map(np.concatenate, zip(*found, strict=True))
    return path, times, values


def sampled(survey: TimeSurvey, start: float, end: float) -> tuple[Floats, Floats]:
    """Rising times that resolve a single path, and the values there."""
    _, times, values = resolve(lambda _, times: survey(times), start, end)
    order = np.argsort(times, axis=None)
    return times.ravel()[order], values.reshape(times.size, -1)[order]


def crossings(sides: TimeSurvey, start: float, end: float) -> list[Crossing]:
    """All times at which `sides` changes, in order. Its values may have a further axis."""
    times, values = sampled(sides, start, end)
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    before, after, old = times[changes], times[changes + 1], values[changes]
    while (after - before > np.spacing(np.maximum(after, SAME_TIME * end))).any():
        middle = (before + after) / 2
        stays = (sides(middle[:, None])[0].reshape(old.shape) == old).all(axis=1)
        before, after = np.where(stays, middle, before), np.where(stays, after, middle)
    return list(map(Crossing, before.tolist(), after.tolist()))


def excursions(
    quantity: Quantity, rows: tuple[Floats, Floats], times: tuple[Floats, Floats], among: int = 1
) -> tuple[Ints, Floats, Floats]:
    """Where a formula leaves the range between its values at the two ends of straight paths.

    For each such sample: its path, the share of the way, and its share of the path's mean excess.
    """

    def survey(path: Ints, way: Floats) -> tuple[Floats, Mask]:
        (first, last), (start, end) = (
            (one[path, None] for one in rows),
            (t[path, None] for t in times),
        )
        return quantity.survey(first + way[..., None] * (last - first), start + way * (end - start))

    count = len(rows[0])
    values, hides = survey(np.arange(count), np.tile(SAMPLES, (count, 1)))
    if not len(suspects := np.flatnonzero(hides)):
        return suspects, np.empty(0), np.empty(0)
    low, high = np.sort(values[suspects][:, [0, -1]]).T[..., None]
    path, way, values = resolve(
        lambda i, way: survey(suspects[i], way), 0, 1, len(suspects), 2, among
    )
    excess = np.nan_to_num(np.maximum(values - high[path], low[path] - values), posinf=0)
    excess *= (way[:, -1:] - way[:, :1]) / len(SAMPLES)
    return suspects[path[np.nonzero(excess > 0)[0]]], way[excess > 0], excess[excess > 0]


def switches(
    model: Model, start: float, end: float, variables: Mapping[str, Any]
) -> list[Crossing]:
    """The instants at which a formula of the model jumps, at all places at once. A variable that
    only doses change may time it."""
    found, held = set(), {name: float(np.sum(variables[name])) for name in model.held}
    for quantity in (model.quantities[key] for key in model.acting):
        if quantity.function is None and quantity.uses("t"):
            found.update(crossings(partial(quantity.branches, held=held), start, end))
    return sorted(found)
