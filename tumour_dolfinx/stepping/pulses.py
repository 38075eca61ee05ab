"""Look along the nodes' paths through a step, for a dose or a band in a formula that the values
at the step's end would not show."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Floats, Ints, Mask, dot
from ..diagnostics.chattering import NOTABLE
from ..levels import bdf
from ..parallel import on_all
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.surroundings import rows_for
from .events import SAMPLES, resolve
from .solution import Solution
from .species_scales import SOME_NODES, Sizes, pulse_weights

# A Python function can only be sampled: in spans this long at the run's pace, and over the radius.
_SPAN_IN_TIME, _SPAN_ALONG_PATH, _MOST_SPANS = 0.04, 4e-3, 50
_PATHS = 2000  # about so many nodes are followed, for a formula that has a place in it


class Pulse(NamedTuple):
    """What the formulas do in a step beyond what their past predicts. Effects are relative to the
    volume, or to the size of a species."""

    effect: float = 0.0
    hidden: float = 0.0  # the part of the effect that the step's end does not show
    times: Floats = np.empty(0)  # at which this rank's shares of that part arise
    shares: Floats = np.empty(0)

    def middle(self, solution: Solution) -> float:
        """A time within the hidden pulse. Collective."""
        times, shares = np.hstack(solution.domain.comm.allgather([self.times, self.shares]))
        # The middle of two equal pulses would be a matter of rounding, so the quantile is odd.
        return float(np.quantile(times, 1 / math.e, weights=shares, method="inverted_cdf"))


def find_pulse(
    solution: Solution, moments: list[float], order: int, floors: Sizes, end: float
) -> Pulse:
    """In a step of a run to `end`. The last of the `moments` is where the step ends, and the others
    are where a formula is known to have jumped."""
    domain, model, levels = solution.domain, solution.model, solution.levels[: order + 1]
    comm, measured, pulse = domain.comm, solution.measured, Pulse()
    for key, weight in pulse_weights(solution, floors, end).items():
        quantity, on = model.quantities[key], model.lives_on(key)
        if not (quantity.variables if key == "Q" else quantity.uses("t", *PLACE, *SIZES)):
            continue
        nodes = (domain.bulk if on == "bulk" else domain.boundary).nodes
        chosen = nodes.sample(_PATHS if quantity.uses(*PLACE) else SOME_NODES)
        times, count = [level.t for level in levels], comm.allreduce(len(chosen))
        rows = [rows_for(quantity, on, domain, model, level.values, chosen) for level in levels]
        velocity = solution.level.velocity[chosen if on == "bulk" else domain.trace[chosen]]
        spans = 2
        if quantity.function is not None:
            # A tumour at rest has no pace, so the length of the run sets one too.
            in_time = solution.rate(end / _MOST_SPANS) / _SPAN_IN_TIME
            along_path = measured.speed / (_SPAN_ALONG_PATH * measured.radius)
            spans = math.ceil((moments[-1] - solution.t) * max(in_time, along_path))
        speeds = dot(velocity, solution.level.normal[chosen]) if key == "Q" else None
        paths = _Paths(quantity, times, np.array(rows), velocity, speeds)
        search = partial(paths.search, moments, min(max(spans, 1), _MOST_SPANS), count)
        shown, when, shares = on_all(comm, search)
        shown, hidden = weight / count * comm.allreduce(np.array([shown, shares.sum()]))
        pulse = Pulse(
            pulse.effect + shown + hidden,
            pulse.hidden + hidden,
            np.append(pulse.times, when),
            np.append(pulse.shares, weight / count * shares),
        )
    return pulse


@dataclass
class _Paths:
    """A quantity along the paths that its `rows` at past `times` predict. Without a past, the nodes
    go on at their `velocity`. `speeds` are the boundary's, if the quantity adds to them."""

    quantity: Quantity
    times: list[float]
    rows: Floats
    velocity: Floats
    speeds: Floats | None

    def search(self, moments: list[float], spans: int, among: int) -> tuple[float, Floats, Floats]:
        """Summed over the paths: the largest departure from the prediction at the `moments`, times
        the step. Then the times with a larger departure than the end's, and their effects."""
        start, end, count = self.times[0], moments[-1], self.rows.shape[1]
        if not count:
            return 0.0, np.empty(0), np.empty(0)
        self._past = np.array(list(map(self.quantity, self.rows, self.times)))
        shown = self._departures(np.arange(count), np.tile(moments, (count, 1)))[0]
        path, times, departures = resolve(self._departures, start, end, count, spans, among)
        excess = np.maximum(departures - shown[path, -1:], 0)
        shares = excess * (times[:, -1:] - times[:, :1]) / len(SAMPLES)
        return (end - start) * float(shown.max(axis=1).sum()), times[shares > 0], shares[shares > 0]

    def _departures(self, path: Ints, times: Floats) -> tuple[Floats, Mask]:
        weights = np.stack([w + 0 * times for w in bdf.extrapolation(self.times, times)], axis=-1)
        rows = weights @ self.rows[:, path].transpose(1, 0, 2)
        if len(self.times) == 1:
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
