"""A formula along paths through a step, and what it does there that the step's end does not show.

Each path stands for its `share` of the region. `search` sums over them: first the largest departure
from what the past predicts, at some moments, times the step. Then it gives the times with more than
the end shows, and their effects.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Floats, Ints, Mask
from ..diagnostics.chattering import NOTABLE
from ..levels import bdf
from ..settings.quantity import Quantity
from .events import SAMPLES, excursions, resolve

type Paths = NodePaths | Windows | Unseen
type Found = tuple[float, Floats, Floats]


@dataclass
class NodePaths:
    """The paths that the quantity's `rows` at past `times` predict. Without a past, the points go
    on at their `velocity`. `speeds` are the boundary's, if the quantity adds to them."""

    quantity: Quantity
    times: list[float]
    rows: Floats
    shares: Floats
    velocity: Floats | None = None
    speeds: Floats | None = None

    def search(self, moments: list[float], spans: int, among: int) -> Found:
        start, end, count = self.times[0], moments[-1], len(self.shares)
        if not count:
            return 0.0, np.empty(0), np.empty(0)
        self._past = np.array(list(map(self.quantity, self.rows, self.times)))
        shown = self._departures(np.arange(count), np.tile(moments, (count, 1)))[0]
        path, times, departures = resolve(self._departures, start, end, count, spans, among)
        effect = (end - start) * float(shown.max(axis=1) @ self.shares)
        widths = (times[:, -1:] - times[:, :1]) / len(SAMPLES)
        effects = (departures - shown[path, -1:]) * widths * self.shares[path, None]
        return effect, times[effects > 0], effects[effects > 0]

    def _departures(self, path: Ints, times: Floats) -> tuple[Floats, Mask]:
        weights = np.stack([w + 0 * times for w in bdf.extrapolation(self.times, times)], axis=-1)
        rows = weights @ self.rows[:, path].transpose(1, 0, 2)
        if len(self.times) == 1 and self.velocity is not None:
            lapse = (times - self.times[0])[..., None]
            rows[..., : self.velocity.shape[1]] += lapse * self.velocity[path, None]
        values, unresolved = self.quantity.survey(rows, times)
        predicted = (weights @ self._past.T[path, :, None])[..., 0]
        # What is not finite is for the step to report, if it gets there.
        change = np.nan_to_num(values - predicted, posinf=0, neginf=0)
        if self.speeds is not None:  # a band that slows the boundary keeps it longer, or for ever
            slowed = np.clip(1 + change / (self.speeds[path, None] + TINY), NOTABLE**2, 1)
            change /= np.where(np.abs(change) > NOTABLE * np.abs(predicted), slowed, 1)
        return np.abs(change), unresolved


@dataclass
class Windows:
    """The species go straight from their values in `rows` to those `ahead`. All else is held."""

    quantity: Quantity
    t: float
    rows: Floats
    ahead: Floats
    shares: Floats

    def search(self, moments: list[float], spans: int, among: int) -> Found:
        times, step = np.full(len(self.rows), self.t), moments[-1] - self.t
        path, way, excess = excursions(
            self.quantity, (self.rows, self.ahead), (times, times), among
        )
        return 0.0, self.t + step * way, step * excess * self.shares[path]


@dataclass
class Unseen:
    """What the mesh's own quadrature rule misses. Its points have negative `shares`, and those of a
    finer rule positive ones. The step's end does not show a change in that."""

    quantity: Quantity
    t: float
    rows: Floats
    shares: Floats
    cells: Ints

    def search(self, moments: list[float], spans: int, among: int) -> Found:
        before, after = (
            self.quantity.values(self.rows, np.array(t)) for t in (self.t, moments[-1])
        )
        changes = np.sum(np.nan_to_num(after - before, posinf=0, neginf=0) * self.shares, axis=1)
        step = moments[-1] - self.t
        return (
            0.0,
            np.array([self.t + step / 2]),
            np.array([step * np.abs(np.bincount(self.cells, changes)).sum()]),
        )
