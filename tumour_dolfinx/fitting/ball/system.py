"""The state of a family of balls as one array, with its rate, its columns and its doses."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import TINY, Floats
from ...errors import RunStopped
from ...fixed_point import Anderson
from ...settings.timetable import Changes
from .equations import BOUNDARY_PRESSURE, BallEquations, Fields, Places
from .family import Family
from .grid import REACH
from .review import GoesNegative, Review
from .steady import SteadySpecies

RADIUS = "the radius"  # a variable may be called radius
VANISHED = 1e-4  # of the first radius
_NUDGE = 3e-5  # relative, for a difference quotient
_ACCURACY, _SWEEPS = 1e-9, 40  # for integrals that act back on the species


type Gauge = Callable[[BallEquations, Places], Fields]  # further columns


class Moment(NamedTuple):
    """A ball's state is its unsteady species node by node, its variables with a memory, and its
    radius. With no grid, the time and the states may have a leading axis."""

    t: Any
    state: Floats


class BallSystem:
    """Those that are `signed` may be negative. `tried` is what the last rate was made from."""

    def __init__(
        self,
        family: Family,
        cells: int,
        end: float,
        signed: Collection[str],
        is_rough: bool,
        gauge: Gauge | None = None,
    ) -> None:
        self.equations = equations = BallEquations(family, cells)
        self.family, self.model, self.nodes = family, family.model, len(equations.grid.xi)
        model, self._gauge, self._least_radii = family.model, gauge, VANISHED * family.radii / 2
        self.species = [name for name, one in model.species.items() if not one.steady]
        self.variables = [name for name, one in model.variables.items() if one.has_memory]
        self._split = self.nodes * len(self.species)
        self.reach = max(REACH * len(self.species), len(self.variables))
        lows = {name: -np.inf if name in signed else 0.0 for name in model.kinetics}
        equations.take({n: replace(one, low=lows[n]) for n, one in equations.limits.items()})
        self._steady, self.review = SteadySpecies(equations), Review(equations, end, is_rough)
        # These integrals are needed to find the species from which they are made.
        early = [
            model.quantities[key]
            for key in model.acting
            if key.startswith("species.")
            and (key.endswith(".boundary") or model.species[key.split(".")[1]].steady)
        ]
        self._looped = {
            n: 0 * family.radii for n in model.acting_integrals if any(q.uses(n) for q in early)
        }

    def first(self) -> Moment:
        equations, given = self.equations, dict[str, Floats]()
        for name in (*self.variables, *self.species):
            places = equations.places(
                0.0, self.family.radii, {n: given[n] for n in self.variables if n in given}
            )
            key = f"{'species' if name in self.species else 'variables'}.{name}.initial"
            given[name] = self._filled(name, equations.value(key, places))
            if name in self.species:
                self.review.between_nodes(key, places, np.abs(given[name]).max())
        return Moment(0.0, self._joined(given, self.family.radii))

    def dosed(self, moment: Moment, changes: Changes) -> Moment:
        places, values = self.places(moment), self.parts(moment)
        self.equations.add_integrals(self.model.equations.integrals, places)
        for name, change in changes.items():
            on = self.model.species[name].on if name in self.species else "boundary"
            quantity = change.within(self.equations.limits, ())
            values[name] = self._filled(name, quantity.of({**change.parameters, **places[on]}))
            if not np.isfinite(values[name]).all():
                raise RunStopped("diverged", f"{change.key} is not finite", moment.t)
            if on == "bulk":
                self.review.heed(quantity, places, np.abs(values[name]).max())
        return Moment(moment.t, self._joined(values, moment.state[:, -1:]))

    def _filled(self, name: str, values: Floats | float) -> Floats:
        found = np.zeros((len(self.family), self.nodes if name in self.species else 1))
        is_bulk = name in self.species and self.model.species[name].on == "bulk"
        found[:, 0 if is_bulk else -1 :] = values
        is_positive = name in self.equations.limits and self.equations.limits[name].low == 0
        if is_positive and found.min() < -_NUDGE * max(found.max(), 0):
            raise GoesNegative(name)
        return found

    def parts(self, moment: Moment) -> Fields:
        state, count, found = moment.state, len(self.species), {}
        for i, name in enumerate(self.species):
            found[name] = state[:, i : self._split : count].copy()
        for i, name in enumerate(self.variables, self._split):
            found[name] = state[..., i : i + 1]
        return found

    def _joined(self, parts: Fields, last: Floats) -> Floats:
        found = np.empty((*last.shape[:-1], self._split + len(self.variables) + 1))
        for i, name in enumerate(self.species):
            found[:, i : self._split : len(self.species)] = parts[name]
        for i, name in enumerate(self.variables, self._split):
            found[..., i : i + 1] = parts[name]
        found[..., -1:] = last
        return found

    def places(self, moment: Moment) -> Places:
        radius, anderson = np.maximum(moment.state[..., -1:], self._least_radii), None
        for _ in range(_SWEEPS):
            places = self._steady.places(moment.t, radius, self.parts(moment) | self._looped)
            self.equations.add_integrals(self.model.acting_integrals, places)
            if not self._looped:
                return places
            found = np.array([places["bulk"][name] for name in self._looped])
            gaps = found - list(self._looped.values())
            if np.all(np.abs(gaps) <= _ACCURACY * np.abs(found)):
                return places
            anderson = anderson or Anderson()
            tries = anderson.next(found.ravel(), gaps.ravel()).reshape(found.shape)
            self._looped = dict(zip(self._looped, tries, strict=True))
        raise RunStopped("diverged", "no integrals were found that fit the species", moment.t)

    def rate(self, moment: Moment) -> Floats:
        equations, places = self.equations, self.places(moment)
        speed, self.tried = equations.speed(places), places
        rates = {name: equations.change(name, places, speed) for name in self.species}
        for name in self.variables:
            rates[name] = equations.value(f"variables.{name}.rate", {"bulk": places["boundary"]})
        found = self._joined(rates, speed)
        if not math.isfinite(found.sum()):
            self.review.check_signs(places)
            t = float(np.min(moment.t))
            raise RunStopped("diverged", "a formula of the model is not finite", t)
        return found

    def jacobian(self, moment: Moment) -> Floats:
        """As LAPACK stores bands, ball by ball. It leaves out what couples the nodes to the other
        numbers."""
        equations, places, split, reach = (
            self.equations,
            self.places(moment),
            self._split,
            self.reach,
        )
        bands = np.zeros((2 * reach + 1, *moment.state.shape))
        if self.species:
            own = equations.jacobian(self.species, places, equations.speed(places))[0]
            spare = reach - len(own) // 2
            bands[spare : spare + len(own), :, :split] = own.reshape(len(own), -1, split)
        rates, limits = self.rate(moment)[:, split:], equations.limits
        sizes = [limits[n].size if n in limits else 0 for n in self.variables]
        sizes.append(self.family.radii[0, 0])
        for j in np.flatnonzero(sizes):
            state = moment.state.copy()
            nudge = _NUDGE * max(np.abs(state[:, split + j]).max(), _NUDGE * sizes[j])
            state[:, split + j] += nudge
            slopes = (self.rate(Moment(moment.t, state))[:, split:] - rates) / (nudge + TINY)
            bands[reach - j : reach - j + len(sizes), :, split + j] = slopes.T
        return bands.reshape(len(bands), -1)

    def row(self, moment: Moment, is_reviewed: bool = False) -> Fields:
        """The radius, and those columns of the history that these equations have."""
        equations, model, places = self.equations, self.model, self.places(moment)
        equations.add_integrals(model.equations.integrals, places)
        inside, edge = places["bulk"], places["boundary"]
        row = {name: edge[name] for name in ("volume", "area")}
        row[RADIUS] = np.maximum(moment.state[..., -1:], 0)
        row[BOUNDARY_PRESSURE] = equations.boundary_pressure(places)
        for name, one in model.species.items():
            row[f"mean_{name}"] = equations.grid.mean((inside if one.on == "bulk" else edge)[name])
        for name, variable in model.variables.items():
            if variable.value is None:
                row[name] = edge[name]
            else:
                value = equations.value(f"variables.{name}.value", {"bulk": edge})
                row[name] = np.broadcast_to(value, row[RADIUS].shape)
            if is_reviewed and variable.integral is not None:
                self.review.of_integral(name, places)
        return row | self._gauge(equations, places) if self._gauge else row
