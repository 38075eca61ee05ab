"""Look along the boundary's path through a step, for a dose or a band in the source that the
values at the step's end would not show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, dot, length
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model

# A Python function can only be sampled. These are the spacings in time, and over the radius.
_TIME_SPACING, _PATH_SPACING = 0.01, 1e-3
_MOST_SPANS = 50
_SAMPLES = np.linspace(0, 1, 5)  # in each span
_WEIGHTS = np.array([1, 2, 2, 2, 1]) / 8
_PARTS, _ZOOMS = 6, 12  # a span that may hide something is cut up, so many times


@dataclass(frozen=True)
class Pulse:
    shift: float  # how far it would move the boundary, on average, beyond what the end shows
    time: float  # from the step's start, of a moment within it


def hidden_pulse(
    domain: Domain, model: Model, levels: Sequence[Level], step: float, radius: float
) -> Pulse:
    """`levels` are those whose polynomial predicts the step. Collective."""
    if not model.source_varies_with("xyzt"):
        return Pulse(0.0, step)
    comm, now = domain.comm, levels[0]
    speed = max(comm.allgather(length(now.velocity[domain.trace]).max(initial=0)))
    samples = step * max(1 / _TIME_SPACING, speed / (_PATH_SPACING * radius))
    spans = 2 if isinstance(model.Q, str) else min(math.ceil(samples / 4), _MOST_SPANS)
    found = on_all(comm, lambda: _Paths(domain.trace, model, levels, step).search(spans))
    shifts, times = map(np.concatenate, zip(*comm.allgather(found), strict=True))
    if not shifts.any():
        return Pulse(0.0, step)
    # The time by which half of all that is hidden has shown itself.
    order = np.argsort(times)
    middle = np.searchsorted(np.cumsum(shifts[order]), 0.4999 * shifts.sum())
    return Pulse(float(shifts.sum()) / domain.boundary.nodes.total, float(times[order][middle]))


class _Paths:
    """Positions, and Q as its past predicts it, as polynomials in the share of the step."""

    def __init__(self, trace: Ints, model: Model, levels: Sequence[Level], step: float) -> None:
        self._model, self._start, self._step = model, levels[0].t, step
        positions = np.array([level.position[trace] for level in levels])
        past = np.array([model.source(x, v.t) for x, v in zip(positions, levels, strict=True)])
        inverse = np.linalg.inv(np.vander([(level.t - self._start) / step for level in levels]))
        self._prediction = inverse @ np.nan_to_num(past, posinf=0, neginf=0)
        self._speed = dot(levels[0].velocity[trace], levels[0].normal)
        self._path = np.tensordot(inverse, positions, 1)
        if len(levels) == 1:
            self._path = np.array([step * levels[0].velocity[trace], positions[0]])

    def search(self, spans: int) -> tuple[Floats, Floats]:
        """For the nodes that meet a pulse: the shift that it hides, and when it is strongest."""
        count = self._path.shape[1]
        if not count:
            return np.empty(0), np.empty(0)
        node, start = np.repeat(np.arange(count), spans), np.tile(np.arange(spans) / spans, count)
        width, total, peak, when = 1 / spans, np.zeros(count), np.zeros(count), np.ones(count)
        for zoom in range(_ZOOMS + 1):
            shares = start[:, None] + width * _SAMPLES
            gaps, hidden = self._gaps(node, shares)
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
        shifts = self._step * (total - at_end)
        return shifts[shifts > 0], self._step * when[shifts > 0]

    def _gaps(self, node: Ints, shares: Floats) -> tuple[Floats, np.ndarray]:
        points = _horner(self._path[:, node, None], shares[..., None])
        values, hidden = self._model.survey(points, self._start + self._step * shares)
        predicted = _horner(self._prediction[:, node, None], shares)
        gaps = np.nan_to_num(values - predicted, posinf=0, neginf=0)  # the step reports these
        # A band that slows the boundary keeps it for longer, and may keep it for ever.
        slowed = np.clip(1 + gaps / (self._speed[node, None] + 1e-300), 1e-3, 1)
        return np.abs(gaps) / np.where(np.abs(gaps) > 0.01 * np.abs(predicted), slowed, 1), hidden


def _horner(coefficients: Floats, x: Floats) -> Floats:
    total = coefficients[0] + 0 * x
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total
