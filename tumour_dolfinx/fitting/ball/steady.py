"""The steady species of a ball, by Newton's method from their last values."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dgbsv

from ...arrays import Floats
from ...errors import RunStopped
from ...settings.barriers import Barriers
from ...settings.limits import LEAP
from ...settings.linearisation import Tangent, nearest_on_graph
from .equations import GRAIN, BallEquations, Fields, Places
from .review import TooSharp

_ACCURACY, _NEAR = 1e-9, 1e-3  # of a species' size: for the solution, and for the plain method
_ITERATIONS = 30
# A time derivative and a blur, which both fade, keep the method on its way from a poor guess.
_BLURS = np.geomspace(1, GRAIN, 20).tolist()


class SteadySpecies:
    def __init__(self, equations: BallEquations) -> None:
        self._equations, model = equations, equations.model
        self._names = names = [name for name, one in model.species.items() if one.steady]
        self._shape = len(equations.family), len(equations.grid.xi)
        self._last: Fields = {name: np.zeros(self._shape) for name in names}
        keys = (f"species.{name}.{kind}" for name in names for kind in ("reaction", "flux"))
        formulas = {key: model.quantities[key].formula for key in keys if key in model.quantities}
        self._nonlinear = [key for key, one in formulas.items() if not one.is_linear_in(names)]
        self._is_first, self._may_tip, self._seeded = True, False, dict[str, Floats]()

    def places(self, t: float, radius: Floats, unsteady: Fields) -> Places:
        """With all species."""
        if not self._names:
            return self._equations.places(t, radius, unsteady)
        self._seeded = self._seeds(t, radius, unsteady)
        self._sizes = {name: self._equations.limits[name].size for name in self._names}
        self._sizes |= {name: float(one[0, 0]) for name, one in self._seeded.items()}
        is_warm = not (self._nonlinear and self._is_first)
        ones: Fields = dict.fromkeys(self._names, np.ones(self._shape))  # log(0) is none
        guesses = [(self._last, _BLURS[:0])] * is_warm + [(self._last, _BLURS), (ones, _BLURS)]
        for guess, blurs in guesses:
            values = {name: one.copy() for name, one in (guess | self._seeded).items()}
            if (places := self._solved(t, radius, unsteady | values, blurs)) is not None:
                if self._may_tip and not self._is_first and self._has_leapt(values):
                    raise TooSharp
                self._last, self._is_first = values, False
                return places
        if self._nonlinear:
            raise TooSharp
        raise RunStopped("diverged", "the steady species have no solution that could be found", t)

    def _has_leapt(self, values: Fields) -> bool:
        """A species that feeds itself may have two stable states. A trial step that leaps to the
        other would leave it there, and a step cannot be taken back."""
        limits = self._equations.limits
        return any(
            np.abs(one - self._last[name]).max() > LEAP * limits[name].size
            for name, one in values.items()
            if name not in self._seeded and np.abs(one).max() > _NEAR * limits[name].size
        )

    def _seeds(self, t: float, radius: Floats, unsteady: Fields) -> Fields:
        """A species that multiplies may have the solution 0 beside a stable one."""
        equations, seeds = self._equations, {}
        for name, last in self._last.items():
            if np.abs(last).max() <= _NEAR * equations.limits[name].size:
                species = unsteady | {name: one.copy() for name, one in self._last.items()}
                centre = equations.centre(equations.places(t, radius, species))
                rows = partial(equations.rows, places=centre)
                if level := Barriers(name, equations.model, t, equations.limits, rows).capacity():
                    seeds[name] = np.full_like(last, level)
        return seeds

    def _solved(
        self, t: float, radius: Floats, species: Fields, blurs: list[float]
    ) -> Places | None:
        """This changes the steady ones among the `species`."""
        equations, grains = self._equations, blurs + [GRAIN] * _ITERATIONS
        places, shifts = self._seen(t, radius, species, grains[0]), dict[str, Fields]()
        for grain, following in pairwise(grains):
            tangents = self._improve(places, shifts, (grain > GRAIN) * grain**2)
            if not all(np.isfinite(species[name]).all() for name in self._names):
                return None
            before = {name: species[name][:, -1].copy() for name in self._names}
            places = self._seen(t, radius, species, following)
            lags = (
                np.abs(species[n][:, -1] - old).max() / equations.limits[n].size
                for n, old in before.items()
            )
            shifts, gap = self._gaps(places, tangents)
            if grain == GRAIN and max(gap, *lags) < _ACCURACY:
                return places
        return None

    def _seen(self, t: float, radius: Floats, species: Fields, grain: float) -> Places:
        """With the limits brought up to date."""
        equations, changed = self._equations, {}
        places = equations.places(t, radius, species)
        for name in self._names:
            own, peak = equations.limits[name], float(np.abs(species[name]).max())
            blur = GRAIN if name in self._seeded else grain  # it would wipe out the seed's growth
            size = max(self._sizes[name], peak) or GRAIN  # a wild iterate must leave no trace
            if own.grain != blur or not size / 2 <= own.size <= 2 * size:
                changed[name] = replace(own, size=size, grain=blur)
        if not changed:
            return places
        equations.take(equations.limits | changed)
        return equations.places(t, radius, species)

    def _improve(
        self, places: Places, shifts: dict[str, Fields], lead: float
    ) -> dict[str, Tangent]:
        equations, names = self._equations, self._names
        bands, tangents = equations.jacobian(names, places, None, shifts)
        reach, rates = len(bands) // 2, [equations.change(name, places, None) for name in names]
        diagonal = bands[reach].reshape(*self._shape, len(names))
        for i, name in enumerate(names):
            diagonal[..., i] -= lead * equations.damping(f"species.{name}.reaction", places)
            diagonal[:, -1, i] -= name in equations.fixed  # rows that hold no equation
            diagonal[:, :-1, i] -= equations.model.species[name].on == "boundary"
        room = np.vstack([np.zeros((reach, bands.shape[1])), bands])
        *_, change, is_singular = dgbsv(reach, reach, room, np.stack(rates, axis=-1).ravel())
        if is_singular and not self._nonlinear:
            raise RunStopped("diverged", "the steady species have no unique solution")
        for i, name in enumerate(names):
            places["bulk"][name] -= (
                np.nan if is_singular else change.reshape(diagonal.shape)[..., i]
            )
        return tangents

    def _gaps(
        self, places: Places, tangents: dict[str, Tangent]
    ) -> tuple[dict[str, Fields], float]:
        """The shifts for the next tangents, and the largest relative error."""
        equations, shifts, largest = self._equations, dict[str, Fields](), 0.0
        for key in self._nonlinear:
            name, on = key.split(".")[1], equations.model.lives_on(key)
            size, quantity, named = (
                equations.limits[name].size,
                equations.quantities[key],
                places[on],
            )
            rate, damping = tangents[key].at(named), equations.damping(key, places)
            self._may_tip |= bool(np.max(tangents[key].slopes.get(name, 0)) > 0)
            gaps = np.abs(quantity.of(named) - rate) / damping
            if gaps.max() > _NEAR * size:
                found, gaps = nearest_on_graph(
                    quantity, named, name, rate, damping, _ACCURACY * size
                )
                shifts.setdefault(on, {})[name] = found
            means = np.nan_to_num(gaps, nan=np.inf).mean(axis=-1)
            largest = max(largest, float(means.max()) / size)
        return shifts, largest
