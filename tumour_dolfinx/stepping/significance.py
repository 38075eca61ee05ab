"""How small a value of each species still matters.

An error counts by what it will do. A drug may act far below its peak, and cells that were killed
to a trace grow back. So the formulas are probed at ever smaller values of each species, at later
times too, and with the other species as they are, gone, and at their height.
"""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ..arrays import TINY, Floats
from ..settings.limits import Limits
from ..settings.quantity import Quantity
from .solution import Solution
from .species_scales import FLOOR_SHARE, Sizes, pulse_weights, supplies

_RUNGS = np.geomspace(1, 1e-12, 29)  # below a floor; each is about 1/e of the last
_NODES = 12
# Over the rest of the run, and far beyond it, since a run may be taken further.
_LATER = np.r_[np.linspace(0, 1, 24), np.geomspace(1.5, 1e4, 12)]
_MOST_GAIN = 1e16  # of a trace that multiplies; a smaller one is lost in rounding
_SLOW = 0.01  # of the run's rate: a slower multiplication is taken for none


def weighed(solution: Solution, floors: Sizes, end: float) -> dict[str, Limits]:
    """The limits of the newest level, with the sizes that errors count against. Collective."""
    if not solution.model.species:
        return {}
    probe, found = _Probe(solution, floors, end), {}
    levels = {name: probe.acting_level(name) for name in solution.model.species}
    rates = probe.multiplication_rates()
    multiplying = {name for name, rate in rates.items() if rate > _SLOW * probe.rate}
    coming = supplies(solution, end) if multiplying else {}
    for name, old in solution.level.limits.items():
        (least, gain), peak = levels[name], solution.measured.peaks[name]
        for other in _fed_by(solution, name):  # a prodrug matters for as long as its drug does
            if levels[other][0] < floors[other]:
                least = min(least, levels[other][0] / floors[other] * floors[name])
        size = max(peak, min(floors[name], least))
        if name in multiplying:
            size = max(peak, min(size, FLOOR_SHARE * coming[name]))
            capacity = max(floors[name] / FLOOR_SHARE, old.high if old.high < math.inf else 0)
            exponent = rates[name] * (end - solution.t)
            exponent = -math.log(old.grain) if end == math.inf else exponent
            least, gain = min(least, capacity * max(math.exp(-exponent), 1 / _MOST_GAIN)), 1.0
        found[name] = replace(old, size=size, least=least, gain=gain)
    return found


def _fed_by(solution: Solution, name: str) -> list[str]:
    uses = (key for key, one in solution.model.quantities.items() if one.uses(name) and "." in key)
    return [other for key in uses if (other := key.split(".")[1]) != name]


class _Probe:
    """Its methods are collective."""

    def __init__(self, solution: Solution, floors: Sizes, end: float) -> None:
        self._solution, self._floors, self.rate = solution, floors, solution.rate(end)
        self._weights = pulse_weights(solution, end)
        span = end - solution.t if solution.t < end < math.inf else 1 / self.rate
        self._times = solution.t + span * _LATER

    def acting_level(self, name: str) -> tuple[float, float]:
        """`Limits.least` and `Limits.gain`, by what the species does in formulas that bend."""
        solution, levels = self._solution, self._floors[name] * _RUNGS
        effects = np.zeros(len(levels) - 1)
        for key, weight in self._weights.items() if levels[0] else ():
            if name in (quantity := solution.model.quantities[key]).formula.curved:
                changes = -np.diff(self._values(key, quantity, {name: levels}), axis=0)
                # A reaction that falls as its species rises only damps an error.
                changes = changes if key.startswith(f"species.{name}.") else np.abs(changes)
                effects = np.maximum(effects, weight * self._greatest(changes))
        if not effects.any():
            return math.inf, 1.0
        effects = np.minimum(effects * self._dwell(name, levels[:-1]), 1)
        return float(np.min(levels[1:] / (effects + TINY))), float(effects.max())

    def multiplication_rates(self) -> Sizes:
        """How fast a trace of each species could grow, alone or with those that it turns into."""
        model = self._solution.model
        names = [n for n, one in model.species.items() if not one.steady and self._floors[n]]
        slopes = np.zeros((len(names), len(names)))
        for (i, j), _ in np.ndenumerate(slopes):
            key, trace = f"species.{names[i]}.reaction", self._floors[names[j]] * _RUNGS[-1] ** 0.5
            if (quantity := model.quantities[key]).uses(names[j]):
                given = {names[i]: np.zeros(2), names[j]: np.array([TINY, trace])}
                rise = self._greatest(np.diff(self._values(key, quantity, given), axis=0))[0]
                slopes[i, j] = (rise if i == j else max(rise, 0)) / trace
        reaches = np.linalg.matrix_power(np.eye(len(names)) + (slopes > 0), len(names)) > 0
        groups = [np.ix_(cycle, cycle) for cycle in reaches & reaches.T]
        rates = (float(np.linalg.eigvals(slopes[group]).real.max()) for group in groups)
        return dict(zip(names, rates, strict=True))

    def _dwell(self, name: str, levels: Floats) -> Floats:
        """For how long the species stays near each level: as it decays, or in a layer."""
        solution, key = self._solution, f"species.{name}.reaction"
        species, quantity = solution.model.species[name], solution.model.quantities[key]
        values = self._values(key, quantity, {name: levels}, is_now=True)
        decay = -self._greatest(-np.abs(values)) / levels + (not species.steady) * self.rate
        layer = np.sqrt(species.diffusion / (decay + TINY)) / solution.measured.depth
        return np.maximum(np.minimum(layer, 1) / self.rate, 0 if species.steady else 1 / decay)

    def _values(
        self, key: str, quantity: Quantity, given: dict[str, Floats], is_now: bool = False
    ) -> Floats:
        """By each of the `given` values, and then by variant, time and node."""
        limits, rows = self._solution.level.limits, self._solution.rows(key, _NODES)
        times = self._times[: 1 if is_now or not quantity.uses("t") else None]
        named = quantity.named(rows, times[:, None])
        others = [name for name in quantity.extras if name in limits and name not in given]
        for i, name in enumerate(others):
            variants = np.tile(named[name], (1 if is_now else 1 + 2 * len(others), 1, 1))
            if not is_now:
                variants[1 + 2 * i], variants[2 + 2 * i] = 0, self._floors[name] / FLOOR_SHARE
            named[name] = np.maximum(variants, 0) if limits[name].low >= 0 else variants
        named |= {name: levels[:, None, None, None] for name, levels in given.items()}
        count = len(next(iter(given.values())))
        return quantity.formula(named) + np.zeros((count, 1, 1, len(rows)))

    def _greatest(self, values: Floats) -> Floats:
        """Of each row, over all ranks. What is not finite tells nothing."""
        found = values.max(axis=(1, 2, 3), initial=-1 / TINY, where=np.isfinite(values))
        self._solution.domain.comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
        return found
