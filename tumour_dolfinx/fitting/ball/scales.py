"""The sizes against which the errors of a ball's species and variables count."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...arrays import TINY
from ...settings.formula import evaluate, with_functions
from ...settings.probing import LATER, Probe
from .equations import Places
from .system import BallSystem, Moment

_DECADES = 1e3  # a species that has changed by this factor gets a new scale
_LEAST = 1e-6  # of its height, as the scale of a species that cannot grow back
_UNKNOWN = 1e-12  # the scale of one that is still nothing


class Scales:
    """Of all in the state, and shared by a family. One that acts, or could grow back, is followed
    however small."""

    def __init__(self, system: BallSystem) -> None:
        self._system, self._model, self._end = system, system.model, system.review.end
        self._heights = dict.fromkeys([*self._model.species, *system.variables], 0.0)
        self.sizes: dict[str, float] = {}
        self._least: dict[str, float] = {}

    def renew(self, t: float, places: Places) -> None:
        system, model, inside = self._system, self._model, places["bulk"]
        equations, review = system.equations, system.review
        peaks = {name: float(np.abs(inside[name]).max()) for name in self._heights}
        self._heights = {name: max(height, peaks[name]) for name, height in self._heights.items()}

        @cache
        def rates() -> dict[str, float]:
            rows = cache(partial(review.some_rows, places=places))
            return Probe(model, rows, t + self._end * LATER, self._heights).multiplication_rates()

        # A dose may revive a trace, and a condition may lie far below a peak.
        share = _LEAST**2 if model.doses or model.variables else _LEAST
        for name in (*system.species, *system.variables):
            least = share * self._heights[name]
            # Far above its least size, the scale is renewed before that can count.
            is_high = peaks[name] > _DECADES * least
            if is_high or rates().get(name, 0) > 0 or review.acts(name, places):
                least = TINY
            least = max(least, self._sudden(name, places))
            self.sizes[name] = max(peaks[name], least) or _UNKNOWN
            given = abs(inside[name][0, -1]) * (name in equations.fixed)
            self._least[name] = max(least or _UNKNOWN, given)
        limits, sizes = equations.limits, self.sizes
        equations.take(
            limits | {n: replace(limits[n], size=sizes[n]) for n in sizes.keys() & limits}
        )

    def are_outdated(self, moment: Moment) -> bool:
        return not all(
            1 / _DECADES <= max(np.abs(values).max(), self._least[n]) / self.sizes[n] <= _DECADES
            for n, values in self._system.parts(moment).items()
        )

    def _sudden(self, name: str, places: Places) -> float:
        """A rate may switch on with the size or a species. The time of that is known only to
        rounding, so what the rate feeds can be no more exact than this."""
        model = self._model
        key, timed = model.reaction_key(name), {"t", *model.held}
        if name in timed or (formula := model.written[key].formula).switching <= timed:
            return 0.0
        named = places["boundary" if name in model.variables else model.lives_on(key)]
        rises = evaluate(with_functions(formula.program, {"step": np.ones_like}), named)
        return _LEAST * self._end * float(np.nan_to_num(rises - formula(named), posinf=0).max())
