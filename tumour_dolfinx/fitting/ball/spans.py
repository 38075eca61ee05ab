"""The times between the switches and the peaks of a model's formulas.

A step across either could pass over a short dose.
"""

from itertools import pairwise

import numpy as np

from ...arrays import Floats, Mask
from ...settings.model import Model
from ...settings.quantity import Quantity
from ...settings.schedule import SAME_TIME
from ...stepping.events import Crossing, sampled, switches
from .equations import Fields
from .family import Family


class Spans:
    """For all of a family, up to the `end`."""

    def __init__(self, family: Family, end: float) -> None:
        self._family, self._end, model = family, end, family.model
        timed = [one for key in model.acting if (one := model.quantities[key]).uses("t")]
        self._timers = [name for name in model.held if any(one.uses(name) for one in timed)]
        self._curved = {name for one in timed for name in one.formula.curved}
        self._timing: list[list[float]] | None = None
        self._spans: list[tuple[float, float]] = []

    def next(self, t: float, parts: Fields) -> tuple[float, float] | None:
        """The first that ends after this time."""
        least = SAME_TIME * self._end
        if self._timing != (timing := [parts[name].ravel().tolist() for name in self._timers]):
            ends = [Crossing(t, t), *sorted(self._cuts(t, parts)), Crossing(self._end, self._end)]
            self._timing, self._spans = timing, [(a.after, b.before) for a, b in pairwise(ends)]
        self._spans = [(a, b) for a, b in self._spans if b - max(a, t) > least]
        return self._spans[0] if self._spans else None

    def _cuts(self, t: float, parts: Fields) -> set[Crossing]:
        """Neighbours that switch at other times than the centre add theirs."""
        family, found = self._family, set[Crossing]()
        moved = self._curved & family.varied
        moved |= {name for name in self._timers if np.ptp(parts[name])}
        for i in range(len(family) if moved else 1):
            model, held = family.member(i), {name: parts[name][i] for name in family.model.held}
            found.update(switches(model, t, self._end, held))
            found.update(_peaks(model, family.radii[i, 0], family.dim, t, self._end, held))
        return found


def _peaks(
    model: Model, radius: float, dim: int, start: float, end: float, held: Fields
) -> list[Crossing]:
    cuts = []
    for quantity in (one for key in model.acting if (one := model.quantities[key]).uses("t")):
        extras = [held[name][0] if name in held else 1 for name in quantity.extras]
        row = np.r_[radius, np.zeros(dim - 1), extras]

        def survey(t: Floats, row: Floats = row, one: Quantity = quantity) -> tuple[Floats, Mask]:
            return one.survey(np.broadcast_to(row, (*t.shape, len(row))), t)

        times, values = sampled(survey, start, end)
        moves = np.flatnonzero(slopes := np.sign(np.nan_to_num(np.diff(values[:, 0]))))
        cuts += [Crossing(t, t) for t in times[moves[1:][np.diff(slopes[moves]) != 0]].tolist()]
    return cuts
