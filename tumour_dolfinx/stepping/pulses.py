"""Look along the nodes' paths through a step, for a dose or a band in a formula that the values
at the step's end would not show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Ints, Mask, dot, length
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.surroundings import rows_for

# A Python function can only be sampled: so far apart at the run's pace, and over the radius.
_TIME_SPACING, _PATH_SPACING = 0.01, 1e-3
_MOST_SPANS = 50
_SAMPLES = np.linspace(0, 1, 5)  # in each span
_WEIGHTS = np.array([1, 2, 2, 2, 1]) / 8
_PARTS, _ZOOMS = 6, 12  # a span that may hide something is cut up, so many times
_NODES, _NODES_WITH_PLACES = 40, 2000  # about so many are followed, for each formula


@dataclass(frozen=True)
class Pulse:
    """Its effects are relative to the volume, or to the size of a species."""

    hidden: float  # the effect beyond what the step's end shows
    seen: float  # the effect that the end shows, beyond what the past predicts
    time: float  # from the step's start, of a moment within the hidden pulse


def find_pulse(
    domain: Domain,
    model: Model,
    levels: Sequence[Level],
    step: float,
    weights: Mapping[str, float],
    scales: tuple[float, float],
) -> Pulse:
    """`levels` are those whose polynomial predicts the step. `weights` turn the integral in time of
    each of the model's quantities into an effect. `scales` are the radius and the pace."""
    comm, now, found = domain.comm, levels[0], []
    for key, weight in weights.items():
        quantity, on = model.quantities[key], model.lives_on(key)
        if not (quantity.variables if key == "Q" else quantity.uses("t", *PLACE, *SIZES)):
            continue
        nodes = (domain.bulk if on == "bulk" else domain.boundary).nodes
        chosen = nodes.sample(_NODES_WITH_PLACES if quantity.uses(*PLACE) else _NODES)
        rows = np.array([rows_for(quantity, on, domain, model, v.values, chosen) for v in levels])
        velocity = (now.velocity if on == "bulk" else now.velocity[domain.trace])[chosen]
        speeds = dot(velocity, now.normal[chosen]) if key == "Q" else None
        spans = 2
        if quantity.function is not None:
            fastest, (radius, pace) = max(comm.allgather(length(velocity).max(initial=0))), scales
            samples = step * max(pace / _TIME_SPACING, fastest / (_PATH_SPACING * radius))
            spans = min(math.ceil(samples / 4) or 1, _MOST_SPANS)
        paths = _Paths(quantity, [level.t for level in levels], step, rows, velocity, speeds)
        hidden, seen, times = np.hstack(comm.allgather(on_all(comm, partial(paths.search, spans))))
        found.append([weight * hidden / len(hidden), weight * seen / len(seen), times])
    if not found:
        return Pulse(0.0, 0.0, step)
    hidden, seen, times = np.hstack(found)
    # The time by which half of all that is hidden has shown itself.
    order = np.argsort(times)
    middle = np.searchsorted(np.cumsum(hidden[order]), 0.4999 * hidden.sum())
    return Pulse(float(hidden.sum()), float(seen.sum()), float(times[order][middle]))


class _Paths:
    """A quantity's rows, and its value as its past predicts it, as polynomials in the share of the
    step. `speeds` are the boundary's, if the quantity adds to them."""

    def __init__(
        self,
        quantity: Quantity,
        times: list[float],
        step: float,
        rows: Floats,
        velocity: Floats,
        speeds: Floats | None,
    ) -> None:
        self._quantity, self._times, self._step = quantity, times, step
        self._rows, self._speeds = rows, speeds
        self._fit = np.linalg.inv(np.vander((np.array(times) - times[0]) / step))
        self._path = np.tensordot(self._fit, rows, 1)
        if len(times) == 1:
            drift = np.pad(step * velocity, [(0, 0), (0, len(quantity.extras))])
            self._path = np.array([drift, rows[0]])

    def search(self, spans: int) -> Floats:
        """For each node: the integral that is hidden, the one that is seen, and when it peaks."""
        count = self._path.shape[1]
        if not count:
            return np.empty((3, 0))
        past = [self._quantity(rows, t) for rows, t in zip(self._rows, self._times, strict=True)]
        prediction = self._fit @ np.nan_to_num(past, posinf=0, neginf=0)
        node, start = np.repeat(np.arange(count), spans), np.tile(np.arange(spans) / spans, count)
        width, total, peak, when = 1 / spans, np.zeros(count), np.zeros(count), np.ones(count)
        for zoom in range(_ZOOMS + 1):
            shares = start[:, None] + width * _SAMPLES
            gaps, hidden = self._gaps(node, shares, prediction)
            if not zoom:
                at_end = gaps[spans - 1 :: spans, -1]
            crowded = np.bincount(node, hidden, count)[node] > _MOST_SPANS
            hidden &= ~crowded & (zoom < _ZOOMS)
            total += width * np.bincount(node, ~hidden * (gaps @ _WEIGHTS), count)
            # A flat pulse is taken where it is first seen, whatever the rounding.
            strongest = (gaps >= 0.9 * gaps.max(axis=1, keepdims=True)).argmax(axis=1)
            heights = gaps[np.arange(len(node)), strongest]
            best = np.zeros(count)
            np.maximum.at(best, node, heights)
            new = np.flatnonzero((heights >= 0.9 * best[node]) & (best > 1.2 * peak)[node])[::-1]
            when[node[new]], peak[node[new]] = shares[new, strongest[new]], best[node[new]]
            if not hidden.any():
                break
            width /= _PARTS
            node = np.repeat(node[hidden], _PARTS)
            start = (start[hidden, None] + width * np.arange(_PARTS)).ravel()
        return self._step * np.array([np.maximum(total - at_end, 0), at_end, when])

    def _gaps(self, node: Ints, shares: Floats, prediction: Floats) -> tuple[Floats, Mask]:
        rows = _horner(self._path[:, node, None], shares[..., None])
        values, hidden = self._quantity.survey(rows, self._times[0] + self._step * shares)
        predicted = _horner(prediction[:, node, None], shares)
        gaps = np.nan_to_num(values - predicted, posinf=0, neginf=0)  # the step reports these
        if self._speeds is None:
            return np.abs(gaps), hidden
        # A band that slows the boundary keeps it for longer, and may keep it for ever.
        slowed = np.clip(1 + gaps / (self._speeds[node, None] + 1e-300), 1e-3, 1)
        return np.abs(gaps) / np.where(np.abs(gaps) > 0.01 * np.abs(predicted), slowed, 1), hidden


def _horner(coefficients: Floats, x: Floats) -> Floats:
    total = coefficients[0] + 0 * x
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total
