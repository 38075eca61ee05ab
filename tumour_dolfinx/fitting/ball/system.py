"""A ball's state as one vector, with its rate of change, its columns and its doses."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Floats
from ...errors import RunStopped
from ...fixed_point import Anderson
from ...settings.model import Model
from ...settings.timetable import Changes
from .equations import BOUNDARY_PRESSURE, BallEquations, Fields, Places
from .grid import REACH
from .review import GoesNegative, Review
from .steady import SteadySpecies

RADIUS = "the radius"  # a variable may be called radius
VANISHED = 1e-4  # of the first radius
_NUDGE = 3e-5  # relative, for a difference quotient
_ACCURACY, _SWEEPS = 1e-9, 40  # for integrals that act back on the species


class Moment(NamedTuple):
    t: float
    state: Floats  # the unsteady species node by node, the variables with a memory, and the radius


class BallSystem:
    """Those that are `signed` may be negative. `tried` is what the last rate was made from."""

    def __init__(
        self, model: Model, radius: float, dim: int, cells: int, end: float, signed: Collection[str]
    ) -> None:
        self.equations = equations = BallEquations(model, dim, cells)
        self.model, self.radius, self.nodes = model, radius, len(equations.grid.xi)
        self.species = [name for name, one in model.species.items() if not one.steady]
        self.variables = [name for name, one in model.variables.items() if one.has_memory]
        self._split = self.nodes * len(self.species)
        self.reach = max(REACH * len(self.species), len(self.variables))
        lows = {name: -np.inf if name in signed else 0.0 for name in model.kinetics}
        equations.take({n: replace(one, low=lows[n]) for n, one in equations.limits.items()})
        self._steady, self.review = SteadySpecies(equations), Review(equations, end)
        # These integrals are needed to find the species from which they are made.
        early = [
            model.quantities[key]
            for key in model.acting
            if key.startswith("species.")
            and (key.endswith(".boundary") or model.species[key.split(".")[1]].steady)
        ]
        self._looped = {
            n: np.zeros(1) for n in model.acting_integrals if any(q.uses(n) for q in early)
        }

    def first(self) -> Moment:
        equations, given = self.equations, dict[str, Floats]()
        for name in (*self.variables, *self.species):
            places = equations.places(
                0.0, self.radius, {n: given[n] for n in self.variables if n in given}
            )
            key = f"{'species' if name in self.species else 'variables'}.{name}.initial"
            given[name] = self._filled(name, equations.value(key, places))
            if name in self.species:
                self.review.between_nodes(key, places, np.abs(given[name]).max())
        return Moment(0.0, self._joined(given, self.radius))

    def dosed(self, moment: Moment, changes: Changes) -> Moment:
        places, values = self.places(moment), self.parts(moment)
        self.equations.add_integrals(self.model.equations.integrals, places)
        for name, change in changes.items():
            on = self.model.species[name].on if name in self.species else "boundary"
            quantity = change.within(self.equations.limits, ())
            values[name] = self._filled(name, quantity.of(places[on] | dict(change.parameters)))
            if not np.isfinite(values[name]).all():
                raise RunStopped("diverged", f"{change.key} is not finite", moment.t)
            if on == "bulk":
                self.review.heed(quantity, places[on], np.abs(values[name]).max())
        return Moment(moment.t, self._joined(values, moment.state[-1]))

    def _filled(self, name: str, values: Floats | float) -> Floats:
        found = np.zeros(self.nodes if name in self.species else 1)
        is_bulk = name in self.species and self.model.species[name].on == "bulk"
        found[0 if is_bulk else -1 :] = values
        is_positive = name in self.equations.limits and self.equations.limits[name].low == 0
        if is_positive and found.min() < -_NUDGE * max(found.max(), 0):
            raise GoesNegative(name)
        return found

    def parts(self, moment: Moment) -> Fields:
        state, count = moment.state, len(self.species)
        found = {name: state[i : self._split : count].copy() for i, name in enumerate(self.species)}
        return found | dict(zip(self.variables, state[self._split : -1, None].copy(), strict=True))

    def _joined(self, parts: Fields, last: float) -> Floats:
        by_node = np.ravel([parts[name] for name in self.species], order="F")
        return np.concatenate([by_node, *(parts[name] for name in self.variables), [last]])

    def places(self, moment: Moment) -> Places:
        radius, anderson = max(moment.state[-1], VANISHED * self.radius / 2), Anderson()
        for _ in range(_SWEEPS):
            places = self._steady.places(moment.t, radius, self.parts(moment) | self._looped)
            self.equations.add_integrals(self.model.acting_integrals, places)
            if not self._looped:
                return places
            found = np.concatenate([places["bulk"][name] for name in self._looped])
            gaps = found - np.concatenate(list(self._looped.values()))
            if np.all(np.abs(gaps) <= _ACCURACY * np.abs(found)):
                return places
            self._looped = dict(zip(self._looped, anderson.next(found, gaps)[:, None], strict=True))
        raise RunStopped("diverged", "no integrals were found that fit the species", moment.t)

    def rate(self, moment: Moment) -> Floats:
        equations, places = self.equations, self.places(moment)
        speed, self.tried = equations.speed(places), places
        rates = {name: equations.change(name, places, speed) for name in self.species}
        for name in self.variables:
            rates[name] = np.zeros(1) + equations.value(
                f"variables.{name}.rate", {"bulk": places["boundary"]}
            )
        found = self._joined(rates, speed)
        if not np.isfinite(found.sum()):
            self.review.check_signs(places)
            raise RunStopped("diverged", "a formula of the model is not finite", moment.t)
        return found

    def jacobian(self, moment: Moment) -> Floats:
        """As LAPACK stores bands. It leaves out what couples the nodes to the other numbers."""
        places, split, reach = self.places(moment), self._split, self.reach
        bands = self.equations.jacobian(self.species, places, self.equations.speed(places))[0]
        bands = np.pad(bands, [(reach - len(bands) // 2,) * 2, (0, len(moment.state) - split)])
        rates, limits = self.rate(moment)[split:], self.equations.limits
        sizes = [limits[n].size if n in limits else 0 for n in self.variables] + [self.radius]
        for j in np.flatnonzero(sizes):
            state = moment.state.copy()
            state[split + j] += (nudge := _NUDGE * max(abs(state[split + j]), _NUDGE * sizes[j]))
            slopes = (self.rate(Moment(moment.t, state))[split:] - rates) / (nudge + TINY)
            bands[reach - j : reach - j + len(rates), split + j] = slopes
        return bands

    def row(self, moment: Moment, is_reviewed: bool = False) -> dict[str, float]:
        """The radius, and those columns of the history that these equations have."""
        equations, model, places = self.equations, self.model, self.places(moment)
        equations.add_integrals(model.equations.integrals, places)
        inside, edge = places["bulk"], places["boundary"]
        row = {name: edge[name] for name in ("t", "volume", "area")}
        row[RADIUS] = max(moment.state[-1], 0)
        row[BOUNDARY_PRESSURE] = equations.boundary_pressure(places)
        for name, one in model.species.items():
            row[f"mean_{name}"] = (
                inside[name] @ equations.grid.shares if one.on == "bulk" else inside[name][-1]
            )
        for name, variable in model.variables.items():
            key = f"variables.{name}.value"
            row[name] = float(
                np.sum(
                    equations.quantities[key].of(edge)
                    if key in equations.quantities
                    else edge[name]
                )
            )
            if is_reviewed and variable.integral is not None:
                self.review.of_integral(name, places)
        return row
