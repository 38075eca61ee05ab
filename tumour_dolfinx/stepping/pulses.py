"""Look along the nodes' paths through a step, for a dose or a band in a formula that the values
at the step's end would not show."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..levels import bdf
from ..parallel import on_all
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.surroundings import rows_for
from .events import SAMPLES, resolve
from .solution import Solution
from .species_scales import SOME_NODES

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


def find_pulse(solution: Solution, t: float, order: int, weights: Mapping[str, float]) -> Pulse:
    """In the step to `t`. `weights` turn each quantity's integral in time into an effect."""
    domain, model, levels = solution.domain, solution.model, solution.levels[: order + 1]
    comm, measured, pulse = domain.comm, solution.measured, Pulse()
    for key, weight in weights.items():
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
            reach = measured.speed / (_SPAN_ALONG_PATH * measured.radius)
            spans = math.ceil((t - solution.t) * max(measured.pace / _SPAN_IN_TIME, reach))
        paths = _Paths(quantity, times, np.array(rows), velocity)
        search = partial(paths.search, t, min(max(spans, 1), _MOST_SPANS), count)
        shown, moments, shares = on_all(comm, search)
        shown, hidden = weight / count * comm.allreduce(np.array([shown, shares.sum()]))
        pulse = Pulse(
            pulse.effect + shown + hidden,
            pulse.hidden + hidden,
            np.append(pulse.times, moments),
            np.append(pulse.shares, weight / count * shares),
        )
    return pulse


class _Paths:
    """A quantity along the paths that its `rows` at past `times` predict. Without a past, the nodes
    go on at their `velocity`."""

    def __init__(
        self, quantity: Quantity, times: list[float], rows: Floats, velocity: Floats
    ) -> None:
        self._quantity, self._times, self._rows, self._velocity = quantity, times, rows, velocity

    def search(self, end: float, spans: int, among: int) -> tuple[float, Floats, Floats]:
        """Summed over the paths: the departure from the prediction that the end shows, times the
        step. Then the times with a larger departure, and their shares of its integral."""
        start, count = self._times[0], self._rows.shape[1]
        if not count:
            return 0.0, np.empty(0), np.empty(0)
        self._past = np.array(list(map(self._quantity, self._rows, self._times)))
        at_end = self._departures(np.arange(count), np.full((count, 1), end))[0]
        path, times, departures = resolve(self._departures, start, end, count, spans, among)
        excess = np.maximum(departures - at_end[path], 0)
        shares = excess * (times[:, -1:] - times[:, :1]) / len(SAMPLES)
        return (end - start) * float(at_end.sum()), times[shares > 0], shares[shares > 0]

    def _departures(self, path: Ints, times: Floats) -> tuple[Floats, Mask]:
        weights = np.stack(np.broadcast_arrays(*bdf.extrapolation(self._times, times), times), -1)
        weights = weights[..., :-1]
        rows = weights @ self._rows[:, path].transpose(1, 0, 2)
        if len(self._times) == 1:
            lapse = (times - self._times[0])[..., None]
            rows[..., : self._velocity.shape[1]] += lapse * self._velocity[path, None]
        values, unresolved = self._quantity.survey(rows, times)
        predicted = (weights @ self._past.T[path, :, None])[..., 0]
        # What is not finite is for the step to report, if it gets there.
        return np.nan_to_num(np.abs(values - predicted), posinf=0), unresolved
