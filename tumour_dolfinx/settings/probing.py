"""Try a model's formulas at small values of its species, as they will be later too."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Floats, Mask
from .model import Model

# Over the rest of a run, and far beyond it, since a run may be taken further.
LATER = np.r_[np.linspace(0, 1, 24), np.geomspace(1.5, 1e4, 12)]
_TRACE = 1e-8  # of a species' height
_ITERATIONS = 4  # of Newton's method


@dataclass
class Probe:
    """`rows` gives a few present ones for the key of a quantity, and `times` begin with the
    present. `heights` are the most that each species and variable has been."""

    model: Model
    rows: Callable[[str], Floats]
    times: Floats
    heights: Mapping[str, float]

    @property
    def _unsteady(self) -> list[str]:
        return [n for n, one in self.model.kinetics.items() if not one.steady and self.heights[n]]

    def values(self, key: str, given: Mapping[str, Floats], is_now: bool = False) -> Floats:
        """By each of the `given` values, and then by variant, time and node. In the variants, the
        other species are as now, and each in turn gone and at its height."""
        quantity, rows = self.model.quantities[key], self.rows(key)
        times = self.times[: 1 if is_now or not quantity.uses("t") else None]
        named = quantity.named(rows, times[:, None])
        others = [name for name in quantity.extras if name in self.heights and name not in given]
        for i, name in enumerate(others):
            variants = np.tile(named[name], (1 if is_now else 1 + 2 * len(others), 1, 1))
            if not is_now:
                variants[1 + 2 * i], variants[2 + 2 * i] = 0, self.heights[name]
            named[name] = variants
        named |= {name: levels[:, None, None, None] for name, levels in given.items()}
        count = len(next(iter(given.values())))
        return quantity.formula(named) + np.zeros((count, 1, 1, len(rows)))

    def most(self, values: Floats) -> Floats:
        """Of each row of `values`. What is not finite tells nothing."""
        return values.max((1, 2, 3), initial=-1 / TINY, where=np.isfinite(values))

    def rest(self, name: str, level: float, reach: float) -> float:
        """Where its reaction takes a species from this level, if that is within reach."""
        key, found, nudge = self.model.reaction_key(name), level, _TRACE * abs(level)
        for _ in range(_ITERATIONS):
            rates = self.values(key, {name: found + np.array([0, nudge])}, is_now=True)
            rate, nudged = rates.mean(axis=(1, 2, 3))
            if not nudged < rate:
                return level
            found += nudge * rate / (rate - nudged)
        return found if abs(found - level) < 2 * reach else level

    def runs_out(self, name: str) -> bool:
        """Whether it decays ever faster as it nears 0, and so gets there in a finite time."""
        levels = (self.heights[name] or 1) * _TRACE ** np.array([3.0, 4.0])
        rates = self.values(self.model.reaction_key(name), {name: levels}, is_now=True)
        shallow, deep = self.most(-rates) / levels
        return bool(deep > 2 * abs(shallow))

    def multiplication_rates(self) -> dict[str, float]:
        """How fast a trace of each species could grow, alone or with those that it turns into."""
        names = self._unsteady
        slopes = np.zeros((len(names), len(names)))
        for i, j in np.ndindex(slopes.shape):
            key, trace = self.model.reaction_key(names[i]), _TRACE * self.heights[names[j]]
            if self.model.quantities[key].uses(names[j]):
                given = {names[i]: np.zeros(2), names[j]: np.array([trace / 2, trace])}
                rise = 2 * self.most(np.diff(self.values(key, given), axis=0))[0]
                slopes[i, j] = (rise if i == j else max(rise, 0)) / trace
        return {names[i]: rate for i, (_, rate) in enumerate(_cycles(slopes))}

    def escapes(self) -> dict[str, tuple[list[str], float, float]]:
        """For each species that leaves an unstable state: all that leave it together, the rate at
        which they do, and their present speed over their heights."""
        names = self._unsteady
        slopes, speeds = np.zeros((len(names), len(names))), np.zeros(len(names))
        for i, name in enumerate(names):
            quantity = self.model.quantities[key := self.model.reaction_key(name)]
            if not quantity.uses(*names):
                continue
            named = quantity.named(self.rows(key), self.times[0])
            rates = quantity.formula(named)
            speeds[i] = np.abs(rates).max(initial=0, where=np.isfinite(rates)) / self.heights[name]
            for j, other in enumerate(names):
                if quantity.uses(other):
                    nudge = _TRACE * self.heights[other]
                    rises = quantity.formula(named | {other: named[other] + nudge}) - rates
                    slopes[i, j] = np.nan_to_num(rises, posinf=0, neginf=0).mean() / nudge
        return {
            names[i]: ([names[j] for j in np.flatnonzero(cycle)], rate, speeds[cycle].max())
            for i, (cycle, rate) in enumerate(_cycles(slopes))
            if rate > 0
        }


def _cycles(slopes: Floats) -> list[tuple[Mask, float]]:
    """For each species, those that it acts on and that act back, and their fastest growth."""
    reaches = np.linalg.matrix_power(np.eye(len(slopes)) + (slopes != 0), len(slopes)) > 0
    return [
        (cycle, float(np.linalg.eigvals(slopes[np.ix_(cycle, cycle)]).real.max()))
        for cycle in reaches & reaches.T
    ]
