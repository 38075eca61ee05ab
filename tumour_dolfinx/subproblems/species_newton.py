"""Newton's method for the species, at one time and on one shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import ModelFails, RunStopped
from ..parallel import on_all, summed
from ..settings.limits import Limits
from ..settings.linearisation import Tangent, nearest_on_graph, tangent
from ..settings.model import Model
from .named_values import Values, rows_for
from .source import finite, not_finite
from .species_equation import RegionAssemblers, SpeciesEquation
from .species_system import SpeciesSystem

_LARGEST = 1e100
_CLOSE = 1e-6  # of its size: a smaller departure lies in the last digits that a solve gets right


@dataclass
class Newton:
    """It holds the latest `values`, and where the next tangents are drawn. Collective."""

    domain: Domain
    model: Model
    assemblers: Mapping[str, RegionAssemblers]
    system: SpeciesSystem
    active: Sequence[SpeciesEquation]
    t: float
    geometry: Values
    depth: float
    accuracy: float
    values: dict[str, Floats]

    def __post_init__(self) -> None:
        places = {self.model.lives_on(key) for one in self.active for key in one.keys}
        known = {**self.geometry, **self.values}
        self._about = {on: self.assemblers[on].points.named(self.t, known) for on in sorted(places)}
        self._shifts: dict[str, dict[str, Floats]] = {on: {} for on in places}
        self._born: dict[str, Floats] = {}

    def iterate(self, limits: Mapping[str, Limits], guess: Values) -> None:
        """Improve the values, for the formulas as these limits continue them."""
        self._tangents = {k: self._tangent(one, k, limits) for one in self.active for k in one.keys}
        for one in self.active:
            one.take(self._tangents)
        for home in self.assemblers.values():
            home.data.outdate()
        loads, start = {}, dict(self.values)
        for one in self.active:
            loads[one.name], start[one.name] = one.assemble(), guess[one.name].copy()
            if one.free is not None:
                start[one.name][self.domain.trace] = self.boundary_values(one.name, limits)
            elif one.species.boundary is not None:
                self._born[one.name] = self.boundary_values(one.name, limits)
                loads[one.name][self.domain.trace] += one.born(self._born[one.name])
            elif one.is_stabilised and one.flux in one.keys:
                loads[one.name] += self._inflow_load(one, limits)
        owns = [limits[one.name] for one in self.active]
        share, polish = min(1, *map(_share, owns)), any(o.departure < _CLOSE * o.size for o in owns)
        try:
            self.values = self.system.solve(self.active, loads, start, self.geometry, share, polish)
        except RunStopped as stop:
            raise no_solution([one.name for one in self.active]) from stop
        for one in self.active:
            if not one.region.nodes.root_mean_square(self.values[one.name]) < _LARGEST:
                raise blow_up(one.name)
        for on, named in self._about.items():
            named |= self.assemblers[on].points.at(self.values)

    def boundary_values(self, name: str, limits: Mapping[str, Limits]) -> Floats:
        known = {**self.geometry, **self.values}
        return at_nodes(f"species.{name}.boundary", self.domain, self.model, self.t, known, limits)

    def _damping(self, one: SpeciesEquation, key: str) -> float:
        return one.relaxation(self.depth) * (self.depth if key == one.flux else 1)

    def _tangent(self, one: SpeciesEquation, key: str, limits: Mapping[str, Limits]) -> Tangent:
        quantity, on = self.model.quantity(key, limits), self.model.lives_on(key)
        damping = self._damping(one, key)
        unknown = {name: limits[name] for name in self.model.species}
        found = tangent(quantity, self._about[on], unknown, one.name, damping, self._shifts[on])
        if not np.isfinite(summed(self.domain.comm, np.sum(found.intercept))):
            raise not_finite(quantity, self.t)
        return found

    def _inflow_load(self, one: SpeciesEquation, limits: Mapping[str, Limits]) -> Floats:
        """The stabilisation takes the flux at the nodes, and other species as they last were."""
        assert one.stabilisation is not None
        quantity, known = self.model.quantity(one.flux, limits), {**self.geometry, **self.values}
        rows = rows_for(quantity, "boundary", self.domain, self.model, known)
        own, damping = {one.name: limits[one.name]}, self._damping(one, one.flux)
        flux = tangent(quantity, quantity.named(rows, self.t), own, one.name, damping)
        return one.stabilisation.impose(flux.intercept, flux.slopes.get(one.name, 0.0))

    def unconverged(self, limits: Mapping[str, Limits]) -> list[str]:
        """The species that are not yet accurate. Call it with the limits of the next iteration."""
        unconverged, tangents = [], self._tangents
        for one in self.active:
            own, errors = limits[one.name], []
            for key in one.keys:
                quantity, on = self.model.quantity(key, limits), self.model.lives_on(key)
                if not quantity.formula.is_linear_in(self.model.species):
                    named, damping = self._about[on], self._damping(one, key)
                    allowed = self.accuracy * own.scale(named[one.name])
                    self._shifts[on][one.name], gaps = nearest_on_graph(
                        quantity, named, one.name, tangents[key].at(named), damping, allowed
                    )
                    errors.append(gaps / allowed)
            key = f"species.{one.name}.boundary"
            if key in self.model.quantities and self.model.uses_species(key):
                given = self.boundary_values(one.name, limits)
                lag = given - self._born.get(one.name, self.values[one.name][self.domain.trace])
                errors.append(np.abs(lag) / (self.accuracy * own.scale(given)))
            sums = summed(
                self.domain.comm, np.reshape([[e.sum(), e.size] for e in errors], (-1, 2))
            )
            if not np.sum(sums[:, 0] / sums[:, 1]) <= 1:
                unconverged.append(one.name)
        return unconverged


def _share(own: Limits) -> float:
    return min(own.least, own.departure) / (own.size or 1)


def at_nodes(
    key: str, domain: Domain, model: Model, t: float, values: Values, limits: Mapping[str, Limits]
) -> Floats:
    """The quantity of this key, where it lives. Collective."""
    quantity = model.quantity(key, limits)
    rows = rows_for(quantity, model.lives_on(key), domain, model, values)
    return on_all(domain.comm, lambda: finite(quantity, quantity(rows, t), rows, t))


def blow_up(name: str) -> ModelFails:
    return ModelFails("diverged", f"the species {name} blows up. Check its reaction and its flux.")


def no_solution(names: list[str]) -> ModelFails:
    return ModelFails(
        "diverged",
        f"no solution was found for the species {' and '.join(names)}. It may blow up, or "
        "have none. Check its reaction and its flux, and smooth any switch in them with tanh.",
    )
